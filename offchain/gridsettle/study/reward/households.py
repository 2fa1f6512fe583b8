"""The area that the reward study sweeps: what each household uses, and what it would make as a prosumer."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridsettle.errors import GridsettleError
from gridsettle.files.wording import counted, listed, quoted
from gridsettle.model import Kind, Scenario
from gridsettle.study.reward.generated import Site, household_loads_kw, pv_kw_per_kwp
from gridsettle.study.scenarios import SUN_AND_WIND, from_meters
from gridsettle.units import Floats, Ints

YEAR = 2018
TIMEZONE = "Europe/Stockholm"
DEFAULT_KWP = 10.0


@dataclass(frozen=True)
class Households:
    """Intervals × households, in the order in which they become prosumers."""

    name: str
    starts: Ints
    minutes: int
    timezone: str
    load_kw: Floats
    output_kw: Floats
    prosumers_today: int | None  # None where the households are generated
    notes: tuple[str, ...]


def generated_households(count: int, annual_kwh: float, kwp: float, site: Site, seed: int) -> Households:
    year = pd.date_range(str(YEAR), str(YEAR + 1), freq="15min", tz=TIMEZONE, inclusive="left")
    starts = year.as_unit("s").asi8
    loads = (
        f"The loads are generated, not measured: BDEW's H25 household profile from demandlib, varied at "
        f"random (seed {seed}) for each household, with a mean of {annual_kwh:,.0f} kWh a year."
    )
    return Households(
        name=counted(count, "generated household"),
        starts=starts,
        minutes=15,
        timezone=TIMEZONE,
        load_kw=household_loads_kw(starts, TIMEZONE, count, annual_kwh, seed),
        output_kw=kwp * pv_kw_per_kwp(starts, 15, site, count, seed),
        prosumers_today=None,
        notes=(loads, f"Each prosumer has {_generated_pv(kwp, site, seed)}."),
    )


def households_of(
    scenario: Scenario, area: str | None, kwp: float | None, site: Site, seed: int
) -> Households:
    """One area's members. Those with sun or wind come first, and the others follow in a seeded order."""
    members = scenario.members
    inside, notes = _area(scenario, area)
    load_kw, output_kw = (series[:, inside] for series in _member_series(scenario, notes))
    has_output = output_kw.max(axis=0) > 0
    shuffled = np.random.default_rng([seed, 3]).permutation(len(inside))
    order = shuffled[np.argsort(~has_output[shuffled], kind="stable")]
    order = order[(has_output | load_kw.any(axis=0))[order]]
    if not load_kw.any():
        raise GridsettleError("nobody in the area consumes anything, so its reward is always 0")
    load_kw, output_kw, today = load_kw[:, order], output_kw[:, order], int(has_output.sum())

    if today < len(order):
        if today and kwp is None:
            added_kw = output_kw[:, :today].mean(axis=1, keepdims=True)
            notes.append(f"Each new prosumer has the mean output of today's {today:,}.")
        else:
            kwp = kwp or DEFAULT_KWP
            added_kw = kwp * pv_kw_per_kwp(scenario.starts, scenario.minutes, site, len(order) - today, seed)
            notes.append(f"Each new prosumer has {_generated_pv(kwp, site, seed)}.")
        output_kw[:, today:] = added_kw * members.active(scenario.starts[:, None])[:, inside[order[today:]]]
    return Households(
        scenario.name,
        scenario.starts,
        scenario.minutes,
        scenario.timezone,
        load_kw,
        output_kw,
        today,
        tuple(notes),
    )


def _generated_pv(kwp: float, site: Site, seed: int) -> str:
    return (
        f"{kwp:g} kWp of generated PV: pvlib at latitude {site.latitude:g} and longitude {site.longitude:g}, "
        f"under random clouds (seed {seed}), at a tilt of 15° to 45°, facing from east to west"
    )


def _area(scenario: Scenario, name: str | None) -> tuple[Ints, list[str]]:
    """The members of the named area, or of the largest. Each area has a reward rate of its own."""
    names, area = scenario.members.area_names, scenario.members.area
    if name is not None and name not in names:
        raise GridsettleError(
            f"there is no area {quoted(name)}; the scenario has {listed(map(quoted, names))}"
        )
    index = int(np.bincount(area).argmax()) if name is None else names.index(name)
    notes = (
        [f"Of the scenario's {len(names)} areas, this is {quoted(names[index])}."] if len(names) > 1 else []
    )
    return np.flatnonzero(area == index), notes


def _member_series(scenario: Scenario, notes: list[str]) -> tuple[Floats, Floats]:
    """Each member's load and its sun and wind: actual, or else forecast, or else metered."""
    if scenario.forecast_kw is None:
        scenario = from_meters(scenario)
        notes.append("Meters show only import and export, which stand in for each member's load and output.")
    assets, members = scenario.assets, scenario.members
    power_kw = scenario.forecast_kw if scenario.actual_kw is None else scenario.actual_kw
    assert power_kw is not None
    idle = (assets.kind == Kind.BATTERY) | ((assets.kind == Kind.THERMAL) & power_kw.any(axis=0))
    if idle.any():
        notes.append(f"Batteries and thermal plants are left out: {counted(int(idle.sum()), 'asset')}.")

    def by_member(*kinds: Kind) -> Floats:
        chosen, total_kw = np.isin(assets.kind, kinds), np.zeros((len(members), len(power_kw)))
        np.add.at(total_kw, assets.member[chosen], power_kw[:, chosen].T)
        return total_kw.T * members.active(scenario.starts[:, None])

    return by_member(Kind.LOAD), by_member(*SUN_AND_WIND)
