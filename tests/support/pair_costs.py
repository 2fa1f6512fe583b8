"""Seeded pair costs, and judges of a market that has them. They share no code with the market."""

from itertools import product

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from gridsettle.market.types import Paths
from gridsettle.model import Preferences


def make_preferences(size, *rules, renewable_cost=0.0):
    """Rules of (member, rule, partner, cost)."""
    member, rule, partner, cost = zip(*rules, strict=True) if rules else [()] * 4
    return Preferences(
        np.zeros(size) + renewable_cost,
        np.array(member, dtype=np.int64),
        np.array(partner, dtype=np.int64),
        rule,
        np.array(cost, dtype=float),
    )


def along_a_road(*position_km):
    """One member at each of these distances from the start of a single line."""
    stops, member_node = np.unique(position_km, return_inverse=True)
    tail = np.arange(len(stops) - 1)
    return Paths(len(stops), tail, tail + 1, np.diff(stops).astype(float), member_node)


def random_paths(rng, size, nodes, loops=2):
    """A tree and a few more lines. Coarse lengths, 0 among them, make equally long ways common."""
    tail = np.r_[
        [rng.integers(max(0, node - 4), node) for node in range(1, nodes)], rng.integers(0, nodes, loops)
    ]
    head = np.r_[np.arange(1, nodes), rng.integers(0, nodes, loops)]
    length_km = np.where(
        rng.random(len(tail)) < 0.5, rng.choice([0, 0.5, 1], len(tail)), rng.random(len(tail))
    )
    return Paths(nodes, tail.astype(np.int64), head, length_km, rng.integers(0, nodes, size))


def random_preferences(rng, size, rules):
    pairs = {tuple(rng.choice(size, 2, replace=False)) for _ in range(rules)}
    rows = []
    for member, partner in sorted(pairs):
        rule = rng.choice(["prefer", "avoid", "avoid", "only"])
        rows.append((member, str(rule), partner, 0 if rule == "only" else rng.choice([0.01, 0.05, 0.3])))
    return make_preferences(size, *rows, renewable_cost=rng.choice([0, 0, 0.02, 0.1], size) * rng.integers(2))


def cost_matrix(market):
    """What steers each seller (row) and buyer (column), without the fee; inf where they may not trade."""
    costs, size = market.pair_costs, market.size
    matrix = np.zeros((size, size))
    if costs.paths:
        lengths = np.full((costs.paths.nodes,) * 2, np.inf)
        np.minimum.at(lengths, (costs.paths.tail, costs.paths.head), costs.paths.length_km)
        km = shortest_path(csgraph_from_dense(lengths, null_value=np.inf), directed=False)
        per_km = np.full((size, size), costs.penalty_per_km)
        per_km[costs.feeding_seller, costs.feeding_buyer] = costs.feeding_per_km
        matrix += (costs.distance_cost + per_km) * km[
            np.ix_(costs.paths.member_node, costs.paths.member_node)
        ]
    if own := costs.preferences:
        view = np.zeros((size, size))
        only = np.array(own.rule, dtype=str) == "only"
        view[own.member[only]] = np.inf
        view[own.member[only], own.partner[only]] = 0
        for member, rule, partner, cost in zip(own.member, own.rule, own.partner, own.cost, strict=True):
            view[member] += cost * ((np.arange(size) == partner) == (rule == "avoid"))
        matrix += view + view.T + np.outer(~market.renewable, own.renewable_cost)
    matrix[:, market.barred] = np.inf
    np.fill_diagonal(matrix, np.inf)
    if market.design == "community":
        matrix[market.community[:, None] != market.community] = np.inf
    return matrix


