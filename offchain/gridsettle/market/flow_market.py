"""A market design run as flows: what members offer locally, who ends up on which side, and the trades."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from gridsettle.market.designs import DESIGNS, pools_of
from gridsettle.market.flow_solver import Solution, solve
from gridsettle.market.flow_trades import pair_up
from gridsettle.market.flow_types import Arcs, Offers
from gridsettle.market.pairing import joined, price_down, round_wh, traded_wh
from gridsettle.market.pairs import arcs_of
from gridsettle.market.sides import Sides
from gridsettle.market.steps import GENERATION, LESS_LOAD, NOISE, SUPPLIER, total
from gridsettle.market.types import Market
from gridsettle.settlement import Trades
from gridsettle.units import Bools, Floats, Ints

MAX_UNDECIDED = 8
MAX_SOLVES = 64
"""Limits on the search for each member's better side. Past either, a member keeps its larger side."""


def offers_of(market: Market, sides: Sides) -> Offers:
    """Each member's offers to the others, starting from what it would do with the supplier alone.

    What it would export or import is on offer at the supplier's price. Beyond that, its steps can move as
    far as the other end of the band. So trading nothing is always possible, and the supplier needs no node.
    """
    export, import_, _ = market.tariff
    steps, selling = sides.steps, sides.selling
    low_kw, high_kw = steps.filled_at(export, SUPPLIER), steps.filled_at(import_, SUPPLIER)
    alone_kw = np.where(selling, low_kw, high_kw)
    net_kw = sides.net_kw(alone_kw)
    member, sells = (
        np.concatenate([np.arange(market.size), sides.member]),
        np.concatenate([net_kw > 0, selling]),
    )
    offers = Offers(
        node=member + market.size * ~sells,
        sign=np.where(sells, 1.0, -1.0),
        size_kw=np.concatenate([np.abs(net_kw), high_kw - low_kw]),
        price=np.concatenate([np.where(net_kw > 0, export, import_), steps.price_at(alone_kw)]),
        slope=np.concatenate([np.zeros(market.size), steps.slope]),
        rank=np.concatenate([np.where(net_kw > 0, GENERATION - 0.5, LESS_LOAD + 0.5), steps.rank]),
        step=np.concatenate([np.full(market.size, -1), np.arange(len(steps))]),
    )
    return offers[(offers.size_kw > NOISE * offers.size_kw.max(initial=0)) & (sells | ~market.barred[member])]


def filled_kw(market: Market, sides: Sides, stages: Sequence[Solution]) -> Floats:
    """How far each of the members' steps is filled once the stages have traded."""
    export, import_, _ = market.tariff
    filled = sides.steps.filled_at(np.where(sides.selling, export, import_), SUPPLIER)
    for stage in stages:
        moves = stage.offers.step >= 0
        filled += total(stage.offers.step[moves], (stage.offers.sign * stage.taken_kw)[moves], len(filled))
    return np.clip(filled, 0, sides.steps.size_kw)


def clear_stages(market: Market, offers: Offers, arcs: Arcs, carried: Bools) -> Iterator[Solution]:
    """Each pool alone on `arcs`; then, in a hybrid, what is left of the `carried` offers between pools."""
    first = _one_sided(offers, arcs, market.size)
    yield first
    if DESIGNS[market.design].balances_trade and pools_of(market)[1] > 1:
        other_side = (offers.node + market.size) % (2 * market.size)
        left = offers.left_after(first.taken_kw)
        left = left[carried & (first.traded_kw[other_side] == 0) & (left.size_kw > 0)]
        everyone = np.zeros(market.size, dtype=np.int64)
        yield _one_sided(left, arcs_of(market, everyone, *sides_offered(left, market.size)), market.size)


def sides_offered(offers: Offers, size: int) -> tuple[Bools, Bools]:
    """Which members offer to sell, and which to buy."""
    offered = np.bincount(offers.node, minlength=2 * size) > 0
    return offered[:size], offered[size:]


def whole_wh(market: Market, net_kw: Floats, stage: Solution) -> Ints:
    """Net positions in Wh, rounded together within each group that trades, so that its balance survives."""
    island = stage.arcs[stage.flow_kw > 0].islands()
    groups, group = np.unique(
        island[np.arange(market.size) + market.size * (net_kw < 0)], return_inverse=True
    )
    return round_wh(market, net_kw, group, len(groups))


def trades_of(market: Market, stages: Sequence[Solution], net_wh: Ints) -> list[Trades]:
    """Each stage's trades, still unpriced, together within `net_wh`."""
    result = []
    for stage in stages:
        wanted_wh = stage.traded_kw[: 2 * market.size] * 1000 * market.hours
        most_wh = np.maximum(np.concatenate([net_wh, -net_wh]), 0)
        seller, buyer, energy_wh = pair_up(stage.arcs[stage.flow_kw > 0], wanted_wh, most_wh)
        result.append(Trades(seller, buyer, energy_wh, np.zeros_like(energy_wh)))
        net_wh = net_wh - traded_wh(result[-1], market.size)
    return result


def midway(market: Market, trades: Trades, node_price: Floats) -> Floats:
    """The price at which seller and buyer each bear half of their pair's cost."""
    return (node_price[trades.seller] + node_price[market.size + trades.buyer] - market.tariff[2]) / 2


def priced(trades: Sequence[Trades], prices: Sequence[Floats], lowest: int, highest: int) -> Trades:
    """All the stages' trades, with prices rounded down once the solver's last digits are dropped."""
    whole = [np.clip(price_down(np.round(price, 8)), lowest, highest) for price in prices]
    return reduce(joined, (replace(each, price=price) for each, price in zip(trades, whole, strict=True)))


def _one_sided(offers: Offers, arcs: Arcs, size: int) -> Solution:
    """The best flow in which nobody both sells and buys, by branch and bound.

    Preferences can make a member's energy dearer than what it could buy in its place. Which of its two
    sides to close is then a choice that no price settles.
    """
    best, solves = None, 0
    waiting = [offers.size_kw]
    while waiting:
        size_kw = waiting.pop()
        found, solves = solve(replace(offers, size_kw=size_kw), arcs), solves + 1
        if best is not None and found.cost >= best.cost - 1e-9 * abs(best.cost):
            continue
        sold_kw, bought_kw = found.traded_kw[:size], found.traded_kw[size : 2 * size]
        both = np.flatnonzero((sold_kw > 0) & (bought_kw > 0))
        smaller = both + size * (bought_kw[both] <= sold_kw[both])
        if not len(both):
            best = found
        elif len(both) > MAX_UNDECIDED or solves > MAX_SOLVES:
            waiting.append(size_kw * ~np.isin(offers.node, smaller))
        else:
            waiting += [
                size_kw * (offers.node != side) for side in ((smaller[0] + size) % (2 * size), smaller[0])
            ]
    assert best is not None  # the first dive ends in a one-sided flow
    return best
