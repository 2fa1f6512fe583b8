"""Banks of standard units, put behind members' meters."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from gridsettle.battery import STANDARD_UNIT
from gridsettle.model import Assets, Batteries, Kind, Scenario
from gridsettle.units import PRICE_SCALE

TRADE, FULL, EMPTY = "trade", "stay full", "stay empty"
START_SOC = {TRADE: STANDARD_UNIT.start_soc, FULL: STANDARD_UNIT.max_soc, EMPTY: STANDARD_UNIT.min_soc}
"""A standby bank starts where the day before would have left it."""
_MARGIN = 0.02  # how far outside the supplier's prices a standby bid lies, as a share of them

_Columns = TypeVar("_Columns", Assets, Batteries)


@dataclass(frozen=True)
class Bank:
    member: int
    duty: str
    units: int


Banks = tuple[Bank, ...]


def combined(banks: Iterable[Bank]) -> Banks:
    """One bank for each member and duty that has any units."""
    units = Counter[tuple[int, str]]()
    for bank in banks:
        units[bank.member, bank.duty] += bank.units
    return tuple(Bank(member, duty, count) for (member, duty), count in sorted(units.items()) if count)


def unit_count(banks: Banks) -> int:
    return sum(bank.units for bank in banks)


def stored_value(scenario: Scenario, duty: str) -> float:
    """The `value` in assets.csv that makes a battery keep to its duty under the `fixed` strategy.

    One that stays full offers more than the dearest import, so it charges whenever the grid allows and sells
    only when the DSO makes it. One that stays empty asks less than the lowest export price, but more than
    nothing, so that the DSO would rather fill it than curtail. nan leaves a trading battery to its strategy.
    """
    tariff, efficiency = scenario.tariff, STANDARD_UNIT.efficiency
    if duty == TRADE:
        return np.nan
    dearest = max(int(tariff.import_price.max()), 1) / PRICE_SCALE
    if duty == FULL:
        return round(dearest * (1 + _MARGIN) / efficiency, 6)
    paid = tariff.export_price[tariff.export_price > 0]
    cheapest = int(paid.min()) / PRICE_SCALE if len(paid) else _MARGIN * dearest
    return round(cheapest * (1 - _MARGIN) * efficiency, 6)


def with_banks(scenario: Scenario, banks: Banks, policy: str) -> Scenario:
    """The banks come after the scenario's own assets, which so keep their indexes."""
    assert scenario.forecast_kw is not None and scenario.grid is not None
    assets, count, unit = scenario.assets, len(banks), STANDARD_UNIT
    units = np.array([bank.units for bank in banks], dtype=float)
    batteries = _extended(
        assets.batteries,
        count,
        asset=len(assets) + np.arange(count),
        power_kw=units * unit.power_kw,
        capacity_kwh=units * unit.capacity_kwh,
        min_soc=unit.min_soc,
        max_soc=unit.max_soc,
        start_soc=[START_SOC[bank.duty] for bank in banks],
        efficiency=unit.efficiency,
        self_discharge=unit.self_discharge,
        value=[stored_value(scenario, bank.duty) for bank in banks],
    )
    assets = _extended(
        replace(
            assets,
            name=assets.name
            + tuple(f"{scenario.members.name[bank.member]} bank ({bank.duty})" for bank in banks),
            batteries=batteries,
        ),
        count,
        member=[bank.member for bank in banks],
        kind=Kind.BATTERY,
        flex=1.0,
        reserve_b=np.nan,
        rated_kw=np.nan,
    )
    standby = any(bank.duty != TRADE for bank in banks)
    return replace(
        scenario,
        assets=assets,
        forecast_kw=np.pad(scenario.forecast_kw, ((0, 0), (0, count))),
        market=replace(scenario.market, battery_strategy="fixed") if standby else scenario.market,
        grid=replace(scenario.grid, policy=policy),
    )


def _extended(table: _Columns, count: int, **added: object) -> _Columns:
    """With `count` more entries in each array: the values given, or else zeros."""
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    for name, column in columns.items():
        if isinstance(column, np.ndarray):
            columns[name] = np.append(column, np.full(count, added.get(name, 0), dtype=column.dtype))
    return type(table)(**columns)
