"""The reserve market. It clears after energy, on the same flows, with unmet need in the supplier's place."""

from dataclasses import replace

import numpy as np

from gridsettle.inputs import ReserveBids
from gridsettle.market import flow_market
from gridsettle.market.designs import pools_of, trades_locally
from gridsettle.market.pairs import arcs_of
from gridsettle.market.sides import sides_of
from gridsettle.market.steps import fill, steps_of, total
from gridsettle.market.types import Bids, Clearing, Market
from gridsettle.model import Kind
from gridsettle.results import ReserveClearing
from gridsettle.settlement import Trades
from gridsettle.units import Bools, Floats, Ints

NOTHING_KW = 1e-6


def clear_reserve(market: Market, bids: Bids, clearing: Clearing, reserve: ReserveBids) -> ReserveClearing:
    """Cover the renewable sellers' need at least cost, from the headroom that energy left in `bids`."""
    need_kw = needs_kw(bids, clearing, reserve)
    wanted_kw = np.minimum(need_kw, reserve.max_kw)
    member_need_kw = total(bids.member, need_kw, market.size)
    orders = _orders(market, bids, clearing, reserve, wanted_kw)
    if not trades_locally(market) or not wanted_kw.any() or not (orders.max_kw > 0).any():
        return ReserveClearing(member_need_kw, member_need_kw, np.zeros(len(bids)), Trades())

    rules = _rules(market)
    sides = sides_of(rules, orders)
    offers = flow_market.offers_of(rules, sides)
    arcs = arcs_of(rules, pools_of(rules)[0], *flow_market.sides_offered(offers, rules.size))
    stages = list(flow_market.clear_stages(rules, offers, arcs, carried=np.ones(len(offers), dtype=bool)))
    filled_kw = flow_market.filled_kw(rules, sides, stages)

    net_wh = flow_market.whole_wh(rules, sides.net_kw(filled_kw), stages[0])
    unpriced = flow_market.trades_of(rules, stages, _within_connection(market, clearing, net_wh))
    # Buyers have no choice, so their need sets no price: the dearest offer that was taken does.
    prices = [
        flow_market.midway(rules, each, stage.lowest_prices(counted=stage.offers.step >= 0))
        for each, stage in zip(unpriced, stages, strict=True)
    ]
    contracts = flow_market.priced(unpriced, prices, 0, rules.import_price)

    sold_kw = np.maximum(sides.power_kw(filled_kw), 0)
    bought_kw = sum(stage.traded_kw[market.size : 2 * market.size] for stage in stages)
    unmet_kw = member_need_kw - total(bids.member, sold_kw, market.size) - bought_kw
    return ReserveClearing(member_need_kw, np.where(unmet_kw > NOTHING_KW, unmet_kw, 0.0), sold_kw, contracts)


def needs_kw(bids: Bids, clearing: Clearing, reserve: ReserveBids) -> Floats:
    """E × (1 − m) for each wind and PV bid. E is as much of its output as its member sells."""
    size = len(clearing.net_wh)
    output_kw = np.maximum(clearing.power_kw, 0) * renewable(bids)
    member_kw = total(bids.member, output_kw, size)
    sold_kw = np.clip(total(bids.member, clearing.power_kw, size), 0, member_kw)
    sold_share = np.divide(sold_kw, member_kw, out=np.zeros(size), where=sold_kw > NOTHING_KW)
    return output_kw * sold_share[bids.member] * reserve.need_share


def renewable(bids: Bids) -> Bools:
    return (bids.kind == Kind.PV) | (bids.kind == Kind.WIND)


def _orders(market: Market, bids: Bids, clearing: Clearing, reserve: ReserveBids, wanted_kw: Floats) -> Bids:
    """Reserve as bids: each need is a fixed load, and each offer a generator as large as its headroom."""
    offering = ~np.isnan(reserve.b) & ~renewable(bids)
    headroom_kw = np.minimum(bids.max_kw - clearing.power_kw, reserve.max_kw)
    none = np.zeros(len(bids))
    offers = replace(
        bids,
        min_kw=none,
        max_kw=np.where(offering & (headroom_kw > NOTHING_KW), headroom_kw, 0.0),
        a=np.where(offering, reserve.a, 0.0),
        b=np.where(offering, np.maximum(reserve.b, 0), 0.0),
        spread=none,
    )
    # What a member holds for its own plants only replaces their output, so it takes up no connection.
    room_kw = market.connection_kw - total(bids.member, clearing.power_kw - wanted_kw, market.size)
    steps = steps_of(offers)
    offered_kw = total(steps.bid, fill(steps, bids.member[steps.bid], room_kw), len(bids))
    return replace(offers, min_kw=-wanted_kw, max_kw=offered_kw - wanted_kw)


def _rules(market: Market) -> Market:
    """Going without stands in for the supplier, at the most that a called kWh can save its buyer.

    Nobody takes spare reserve, so the export price lies just under every offer. The grid fee falls
    due only on what is called.
    """
    return replace(
        market,
        import_price=market.import_price - market.grid_fee - market.export_price,
        export_price=-1,
        grid_fee=0,
        connection_kw=np.full(market.size, np.inf),
    )


def _within_connection(market: Market, clearing: Clearing, reserve_wh: Ints) -> Ints:
    """Energy and reserve are rounded apart, and must not both round up past a connection."""
    room_wh = np.floor(market.connection_kw * 1000 * market.hours + 1e-6) - clearing.net_wh
    return np.minimum(reserve_wh, room_wh).astype(np.int64)