def best_pair_form(market, bids):
    """The best of hours × (−bid costs − supplier's bill − pair costs − fees), with a variable for each pair.

    With preferences it tries every way to put the members on one side each.
    """
    import cvxpy as cp

    size, (export, import_, fee) = market.size, market.tariff
    matrix = cost_matrix(market) + fee
    owns = (bids.member == np.arange(size)[:, None]).astype(float)
    can_sell, can_buy = owns @ bids.max_kw > 0, owns @ bids.min_kw < 0
    seller, buyer = np.nonzero(np.isfinite(matrix) & np.outer(can_sell, can_buy))
    power, pairs = cp.Variable(len(bids)), cp.Variable(len(seller) + 1, nonneg=True)
    imported, exported = cp.Variable(size, nonneg=True), cp.Variable(size, nonneg=True)
    sold = exported + (np.r_[seller, -1] == np.arange(size)[:, None]) @ pairs
    bought = imported + (np.r_[buyer, -1] == np.arange(size)[:, None]) @ pairs
    may_sell, may_buy = cp.Parameter(size), cp.Parameter(size)
    cost = (bids.a / 2) @ cp.square(power) + bids.b @ power + bids.spread @ cp.abs(power)
    cost += np.r_[matrix[seller, buyer], 1] @ pairs + import_ * cp.sum(imported) - export * cp.sum(exported)
    limits = [power >= bids.min_kw, power <= bids.max_kw, sold <= may_sell, bought <= may_buy]
    problem = cp.Problem(cp.Minimize(cost), [*limits, owns @ power == sold - bought])

    shortcuts = market.pair_costs.preferences is not None or len(market.pair_costs.feeding_seller)
    either = np.flatnonzero(can_sell & can_buy) if shortcuts else []
    most_kw = np.minimum(market.connection_kw, owns @ (np.abs(bids.min_kw) + np.abs(bids.max_kw)))
    costs = []
    for sells in product([True, False], repeat=len(either)):
        selling, buying = can_sell.copy(), can_buy.copy()
        selling[either], buying[either] = sells, np.logical_not(sells)
        may_sell.value, may_buy.value = most_kw * selling, most_kw * buying
        costs.append(problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10))
    return -market.hours * min(costs)


def assert_sound(market, bids, clearing):
    """What must hold of every clearing, whatever it optimised."""
    trades, size, wh_per_kw = clearing.trades, market.size, 1000 * market.hours
    net_kw = np.bincount(bids.member, clearing.power_kw, size)
    assert (bids.min_kw - 1e-9 <= clearing.power_kw).all() and (clearing.power_kw <= bids.max_kw + 1e-9).all()
    assert clearing.net_wh == pytest.approx(net_kw * wh_per_kw, abs=1.001)
    assert (np.abs(clearing.net_wh) <= market.connection_kw * wh_per_kw + 1e-6).all()

    sold_wh, bought_wh = (np.bincount(side, trades.energy_wh, size) for side in (trades.seller, trades.buyer))
    assert (trades.energy_wh > 0).all()
    assert (sold_wh <= np.maximum(clearing.net_wh, 0)).all()
    assert (bought_wh <= np.maximum(-clearing.net_wh, 0)).all()
    assert np.isfinite(cost_matrix(market)[trades.seller, trades.buyer]).all()
    assert (market.export_price <= trades.price).all()
    assert (trades.price <= market.import_price - market.grid_fee).all()
    inside = (market.community[trades.seller] == market.community[trades.buyer]) | (market.design == "p2p")
    for part in (inside, ~inside):
        assert part.sum() <= max(len({*trades.seller[part], *trades.buyer[part]}) - 1, 0)

    # No bid that could step back does better by doing so at one of its member's prices.
    slope = bids.a * clearing.power_kw + bids.b
    saved = np.where(clearing.power_kw > 1e-7, slope + bids.spread, slope - bids.spread)
    added = np.where(clearing.power_kw < -1e-7, slope - bids.spread, slope + bids.spread)
    for seller, buyer, price in zip(trades.seller, trades.buyer, trades.price / 1e6, strict=True):
        assert (
            saved[(bids.member == seller) & (clearing.power_kw > bids.min_kw + 1e-5)] <= price + 2e-6
        ).all()
        paid = price + market.tariff[2]
        assert (added[(bids.member == buyer) & (clearing.power_kw < bids.max_kw - 1e-5)] >= paid - 2e-6).all()


def settled_value(market, bids, clearing):
    """The objective of `best_pair_form`, from the trades themselves."""
    trades, (export, import_, fee) = clearing.trades, market.tariff
    kwh = trades.energy_wh / 1000
    left_kwh = np.bincount(bids.member, clearing.power_kw, market.size) * market.hours
    left_kwh += np.bincount(trades.buyer, kwh, market.size) - np.bincount(trades.seller, kwh, market.size)
    supplier = np.where(left_kwh > 0, export, import_) @ left_kwh
    pair_costs = (cost_matrix(market)[trades.seller, trades.buyer] + fee) @ kwh
    return supplier - pair_costs - market.hours * bids.cost(clearing.power_kw).sum()


def rows_of(trades):
    """(seller, buyer, Wh, price) for each trade."""
    return list(zip(*(column.tolist() for column in vars(trades).values()), strict=True))
