"""Clearing with no pair costs: one price in each pool, found exactly and with no solver."""

from dataclasses import replace

import numpy as np

from gridsettle.market.designs import DESIGNS, pools_of, trades_locally
from gridsettle.market.pairing import joined, match, mean_price, price_down, round_wh, traded_wh
from gridsettle.market.price_rules import PRICE_RULES
from gridsettle.market.sides import Sides, sides_of
from gridsettle.market.steps import NOISE, SUPPLIER, Steps, fill, total
from gridsettle.market.types import Bids, Clearing, Market
from gridsettle.settlement import Trades
from gridsettle.units import PRICE_SCALE, Bools, Floats, Ints


def clear_uniform(market: Market, bids: Bids) -> Clearing:
    sides = sides_of(market, bids)
    pool, pools = pools_of(market)
    export, import_, fee = market.tariff
    local = trades_locally(market)
    buys_locally = ~market.barred & local

    filled_kw = sides.steps.filled_at(np.where(sides.selling, export, import_), SUPPLIER)
    marginal = price = np.full(pools, export)
    if local:
        joins = sides.selling | buys_locally[sides.member]
        firm_kw = np.where(buys_locally, sides.firm_kw, np.maximum(sides.firm_kw, 0.0))
        book = _Book(market, sides, joins, pool, total(pool, firm_kw, pools))
        filled_kw[joins], marginal = book.clear()
        price = marginal

    power_kw, net_kw = sides.power_kw(filled_kw), sides.net_kw(filled_kw)
    sold_kw = total(pool, np.maximum(net_kw, 0.0) * local, pools)
    bought_kw = total(pool, np.maximum(-net_kw, 0.0) * buys_locally, pools)
    if local and market.price_rule in PRICE_RULES:
        asked = PRICE_RULES[market.price_rule](market, sold_kw, bought_kw)
        price = np.clip(asked, *book.no_loss_range(filled_kw[joins]))
        price = np.clip(price, *_held_range(bids, power_kw, net_kw, pool, marginal, fee))

    net_wh = round_wh(market, net_kw, pool, pools)
    offered_wh = np.where(net_wh > 0, net_wh * local, net_wh * buys_locally)
    trades = match(offered_wh, pool, in_band(market, price))
    local_kw = float(np.minimum(sold_kw, bought_kw).sum())
    if DESIGNS[market.design].balances_trade:
        trades = joined(trades, _trade_balances(market, offered_wh - traded_wh(trades, market.size)))
        local_kw = min(float(sold_kw.sum()), float(bought_kw.sum()))

    buying_price = np.where(buys_locally, marginal[pool] + fee, import_)
    return Clearing(
        power_kw=power_kw,
        net_wh=net_wh,
        marginal=marginal_values(sides, filled_kw, net_kw, marginal[pool], buying_price),
        trades=trades,
        price=mean_price(trades),
        welfare=welfare(market, bids, power_kw, net_kw, local_kw),
        clipped=sides.clipped,
    )


def welfare(market: Market, bids: Bids, power_kw: Floats, net_kw: Floats, local_kw: float) -> float:
    """Hours × (−bid costs − the supplier's bill), when `local_kw` of the net positions is traded locally."""
    export, import_, _ = market.tariff
    exported_kw = np.maximum(net_kw, 0.0).sum() - local_kw
    imported_kw = np.maximum(-net_kw, 0.0).sum() - local_kw
    return float(market.hours * (export * exported_kw - import_ * imported_kw - bids.cost(power_kw).sum()))


