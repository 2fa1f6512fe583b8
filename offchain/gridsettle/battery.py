"""A battery's physics, and its bid for a given value of stored energy."""

from dataclasses import dataclass

import numpy as np

from gridsettle.model import Batteries, Scenario
from gridsettle.units import PRICE_SCALE, Bools, Floats


@dataclass(frozen=True)
class Unit:
    power_kw: float
    capacity_kwh: float
    min_soc: float
    max_soc: float
    start_soc: float
    efficiency: float
    self_discharge: float


STANDARD_UNIT = Unit(2.56, 10.24, 0.2, 0.8, 0.5, 0.96, 1.72e-5)
"""The unit of Barbosa's dissertation. Banks are whole units."""


@dataclass(frozen=True)
class Offer:
    """The cost terms of each battery's bid."""

    a: Floats
    b: Floats
    spread: Floats


def retention(batteries: Batteries, hours: float) -> Floats:
    return (1 - batteries.self_discharge) ** hours


def power_range(batteries: Batteries, charge_kwh: Floats, hours: float) -> tuple[Floats, Floats]:
    """The power that keeps the charge within its limits. An empty battery must top up its self-discharge."""
    kept_kwh = charge_kwh * retention(batteries, hours)
    low_kw, high_kw = (
        _power_for(batteries, soc * batteries.capacity_kwh - kept_kwh, hours)
        for soc in (batteries.max_soc, batteries.min_soc)
    )
    return np.clip(low_kw, -batteries.power_kw, batteries.power_kw), np.clip(
        high_kw, -batteries.power_kw, batteries.power_kw
    )


def charge_after(batteries: Batteries, charge_kwh: Floats, power_kw: Floats, hours: float) -> Floats:
    """One net power for the interval, so a battery never charges and discharges in the same one."""
    stored_kw = np.where(power_kw < 0, -power_kw * batteries.efficiency, -power_kw / batteries.efficiency)
    return charge_kwh * retention(batteries, hours) + stored_kw * hours


def fixed_values(scenario: Scenario) -> Floats:
    """What a stored kWh is worth to each battery's owner, when no plan says otherwise."""
    tariff, value = scenario.tariff, scenario.assets.batteries.value
    middle = (tariff.import_price.mean() + tariff.export_price.mean()) / 2 / PRICE_SCALE
    return np.where(np.isnan(value), max(float(middle), 0.0), value)


def offer(batteries: Batteries, value: Floats, a: Floats, charging: Bools) -> Offer:
    """Buy below value × efficiency and sell above value / efficiency.

    A negative value turns these round, which would pay a battery to do both at once. It then bids the
    one price for the direction in `charging`.
    """
    buy, sell = value * batteries.efficiency, value / batteries.efficiency
    b = np.where(value >= 0, (buy + sell) / 2, np.where(charging, buy, sell))
    return Offer(a, b, np.maximum(sell - buy, 0.0) / 2)


def _power_for(batteries: Batteries, gain_kwh: Floats, hours: float) -> Floats:
    return -np.where(gain_kwh > 0, gain_kwh / batteries.efficiency, gain_kwh * batteries.efficiency) / hours
