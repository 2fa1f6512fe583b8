"""What the DSO owes the members whom its limits force to trade at a loss."""

import numpy as np

from gridsettle.market.designs import trades_locally
from gridsettle.market.pairing import price_down, traded_wh
from gridsettle.market.sides import sides_of
from gridsettle.market.steps import SUPPLIER, total
from gridsettle.market.types import Bids, Clearing, Limits, Market
from gridsettle.settlement import Redispatch
from gridsettle.units import MAX_ENERGY_WH, PRICE_SCALE, Floats, Ints


def redispatch(market: Market, bids: Bids, limits: Limits | None, clearing: Clearing, cap: int) -> Redispatch:
    """The energy that each member sells or buys beyond what it would at its price, and its loss per kWh.

    Only running more than wanted is a loss. Running less, as curtailed PV does, is lost profit and not paid.
    What a member would run anyway, for its own load or to stay within its connection, is not forced.
    """
    if limits is None or cap <= 0:
        return Redispatch()
    power_kw, sides = clearing.power_kw, sides_of(market, bids)
    selling, buying = _both_prices(market, clearing)
    price = np.where(sides.selling, selling[sides.member], buying[sides.member])
    wanted_kw = sides.power_kw(sides.steps.filled_at(price, SUPPLIER))

    sells_more = (limits.min_kw > bids.min_kw) & (power_kw > 0)
    buys_more = (limits.max_kw < bids.max_kw) & (power_kw < 0)
    unforced_kw = np.select(
        [sells_more, buys_more],
        [np.minimum(np.maximum(wanted_kw, 0.0), power_kw), np.maximum(np.minimum(wanted_kw, 0.0), power_kw)],
        power_kw,
    )

    def profit(each_kw: Floats) -> Floats:
        net_kw = total(bids.member, each_kw, market.size)
        cost = total(bids.member, bids.cost(each_kw), market.size)
        return market.hours * (net_kw * np.where(net_kw > 0, selling, buying) - cost)

    energy_wh = _order_wh(market, total(bids.member, power_kw - unforced_kw, market.size))
    member = np.flatnonzero(energy_wh)
    per_kwh = (profit(unforced_kw) - profit(power_kw))[member] / np.abs(energy_wh[member]) * 1000
    paid = price_down(np.minimum(per_kwh, cap / PRICE_SCALE))
    return Redispatch(member[paid > 0], energy_wh[member][paid > 0], np.minimum(paid[paid > 0], cap))


def _order_wh(market: Market, forced_kw: Floats) -> Ints:
    """No meter moves further than from full import to full export, and the contract takes no more."""
    wh_per_kw = 1000 * market.hours
    span_wh = np.minimum(2 * np.floor(market.connection_kw * wh_per_kw), MAX_ENERGY_WH)
    return np.clip(np.rint(forced_kw * wh_per_kw), -span_wh, span_wh).astype(np.int64)


def _both_prices(market: Market, clearing: Clearing) -> tuple[Floats, Floats]:
    """What each member gets for a kWh and pays for one. The side that it is not on lies a grid fee away."""
    (export, import_, fee), own = market.tariff, _own_prices(market, clearing)
    gap = np.where(trades_locally(market) & ~market.barred, fee, np.inf)
    buys = clearing.net_wh < 0
    return (
        np.where(buys, np.maximum(own - gap, export), own),
        np.where(buys, own, np.minimum(own + gap, import_)),
    )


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