class _Book:
    """The steps that meet in the pools, at the prices that sellers see: a buyer's bid less the grid fee."""

    def __init__(self, market: Market, sides: Sides, joins: Bools, pool: Ints, firm_kw: Floats) -> None:
        self.selling = sides.selling[joins]
        self.pool = pool[sides.member[joins]]
        self.floor = market.export_price / PRICE_SCALE
        self.ceiling = (market.import_price - market.grid_fee) / PRICE_SCALE
        self.steps = _less_fee(sides.steps[joins], self.selling, market)
        self.need_kw = total(self.pool, self.steps.size_kw * ~self.selling, len(firm_kw)) - firm_kw

    def clear(self) -> tuple[Floats, Floats]:
        """How far each step fills, and each pool's price: the middle of the range that clears it."""
        pools = len(self.need_kw)
        at_floor_kw = self.steps.filled_at(self.floor, SUPPLIER)
        at_ceiling_kw = self.steps.filled_at(self.ceiling, SUPPLIER)
        least_kw, most_kw = total(self.pool, at_floor_kw, pools), total(self.pool, at_ceiling_kw, pools)
        noise_kw = 1e-9 + NOISE * (most_kw + np.abs(self.need_kw))
        exports, imports = least_kw > self.need_kw + noise_kw, most_kw < self.need_kw - noise_kw
        filled_kw = np.where(exports[self.pool], at_floor_kw, at_ceiling_kw)
        price = np.where(exports, self.floor, self.ceiling)

        balances = ~exports & ~imports
        if balances.any():
            inside = balances[self.pool]
            filled_kw[inside] = fill(self.steps[inside], self.pool[inside], self.need_kw)
            low, high = self._range(filled_kw, np.ones(len(filled_kw), bool), np.ones(len(filled_kw), bool))
            price = np.where(balances, (low + high) / 2, price)
        return filled_kw, price

    def no_loss_range(self, filled_kw: Floats) -> tuple[Floats, Floats]:
        """The prices at which no kWh that a flexible bid sells or buys goes against that bid."""
        return self._range(filled_kw, self.selling, ~self.selling)

    def _range(self, filled_kw: Floats, raise_low: Bools, lower_high: Bools) -> tuple[Floats, Floats]:
        low, high = np.full(len(self.need_kw), self.floor), np.full(len(self.need_kw), self.ceiling)
        price = np.clip(self.steps.price_at(filled_kw), self.floor, self.ceiling)
        used = raise_low & (filled_kw > self.steps.size_kw * 1e-9)
        spare = lower_high & (filled_kw < self.steps.size_kw * (1 - 1e-9))
        np.maximum.at(low, self.pool[used], price[used])
        np.minimum.at(high, self.pool[spare], price[spare])
        return low, high


def _held_range(
    bids: Bids, power_kw: Floats, net_kw: Floats, pool: Ints, marginal: Floats, fee: float
) -> tuple[Floats, Floats]:
    """A price rule may not add to the loss of a bid that a limit keeps running, which the DSO would pay."""
    low, high = np.full(len(marginal), -np.inf), np.full(len(marginal), np.inf)
    if bids.held is not None:
        value = bids.a * power_kw + bids.b + bids.spread * np.sign(power_kw)
        sells = bids.held & (power_kw > 0) & (net_kw[bids.member] > 0)
        buys = bids.held & (power_kw < 0) & (net_kw[bids.member] < 0)
        np.maximum.at(low, pool[bids.member[sells]], value[sells])
        np.minimum.at(high, pool[bids.member[buys]], value[buys] - fee)
    return np.minimum(low, marginal), np.maximum(high, marginal)


def _less_fee(steps: Steps, selling: Bools, market: Market) -> Steps:
    if not market.grid_fee:
        return steps
    # Rounded to digits that a float holds, so that a bid of 0.30 less a fee of 0.02 ties with one of 0.28.
    whole_digits = len(str(max(abs(market.import_price), abs(market.export_price)) // PRICE_SCALE))
    places = min(max(14 - whole_digits, 6), 12)
    paid = np.where(selling, 0.0, market.tariff[2])
    return replace(
        steps,
        first_price=(steps.first_price - paid).round(places),
        last_price=(steps.last_price - paid).round(places),
    )


def in_band(market: Market, price: Floats) -> Ints:
    return np.maximum(
        np.minimum(price_down(price), market.import_price - market.grid_fee), market.export_price
    )


def _trade_balances(market: Market, left_wh: Ints) -> Trades:
    """Hybrid's second stage. What is left was dispatched at the supplier's prices, so nobody loses."""
    supply, demand = np.maximum(left_wh, 0).sum(keepdims=True), np.maximum(-left_wh, 0).sum(keepdims=True)
    export, import_, fee = market.tariff
    if market.price_rule in PRICE_RULES:
        price = PRICE_RULES[market.price_rule](market, supply.astype(float), demand.astype(float))
    else:
        price = export + (import_ - fee - export) * (1 + np.sign(demand - supply)) / 2
    return match(left_wh, np.zeros(market.size, dtype=np.int64), in_band(market, price))


def marginal_values(
    sides: Sides, filled_kw: Floats, net_kw: Floats, selling: Floats, buying: Floats
) -> Floats:
    """A member that neither sells nor buys values energy at its dearest running step, within the two."""
    own = np.where(net_kw < 0, buying, selling)
    running = (filled_kw > 0) & (net_kw == 0)[sides.member]
    np.maximum.at(own, sides.member[running], sides.steps.price_at(filled_kw)[running])
    return np.minimum(own, buying)
