"""Flygare's study of the dynamic price function."""

import logging
from collections.abc import Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.model import RewardRules
from gridsettle.study.checks import check_range, distinct
from gridsettle.study.reward import tables
from gridsettle.study.reward.generated import Site
from gridsettle.study.reward.households import DEFAULT_KWP, Households, generated_households, households_of
from gridsettle.study.reward.result import RewardSetup, RewardStudy, leading_share
from gridsettle.study.reward.sweep import Swept, batches, sweep
from gridsettle.study.reward.terms import terms_for
from gridsettle.study.scenarios import ScenarioSource, opened, period_years
from gridsettle.study.workers import open_workers
from gridsettle.units import Ints

_HOUSEHOLDS = 250
_ANNUAL_KWH = 8500.0  # the mean Swedish dwelling's, in ODYSSEE-MURE's figures of November 2025
_OTHER_Z = (1.0, 10.0, 100.0, 1000.0)
_MOST_SHARES = 250

log = logging.getLogger(__name__)


def reward_study(
    scenario: ScenarioSource | None = None,
    *,
    prices: Sequence[str | PathLike[str]] = (),
    zone: str | None = None,
    z: Sequence[float] | None = None,
    budget: float | None = None,
    fixed_rates: Sequence[float] | None = None,
    retail_price: float | None = None,
    storage_kwh: float = 10.0,
    storage_kw: float = 5.0,
    households: int | None = None,
    annual_kwh: float | None = None,
    area: str | None = None,
    kwp: float | None = None,
    latitude: float = 59.96,
    longitude: float = 17.57,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> RewardStudy:
    """Sweep the share of prosumers in one area, for all six cases, without and with a pooled battery.

    With no `scenario`, a year of `households` (250) is generated, each using about `annual_kwh` (8,500) and
    having `kwp` (10) of PV as a prosumer. `prices` are spot price files, which set q. The first price year
    and the first `z` are the main ones. `budget` is for a year. The storage is for each prosumer.
    """
    z = None if z is None else distinct("z", z, 1e-6)
    fixed_rates = None if fixed_rates is None else distinct("a fixed rate", fixed_rates, 0)
    for name, value in (("the storage's kWh", storage_kwh), ("the storage's kW", storage_kw), ("kwp", kwp)):
        check_range(name, value, 0.001)
    check_range("the budget", budget, 0.01)
    check_range("the retail price", retail_price, 0)
    check_range("households", households, 1, 5000)
    check_range("the annual kWh", annual_kwh, 1)
    check_range("the latitude", latitude, -90, 90)
    check_range("the longitude", longitude, -180, 180)
    check_range("the seed", seed, 0)
    if scenario is not None and (households or annual_kwh):
        raise GridsettleError("the number of households and their annual kWh come from the scenario")
    if scenario is None and area is not None:
        raise GridsettleError("an area can only be chosen from a scenario")
    files = [Path(file) for file in ([prices] if isinstance(prices, str | PathLike) else prices)]

    with open_workers(jobs, scheduler) as workers:
        own, site = None if scenario is None else opened(scenario), Site(latitude, longitude)
        if own is None:
            homes = generated_households(
                households or _HOUSEHOLDS, annual_kwh or _ANNUAL_KWH, kwp or DEFAULT_KWP, site, seed
            )
        else:
            homes = households_of(own, area, kwp, site, seed)
        terms = terms_for(homes, own, files, zone, fixed_rates, retail_price)
        years = period_years(len(homes.starts), homes.minutes)
        notes = homes.notes + (
            () if years == 1 else ("The period is not a year, so it gets its part of the budget.",)
        )
        for note in (*notes, *(f"Price year {year.name}: {year.source}." for year in terms.years)):
            log.info("%s", note)

        case, own_z = (own.reward.case, own.reward.z) if own else (RewardRules.case, RewardRules.z)
        z, counts = z or distinct("z", (own_z, *_OTHER_Z), 0), _prosumer_counts(homes)
        work = list(batches(homes, counts, (storage_kwh, storage_kw), z, terms.q))
        swept = _joined(workers.map(sweep, work, "share group"))

    count = homes.load_kw.shape[1]
    share_today = homes.prosumers_today / count if homes.prosumers_today else None
    area_table = tables.area_table(homes, counts, swept, storage_kwh)
    sensitivity = tables.sensitivity_table(area_table, swept, z, terms)
    best = tables.best_table(sensitivity, area_table)
    if budget is None:
        # What the highest fixed rate would cost.
        row = area_table[area_table["share"] == leading_share(best, case, share_today)].iloc[0]
        budget = round(max(terms.fixed_rates) * row["mean_fed_in_kwh"] * row["prosumers"] / years, 2)
    main = (sensitivity["price_year"] == terms.years[0].name) & (sensitivity["z"] == z[0])
    return RewardStudy(
        reward=sensitivity[main].drop(columns=["price_year", "z"]).reset_index(drop=True),
        sensitivity=sensitivity,
        best=best,
        comparison=tables.comparison_table(homes, area_table, swept, terms),
        area=area_table,
        budget=tables.budget_table(area_table, swept, budget * years),
        setup=RewardSetup(
            name=homes.name,
            currency=terms.currency,
            households=count,
            days=len(homes.starts) * homes.minutes / 1440,
            case=case,
            z=z[0],
            storage_kwh=storage_kwh,
            storage_kw=storage_kw,
            retail_price=terms.retail_price,
            yearly_budget=budget,
            share_today=share_today,
            price_sources=tuple((year.name, year.source) for year in terms.years),
            notes=notes + (own.notices if own else ()),
            credit=own.credit if own else "",
            files=(*files, *(own.files if own else ())),
        ),
    )


def _prosumer_counts(homes: Households) -> Ints:
    """Every number, or in a large area evenly spaced ones and today's."""
    count = homes.load_kw.shape[1]
    spaced = np.ceil(np.arange(1, _MOST_SHARES + 1) * count / _MOST_SHARES).astype(np.int64)
    return np.union1d(spaced, [homes.prosumers_today or count])


def _joined(parts: list[Swept]) -> Swept:
    return Swept(
        *(np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(Swept))
    )
