"""What the DSO owes the members whom its limits force to trade at a loss."""

import numpy as np

from gridsettle.market.pairing import price_down, traded_wh
from gridsettle.market.steps import SUPPLIER, steps_of, total
from gridsettle.market.types import Bids, Clearing, Limits, Market
from gridsettle.settlement import Redispatch
from gridsettle.units import PRICE_SCALE, Floats


def redispatch(market: Market, bids: Bids, limits: Limits | None, clearing: Clearing, cap: int) -> Redispatch:
    """The energy that each member sells or buys beyond what it would at its price, and its loss per kWh.

    Only running more than wanted is a loss. Running less, as curtailed PV does, is lost profit and not paid.
    """
    if limits is None or cap <= 0:
        return Redispatch()
    power_kw, price = clearing.power_kw, _own_prices(market, clearing)[bids.member]
    steps = steps_of(bids)
    wanted_kw = bids.min_kw + total(steps.bid, steps.filled_at(price[steps.bid], SUPPLIER), len(bids))

    sells_more = (limits.min_kw > bids.min_kw) & (power_kw > 0)
    buys_more = (limits.max_kw < bids.max_kw) & (power_kw < 0)
    unforced_kw = np.select(
        [sells_more, buys_more],
        [np.minimum(np.maximum(wanted_kw, 0.0), power_kw), np.maximum(np.minimum(wanted_kw, 0.0), power_kw)],
        power_kw,
    )
    forced_kw = power_kw - unforced_kw
    loss = market.hours * (bids.cost(power_kw) - bids.cost(unforced_kw) - price * forced_kw)

    energy_wh = np.rint(total(bids.member, forced_kw, market.size) * market.hours * 1000).astype(np.int64)
    member = np.flatnonzero(energy_wh)
    per_kwh = total(bids.member, loss, market.size)[member] / np.abs(energy_wh[member]) * 1000
    paid = price_down(np.minimum(per_kwh, cap / PRICE_SCALE))
    return Redispatch(member[paid > 0], energy_wh[member][paid > 0], np.minimum(paid[paid > 0], cap))


def _own_prices(market: Market, clearing: Clearing) -> Floats:
    """The mean price of each member's scheduled energy, with the supplier's part and the grid fee in it."""
    trades, (export, import_, fee) = clearing.trades, market.tariff
    price = trades.price / PRICE_SCALE
    rest_wh = clearing.net_wh - traded_wh(trades, market.size)
    money = (
        total(trades.seller, trades.energy_wh * price, market.size)
        - total(trades.buyer, trades.energy_wh * (price + fee), market.size)
        + rest_wh * np.where(rest_wh > 0, export, import_)
    )
    return np.divide(money, clearing.net_wh, out=clearing.marginal.copy(), where=clearing.net_wh != 0)
