"""Batteries that plan over the forecast, and bid the value that the plan gives to stored energy.

The plan is the cheapest way for the pools to meet their forecast. Its dual on each battery's charge is that
battery's value of a stored kWh. A slight cost on the square of power makes the plan the one response to those
values, so the market, which sees only bids, follows it while the forecast holds.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from gridsettle.battery import Offer, fixed_values, offer, retention
from gridsettle.errors import SolverError
from gridsettle.market.designs import DESIGNS
from gridsettle.market.steps import total
from gridsettle.model import Batteries, Kind, Scenario
from gridsettle.program import Program
from gridsettle.units import PRICE_SCALE, Bools, Floats, Ints

HORIZON_HOURS = 36
VALID_HOURS = 24
DRIFT = 0.02
"""A battery that is off its plan by this share of its capacity makes all of them plan again."""
_ALIKE_POWER = 0.1  # batteries whose kW per kWh differ by less than about this share are alike
_SMOOTHING = 1e-3  # the marginal cost that full power adds, as a share of the dearest price


@dataclass(frozen=True)
class Outlook:
    """A plan from interval `first` on, with a row for each interval and a column for each battery."""

    first: int
    valid: int  # intervals
    start_kwh: Floats
    power_kw: Floats
    value: Floats
    a: Floats

    def holds(self, scenario: Scenario, index: int, charge_kwh: Floats) -> bool:
        if not 0 <= index - self.first < self.valid:
            return False
        drift_kwh = np.abs(charge_kwh - self.start_kwh[index - self.first])
        return bool((drift_kwh <= DRIFT * scenario.assets.batteries.capacity_kwh).all())

    def offer(self, scenario: Scenario, index: int) -> Offer:
        row = index - self.first
        return offer(scenario.assets.batteries, self.value[row], self.a, self.power_kw[row] < 0)


@dataclass(frozen=True)
class _Horizon:
    """The intervals of a plan, a row each."""

    window: slice
    net_kw: Floats  # for each member, without its batteries
    present: Bools  # for each battery: while its owner is no member, it stands still and its charge too
    charging_kw: Floats  # for each battery: the most that its power and its owner's connection allow
    discharging_kw: Floats


def look_ahead(scenario: Scenario, first: int, charge_kwh: Floats) -> Outlook:
    """Batteries that are alike and about equally full are planned as one, which keeps the program small."""
    batteries = replace(scenario.assets.batteries, value=fixed_values(scenario))
    horizon = _horizon(scenario, batteries, first)
    one, bank = np.unique(
        _likeness(scenario, batteries, horizon, charge_kwh), axis=0, return_index=True, return_inverse=True
    )[1:]
    banks = replace(
        Batteries(*(getattr(batteries, field.name)[one] for field in fields(Batteries))),
        power_kw=total(bank, batteries.power_kw, len(one)),
        capacity_kwh=total(bank, batteries.capacity_kwh, len(one)),
    )
    horizon = replace(
        horizon,
        present=horizon.present[:, one],
        charging_kw=np.array([total(bank, row, len(one)) for row in horizon.charging_kw]),
        discharging_kw=np.array([total(bank, row, len(one)) for row in horizon.discharging_kw]),
    )
    plan = _plan(scenario, banks, horizon, total(bank, charge_kwh, len(one)))
    share = batteries.capacity_kwh / banks.capacity_kwh[bank]
    return replace(
        plan,
        start_kwh=charge_kwh + (plan.start_kwh - plan.start_kwh[0])[:, bank] * share,
        power_kw=plan.power_kw[:, bank] * share,
        value=plan.value[:, bank],
        a=plan.a[bank] / share,
    )


def _horizon(scenario: Scenario, batteries: Batteries, first: int) -> _Horizon:
    hours, members, tariff = scenario.hours, scenario.members, scenario.tariff
    window = slice(first, min(first + round(HORIZON_HOURS / hours), len(scenario.starts)))
    middle = (tariff.import_price[window, None] + tariff.export_price[window, None]) / 2 / PRICE_SCALE
    net_kw = _other_assets_kw(scenario, window, middle)
    owner = scenario.assets.member[batteries.asset]
    present = members.active(scenario.starts[window, None])[:, owner]
    share = batteries.power_kw / total(owner, batteries.power_kw, len(members))[owner]
    # Even behind a full connection a battery makes up its self-discharge.
    top_up_kw = batteries.capacity_kwh * (1 - retention(batteries, hours)) / batteries.efficiency / hours
    charging_kw, discharging_kw = (
        np.clip((members.connection_kw + sign * net_kw)[:, owner] * share, least_kw, batteries.power_kw)
        for sign, least_kw in ((1, top_up_kw), (-1, 0.0))
    )
    return _Horizon(window, net_kw, present, charging_kw * present, discharging_kw * present)


def _likeness(scenario: Scenario, batteries: Batteries, horizon: _Horizon, charge_kwh: Floats) -> Floats:
    """A row for each battery. Equal rows face the same prices and would follow the same plan."""
    design, owner = DESIGNS[scenario.market.design], scenario.assets.member[batteries.asset]
    alone = scenario.tariff.grid_fee > 0 or not design.local
    return np.column_stack(
        [
            owner if alone else scenario.members.community[owner] * design.by_community,
            np.round(np.log(batteries.power_kw / batteries.capacity_kwh) / _ALIKE_POWER),
            np.round(charge_kwh / batteries.capacity_kwh / DRIFT),
            batteries.min_soc,
            batteries.max_soc,
            batteries.efficiency,
            batteries.self_discharge,
            batteries.value,
            horizon.present.argmax(axis=0),
            horizon.present.sum(axis=0),
            np.round(horizon.charging_kw.mean(axis=0) / batteries.power_kw / _ALIKE_POWER),
            np.round(horizon.discharging_kw.mean(axis=0) / batteries.power_kw / _ALIKE_POWER),
        ]
    )


def _plan(scenario: Scenario, batteries: Batteries, horizon: _Horizon, charge_kwh: Floats) -> Outlook:
    hours, window, present = scenario.hours, horizon.window, horizon.present
    length, count = shape = present.shape
    cells = length * count
    import_ = scenario.tariff.import_price[window] / PRICE_SCALE
    export = scenario.tariff.export_price[window] / PRICE_SCALE
    price = max(np.abs(import_).max(), np.abs(export).max(), batteries.value.max()) or 1.0
    a = _SMOOTHING * price / batteries.power_kw
    program = Program(float(batteries.power_kw.mean()), price)

    # Costs are per hour, and charge is in kW-intervals, so that every coefficient is near 1.
    charging, discharging = (
        program.variables(cells, slope=np.tile(a, length), upper=most_kw.ravel()).reshape(shape)
        for most_kw in (horizon.charging_kw, horizon.discharging_kw)
    )
    full = batteries.capacity_kwh / hours
    worth = np.vstack([np.zeros((length - 1, count)), batteries.value]).ravel()
    lowest = np.where(present, batteries.min_soc * full, -np.inf).ravel()
    highest = np.where(present, batteries.max_soc * full, np.inf).ravel()
    charge = program.variables(cells, -worth, 0.0, lowest, highest).reshape(shape)
    rows = np.arange(cells).reshape(shape)
    kept = np.where(present, retention(batteries, hours), 1.0)
    carried = program.equal(
        (rows, charge, 1.0),
        (rows[1:], charge[:-1], -kept[1:]),
        (rows, charging, -batteries.efficiency),
        (rows, discharging, 1 / batteries.efficiency),
        to=np.concatenate([charge_kwh * kept[0] / hours, np.zeros(cells - count)]),
    )
    _meet_forecast(program, scenario, batteries, horizon, charging, discharging)

    solution = program.solve()
    if solution is None:
        raise SolverError("a battery loses more to self-discharge than its power can make up")
    return Outlook(
        first=window.start,
        valid=min(round(VALID_HOURS / hours), length),
        start_kwh=np.vstack([charge_kwh, solution.value[charge[:-1]] * hours]),
        power_kw=solution.value[discharging] - solution.value[charging],
        value=-solution.equal_price[carried].reshape(shape),
        a=a,
    )


def _meet_forecast(
    program: Program,
    scenario: Scenario,
    batteries: Batteries,
    horizon: _Horizon,
    charging: Ints,
    discharging: Ints,
) -> None:
    """Owners trade with their pool and pay the fee; each pool trades its balance with the supplier."""
    window, net_kw = horizon.window, horizon.net_kw
    import_ = scenario.tariff.import_price[window, None] / PRICE_SCALE
    export = scenario.tariff.export_price[window, None] / PRICE_SCALE
    design, members = DESIGNS[scenario.market.design], scenario.members
    # A fee as wide as the spread is the same as no local trade.
    fee = np.minimum(scenario.tariff.grid_fee / PRICE_SCALE if design.local else np.inf, import_ - export)
    owners, owner = np.unique(scenario.assets.member[batteries.asset], return_inverse=True)
    pool = members.community if design.by_community else np.zeros(len(members), dtype=np.int64)
    pools, owner_pool = np.unique(pool[owners], return_inverse=True)

    def block(cost: Floats, columns: int) -> Ints:
        costs = np.broadcast_to(cost, (len(import_), columns))
        return program.variables(costs.size, costs.ravel()).reshape(costs.shape)

    exports, imports = block(-export, len(pools)), block(import_ - fee, len(pools))
    rows = exports - exports[0, 0]
    program.equal(
        (rows, exports, 1.0),
        (rows, imports, -1.0),
        (rows[:, owner_pool[owner]], discharging, -1.0),
        (rows[:, owner_pool[owner]], charging, 1.0),
        to=(net_kw @ (pool[:, None] == pools)).ravel(),
    )
    if fee.any():
        bought = block(fee, len(owners))
        rows = bought - bought[0, 0]
        program.at_most(
            (rows, bought, -1.0),
            (rows[:, owner], discharging, -1.0),
            (rows[:, owner], charging, 1.0),
            limit=net_kw[:, owners].ravel(),
        )


def _other_assets_kw(scenario: Scenario, window: slice, price: Floats) -> Floats:
    """Each member's net power without batteries. Sun and wind run in full; the rest answer `price`."""
    assets = scenario.assets
    assert scenario.forecast_kw is not None
    full_kw = assets.signed(scenario.forecast_kw[window])
    least_kw = full_kw * (1 - assets.flex)
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted_kw = np.where(price == assets.b, 0.0, (price - assets.b) / assets.a)
    power_kw = np.clip(wanted_kw, np.minimum(full_kw, least_kw), np.maximum(full_kw, least_kw))
    power_kw = np.where(np.isin(assets.kind, (Kind.PV, Kind.WIND)), full_kw, power_kw)
    return scenario.net_kw(window, power_kw)
