"""Markets with pair costs on seeded random bids, against the pair form in cvxpy and the plain market."""

from dataclasses import replace

import numpy as np
import pytest

from gridsettle.market import flow_solver
from gridsettle.market.clearing import clear
from gridsettle.market.pairing import traded_wh
from gridsettle.market.sides import clip_to_connections
from gridsettle.market.types import PairCosts
from support.markets import make_bids, make_market, random_bids, random_market
from support.pair_costs import (
    assert_sound,
    best_pair_form,
    cost_matrix,
    random_paths,
    random_preferences,
    settled_value,
)


def random_case(seed, size, *, rules=0, designs=("p2p", "community"), **changes):
    rng = np.random.default_rng(seed)
    costs = PairCosts(
        distance_cost=rng.choice([0.001, 0.02, 0.05, 0 if rules else 0.1]),
        paths=random_paths(rng, size, int(rng.integers(1, size + 2))),
        preferences=random_preferences(rng, size, rules) if rules else None,
    )
    fields = {
        "design": rng.choice(designs),
        "pair_costs": costs,
        "renewable": rng.random(size) < 0.6,
        "barred": rng.random(size) < 0.1,
        "connection_kw": rng.choice([np.inf, np.inf, 4, 1.5], size),
    }
    market = random_market(rng, size, **fields | changes)
    while not len(bids := random_bids(rng, size)):
        pass
    bids = replace(bids, spread=rng.choice([0, 0.01], len(bids)) * (bids.min_kw * bids.max_kw < 0))
    return market, clip_to_connections(market, bids)[0]


