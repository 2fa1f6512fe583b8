"""Clearing with costs on pairs of members, so that each trade has its own price."""

import numpy as np

from gridsettle.market import flow_market
from gridsettle.market.designs import pools_of
from gridsettle.market.flow_solver import FEW_PAIRS, Solution
from gridsettle.market.flow_types import Arcs, delivered_prices
from gridsettle.market.pairing import mean_price
from gridsettle.market.pairs import arcs_of, as_routes
from gridsettle.market.price_rules import PRICE_RULES
from gridsettle.market.sides import Sides, sides_of
from gridsettle.market.steps import total
from gridsettle.market.types import Bids, Clearing, Market, Routes
from gridsettle.market.uniform import marginal_values, welfare
from gridsettle.settlement import Trades
from gridsettle.units import Floats, Ints


def clear_differentiated(market: Market, bids: Bids) -> Clearing:
    """Clear a market that trades locally. `clearing.clear` is the entry to all of them."""
    sides = sides_of(market, bids)
    offers = flow_market.offers_of(market, sides)
    pool = pools_of(market)[0]
    can_sell = total(bids.member, bids.max_kw, market.size) > 0
    can_buy = total(bids.member, bids.min_kw, market.size) < 0
    arcs = arcs_of(market, pool, can_sell, can_buy)
    stages = list(flow_market.clear_stages(market, offers, arcs, carried=offers.step < 0))

    filled_kw = flow_market.filled_kw(market, sides, stages)
    power_kw, net_kw = sides.power_kw(filled_kw), sides.net_kw(filled_kw)
    net_wh = flow_market.whole_wh(market, net_kw, stages[0])
    unpriced = flow_market.trades_of(market, stages, net_wh)
    values = [stage.middle_prices() for stage in stages]
    prices = [flow_market.midway(market, *each) for each in zip(unpriced, values, strict=True)]
    if market.price_rule in PRICE_RULES:
        prices = _by_rule(market, stages, unpriced, net_kw, pool)
    prices = [_at_no_loss(market, *each) for each in zip(stages, unpriced, prices, strict=True)]
    trades = flow_market.priced(unpriced, prices, market.export_price, market.import_price - market.grid_fee)

    local_kw = sum(float(stage.traded_kw[: market.size].sum()) for stage in stages)
    preference_cost = sum(float(stage.arcs.preference_cost @ stage.flow_kw) for stage in stages)
    return Clearing(
        power_kw=power_kw,
        net_wh=net_wh,
        marginal=_marginal(market, sides, filled_kw, arcs, values[0]),
        trades=trades,
        price=mean_price(trades),
        welfare=welfare(market, bids, power_kw, net_kw, local_kw) - market.hours * preference_cost,
        routes=_routes(market, arcs, stages[0]),
        clipped=sides.clipped,
    )


def _by_rule(
    market: Market, stages: list[Solution], trades: list[Trades], net_kw: Floats, pool: Ints
) -> list[Floats]:
    """The price that the market's rule asks for each trade, from its pool's supply and demand."""
    size, prices = market.size, []
    for stage, each in zip(stages, trades, strict=True):
        supply_kw = total(pool, np.maximum(net_kw, 0), size)
        demand_kw = total(pool, np.maximum(-net_kw, 0) * ~market.barred, size)
        prices.append(PRICE_RULES[market.price_rule](market, supply_kw, demand_kw)[pool[each.seller]])
        net_kw = net_kw - stage.traded_kw[:size] + stage.traded_kw[size : 2 * size]
        pool = np.zeros_like(pool)  # a second stage has one pool
    return prices


def _at_no_loss(market: Market, stage: Solution, trades: Trades, price: Floats) -> Floats:
    """The nearest price at which neither side of each trade goes against its bid."""
    offers, taken = stage.offers, stage.taken_kw > 0
    worst = np.full(2 * market.size, -np.inf)  # a seller's highest price, or minus a buyer's lowest
    np.maximum.at(worst, offers.node[taken], (offers.sign * offers.price_at(stage.taken_kw))[taken])
    return np.clip(price, worst[trades.seller], -worst[market.size + trades.buyer] - market.tariff[2])


def _marginal(market: Market, sides: Sides, filled_kw: Floats, arcs: Arcs, node_price: Floats) -> Floats:
    """What a kWh is worth to each member. For an idle one it lies between what it could get and pay."""
    export, import_, _ = market.tariff
    size, net_kw = market.size, sides.net_kw(filled_kw)
    member = np.flatnonzero(net_kw)
    sign = np.sign(net_kw[member])
    node = member + size * (sign < 0)
    price = np.where(np.isnan(node_price[node]), np.where(sign > 0, export, import_), node_price[node])
    asked, bid = delivered_prices(arcs, node, sign, price)
    selling = np.maximum(bid[:size], export)
    buying = np.minimum(asked[size : 2 * size], import_)
    marginal = marginal_values(sides, filled_kw, net_kw, selling, buying)
    marginal[member] = np.clip(price, export, import_)
    return marginal


def _routes(market: Market, arcs: Arcs, stage: Solution) -> Routes:
    """All the arcs; but of very many pairs, only those in use."""
    if arcs.pair.sum() > FEW_PAIRS:
        used = stage.arcs[stage.flow_kw > 0]
        in_use = np.isin(arcs.tail * arcs.nodes + arcs.head, used.tail * arcs.nodes + used.head)
        arcs = arcs[~arcs.pair | in_use]
    return as_routes(arcs, market.size)
