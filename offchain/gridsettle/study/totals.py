"""A period's results summed in the same way for every case, so that cases can be compared."""

from dataclasses import astuple, dataclass, fields, replace
from typing import Any

import numpy as np

from gridsettle.market.clearing import clear
from gridsettle.market.steps import total
from gridsettle.model import Kind, MarketRules, Scenario
from gridsettle.period import Period
from gridsettle.results import IntervalResult, Plan
from gridsettle.study.scenarios import SUN_AND_WIND
from gridsettle.units import MONEY_SCALE, Floats


@dataclass(frozen=True)
class Totals:
    """With no grid, the losses are nan."""

    welfare: float
    load_served_kwh: float
    generated_kwh: float
    traded_kwh: float
    import_kwh: float
    export_kwh: float
    curtailed_kwh: float  # sun and wind that the market would have used, but for the DSO
    shed_kwh: float
    losses_kwh: float
    violations: int  # limits broken, summed over the intervals
    infeasible_intervals: int
    redispatch: float  # what the DSO pays
    reward: float


class Tally:
    """Add each interval in order.

    A battery's bid prices a plan for later, which is no cost. Welfare and members' surplus therefore leave it
    out, and count the change in stored energy at `closing_price` instead.
    """

    def __init__(self, scenario: Scenario, closing_price: float) -> None:
        self._scenario, self._closing_price = scenario, closing_price
        batteries, size = scenario.assets.batteries, len(scenario.members)
        self._start_kwh = self._charge_kwh = batteries.start_soc * batteries.capacity_kwh
        self._sums: list[Any] = [0] * len(fields(Totals))
        self._account, self._reward = np.zeros(size, dtype=object), np.zeros(size, dtype=object)
        self._cost = np.zeros(size)

    def add(self, result: IntervalResult) -> None:
        plan, bills, hours = result.plan, result.bills, self._scenario.hours
        assets, power_kw, grid = self._scenario.assets, plan.clearing.power_kw, plan.grid
        bid_cost = hours * plan.inputs.bids.cost(power_kw)
        cost = np.where(assets.kind == Kind.BATTERY, hours * assets.a / 2 * power_kw**2, bid_cost)
        self._cost += total(assets.member, cost, len(self._cost))
        if plan.reserve is not None:
            held_kw = plan.reserve.sold_kw
            holding = (assets.reserve_a / 2 * held_kw + np.nan_to_num(assets.reserve_b)) * held_kw
            self._cost += total(assets.member, hours * holding, len(self._cost))
        self._account[plan.schedule.member] += bills.account
        self._reward[plan.schedule.member] += bills.reward
        if result.charge_kwh is not None:
            self._charge_kwh = result.charge_kwh

        traded_wh, net_wh, orders = (
            plan.schedule.trades.energy_wh.sum(),
            plan.clearing.net_wh,
            plan.schedule.redispatch,
        )
        interval = Totals(
            welfare=plan.clearing.welfare + (bid_cost - cost).sum(),
            load_served_kwh=-hours * power_kw[assets.kind == Kind.LOAD].sum(),
            generated_kwh=hours * power_kw[~np.isin(assets.kind, (Kind.LOAD, Kind.BATTERY))].sum(),
            traded_kwh=traded_wh / 1000,
            import_kwh=(-net_wh[net_wh < 0].sum() - traded_wh) / 1000,
            export_kwh=(net_wh[net_wh > 0].sum() - traded_wh) / 1000,
            curtailed_kwh=hours * curtailed_kw(plan).sum(),
            shed_kwh=grid.shed_kwh if grid else 0.0,
            losses_kwh=hours * grid.after.losses_kw if grid and grid.after else np.nan,
            violations=len(grid.violations_after) if grid else 0,
            infeasible_intervals=int(grid is not None and not grid.feasible),
            redispatch=float(np.abs(orders.energy_wh) / MONEY_SCALE @ orders.price),
            reward=bills.reward.sum() / MONEY_SCALE,
        )
        self._sums = [before + now for before, now in zip(self._sums, astuple(interval), strict=True)]

    def totals(self) -> Totals:
        sums = Totals(*self._sums)
        return replace(sums, welfare=sums.welfare + float(self._stored_value().sum()))

    def member_surplus(self) -> Floats:
        """Each member's account less its energy and reserve bids' costs. The reward is not in it."""
        assets = self._scenario.assets
        stored = total(assets.member[assets.batteries.asset], self._stored_value(), len(self._cost))
        return (self._account / MONEY_SCALE).astype(float) - self._cost + stored

    def member_reward(self) -> Floats:
        return (self._reward / MONEY_SCALE).astype(float)

    def _stored_value(self) -> Floats:
        return (self._charge_kwh - self._start_kwh) * self._closing_price


def curtailed_kw(plan: Plan) -> Floats:
    """For each bid, the sun or wind that the DSO's limits cut."""
    if plan.unlimited_kw is None:
        return np.zeros(len(plan.inputs.bids))
    return np.maximum(plan.unlimited_kw - plan.clearing.power_kw, 0.0) * np.isin(
        plan.inputs.bids.kind, SUN_AND_WIND
    )


def closing_price(scenario: Scenario) -> float:
    """What a kWh is worth to the mean member in the last interval, in a plain market with idle batteries."""
    plain = replace(scenario, grid=None, reserve=None, market=MarketRules(battery_strategy="fixed"))
    inputs = Period(plain).inputs(len(scenario.starts) - 1)
    bids, runs = inputs.bids, inputs.bids.kind != Kind.BATTERY
    idle = replace(bids, min_kw=bids.min_kw * runs, max_kw=bids.max_kw * runs)
    return float(clear(inputs.market, idle).marginal.mean())