def assert_best(market, bids):
    clearing, best = clear(market, bids), best_pair_form(market, bids)
    assert_sound(market, bids, clearing)
    last_wh = market.size * 0.001 * (market.tariff[1] - market.tariff[0])
    assert settled_value(market, bids, clearing) == pytest.approx(best, abs=last_wh + 1e-7)
    if not market.grid_fee and not market.pair_costs.penalty_per_km:
        assert clearing.welfare == pytest.approx(best, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", range(80))
def test_distance_costs_reach_the_pair_form(seed):
    assert_best(*random_case(seed, 3 + seed % 25))


@pytest.mark.parametrize("seed", range(80))
def test_preferences_reach_the_best_one_sided_pair_form(seed):
    assert_best(*random_case(seed, 3 + seed % 7, rules=6))


@pytest.mark.parametrize("seed", range(20))
def test_the_dsos_penalties_steer_like_any_pair_cost(seed):
    market, bids = random_case(seed, 8, rules=seed % 3)
    seller, buyer = np.nonzero(np.random.default_rng(seed).random((8, 8)) < 0.2)
    costs = replace(
        market.pair_costs,
        penalty_per_km=0.01,
        feeding_per_km=0.025,
        feeding_seller=seller,
        feeding_buyer=buyer,
    )
    assert_best(replace(market, pair_costs=costs), bids)


@pytest.mark.parametrize("seed", range(15))
def test_pairs_added_as_needed_give_what_all_pairs_give(seed, monkeypatch):
    market, bids = random_case(seed, 60, rules=60, designs=["p2p"], grid_fee=0)
    monkeypatch.setattr(flow_solver, "FEW_PAIRS", 10**6)
    with_all = clear(market, bids)
    monkeypatch.setattr(flow_solver, "FEW_PAIRS", 0)
    monkeypatch.setattr(flow_solver, "PAIRS_A_ROUND", 1)
    as_needed = clear(market, bids)
    assert_sound(market, bids, as_needed)
    assert as_needed.welfare == pytest.approx(with_all.welfare, abs=1e-7)
    assert as_needed.power_kw == pytest.approx(with_all.power_kw, abs=1e-4)


@pytest.mark.parametrize("seed", range(100))
def test_pair_costs_of_nothing_give_the_plain_market(seed):
    market, bids = random_case(
        seed, 2 + seed % 14, designs=["p2p", "community", "hybrid"], pair_costs=PairCosts()
    )
    flows, plain = clear(market, bids), clear(replace(market, pair_costs=None), bids)
    assert flows.power_kw == pytest.approx(plain.power_kw, abs=1e-4)
    assert flows.welfare == pytest.approx(plain.welfare, abs=1e-6)
    assert traded_wh(flows.trades, market.size) == pytest.approx(traded_wh(plain.trades, market.size), abs=3)
    if market.design == "p2p" and plain.price is not None:
        assert flows.trades.price == pytest.approx(plain.price, abs=1)


@pytest.mark.parametrize("seed", range(30))
def test_hybrid_lies_between_separate_communities_and_p2p(seed):
    market, bids = random_case(seed, 12, rules=seed % 2 * 5, grid_fee=0)
    apart, hybrid, p2p = (
        clear(replace(market, design=name), bids) for name in ("community", "hybrid", "p2p")
    )
    assert_sound(replace(market, design="hybrid"), bids, hybrid)
    assert hybrid.power_kw == pytest.approx(apart.power_kw)
    assert apart.welfare - 1e-7 <= hybrid.welfare <= p2p.welfare + 1e-7

    left_kw = (apart.net_wh - traded_wh(apart.trades, 12)) / 1000 / market.hours
    balances = make_bids(*((member, kw, kw, 0, 0) for member, kw in enumerate(left_kw)))
    together = replace(market, design="p2p", connection_kw=np.full(12, np.inf))
    gain = best_pair_form(together, balances) - clear(replace(market, design="feed_in"), balances).welfare
    assert hybrid.welfare - apart.welfare == pytest.approx(gain, abs=0.003)


@pytest.mark.parametrize("seed", range(30))
def test_a_price_is_midway_between_marginal_values_that_differ_by_the_pairs_cost(seed):
    market, bids = random_case(seed, 14, rules=seed % 2 * 6)
    clearing = clear(market, bids)
    trades = clearing.trades
    selling, buying = clearing.marginal[trades.seller], clearing.marginal[trades.buyer] - market.tariff[2]
    assert buying - selling == pytest.approx(cost_matrix(market)[trades.seller, trades.buyer], abs=1e-6)
    assert trades.price == pytest.approx((selling + buying) / 2 * 1e6 - 0.5, abs=0.51)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("rule", ["mid", "sdr"])
def test_price_rules_keep_the_dispatch_and_lose_nobody_money(seed, rule):
    market, bids = random_case(seed, 12, designs=["p2p", "community", "hybrid"])
    marginal, ruled = clear(market, bids), clear(replace(market, price_rule=rule), bids)
    assert_sound(market, bids, ruled)
    assert (ruled.power_kw == marginal.power_kw).all()
    assert (ruled.trades.energy_wh == marginal.trades.energy_wh).all()


@pytest.mark.parametrize("seed", range(30))
def test_renaming_the_members_changes_only_the_last_wh(seed):
    market, bids = random_case(seed, 12, designs=["p2p", "community", "hybrid"])
    order = np.random.default_rng(seed).permutation(12)
    paths = replace(market.pair_costs.paths, member_node=market.pair_costs.paths.member_node[order])
    arrays = {name: getattr(market, name)[order] for name in ("community", "connection_kw", "barred")}
    renamed = replace(market, pair_costs=replace(market.pair_costs, paths=paths), **arrays)
    first, second = clear(market, bids), clear(renamed, replace(bids, member=np.argsort(order)[bids.member]))
    assert second.power_kw == pytest.approx(first.power_kw, abs=1e-4)
    assert traded_wh(second.trades, 12) == pytest.approx(traded_wh(first.trades, 12)[order], abs=2)


def test_250_peers_reach_the_pair_form_and_always_the_same_trades():
    rng = np.random.default_rng(0)
    power = rng.uniform(1, 9, 250) * rng.choice([1, -1], 250)
    a, b = rng.uniform(0, 0.03, 250), rng.uniform(0.05, 0.35, 250)
    bids = make_bids(*zip(range(250), np.minimum(power, 0), np.maximum(power, 0), a, b, strict=True))
    market = make_market(250, pair_costs=PairCosts(0.004, random_paths(rng, 250, 200, loops=10)))
    assert_best(market, bids)
    first, again = clear(market, bids).trades, clear(market, bids).trades
    assert all((vars(first)[name] == vars(again)[name]).all() for name in vars(first))
