"""Barbosa's siting loop, beside a placement in which batteries obey the grid."""

import logging
from dataclasses import fields, replace

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.model import Kind, Scenario
from gridsettle.scenario import load_scenario
from gridsettle.sources import EXAMPLES
from gridsettle.study.batteries import tables
from gridsettle.study.batteries.placement import placement
from gridsettle.study.batteries.result import BatterySetup, BatteryStudy
from gridsettle.study.batteries.run_once import Case, Run, run_once
from gridsettle.study.batteries.sites import sites_of
from gridsettle.study.batteries.siting_loop import siting_loop
from gridsettle.study.checks import check_range
from gridsettle.study.grid_files import GridFiles, grid_files
from gridsettle.study.scenarios import NO_BATTERIES, ScenarioSource, as_scheduled, noted, opened, scaled
from gridsettle.study.totals import closing_price
from gridsettle.study.workers import Workers, open_workers
from gridsettle.units import PRICE_SCALE

_LOAD_FACTORS = ((1,), *(range(first, first + 4) for first in range(2, 30, 4)))  # each group runs at once
_LOST_LOAD_FACTOR = 10  # times the mean import price

log = logging.getLogger(__name__)


def battery_study(
    scenario: ScenarioSource | None = None,
    *,
    load_factor: float | None = None,
    battery_price: float = 400.0,
    lost_load_price: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> BatteryStudy:
    """Site standard units on a scenario's grid, by the dissertation's loop and by ours.

    With no `load_factor`, a grid that holds has its loads raised in whole steps until it breaks a limit.
    `battery_price` is per kWh of capacity, and `lost_load_price` per kWh shed, in the scenario's currency.
    """
    check_range("the load factor", load_factor, 0, 1000)
    check_range("the battery price", battery_price, 0.01)
    check_range("the lost-load price", lost_load_price, 0)
    with open_workers(jobs, scheduler) as workers:
        own = _example() if scenario is None else opened(scenario)
        if own.grid is None:
            raise GridsettleError("batteries are sited on a grid, and the scenario has no [grid]")
        files = grid_files(own, workers)
        network = files.dso(own).engine.network
        own, sites = as_scheduled(own), sites_of(own, network)
        load_factor, unchecked = _stressed(own, files, load_factor, workers)
        log.info("at %g × the load, with no DSO: %s", load_factor, unchecked.text())
        loop = siting_loop(unchecked, sites, workers)
        (secured,) = workers.map(run_once, [replace(unchecked.case, policy="optimal")])
        log.info("ours: %s", secured.text())
        ours, trading = placement(secured, sites, workers)

    runs = {tables.SITING_LOOP: loop, tables.OURS: ours}
    if trading is not None:
        runs[tables.OURS_TRADING] = [secured, trading]
    if any(ours[-1].lack):
        own = noted(
            own, "ours stops short: it found no more units that would reduce what the grid still lacks"
        )
    if lost_load_price is None:
        lost_load_price = round(
            _LOST_LOAD_FACTOR * abs(float(own.tariff.import_price.mean())) / PRICE_SCALE, 6
        )
    rated = network.max_loading_percent[np.isfinite(network.max_loading_percent)]
    return BatteryStudy(
        batteries=tables.batteries_table(runs, sites, battery_price, lost_load_price),
        sites=tables.sites_table(runs, own),
        violations=tables.violations_table(runs, network),
        grid=tables.grid_table(runs, own),
        setup=BatterySetup(
            name=own.name,
            currency=own.currency,
            timezone=own.timezone,
            starts=own.starts,
            minutes=own.minutes,
            strategy=own.market.battery_strategy,
            load_factor=load_factor,
            battery_price=battery_price,
            lost_load_price=lost_load_price,
            closing_price=unchecked.case.closing_price,
            limits=(network.min_voltage_pu.min(), network.max_voltage_pu.max(), max(rated, default=np.nan)),
            notes=own.notices,
            credit=own.credit,
            files=own.files,
        ),
    )


def _stressed(
    scenario: Scenario, files: GridFiles, load_factor: float | None, workers: Workers
) -> tuple[float, Run]:
    """The load factor, and the run at it with no new batteries and a DSO that only reports."""
    for factors in _LOAD_FACTORS if load_factor is None else ((load_factor,),):
        raised = [scaled(scenario, [Kind.LOAD], factor) for factor in factors]
        runs = workers.map(run_once, [Case(each, files, closing_price(each), "check") for each in raised])
        for factor, run in zip(factors, runs, strict=True):
            if run.totals.infeasible_intervals or load_factor is not None:
                return float(factor), run
        log.info("at %g × the load the grid holds", factors[-1])
    raise GridsettleError(f"the grid holds even at {factor:g} times the load; give a load factor to study")


def _example() -> Scenario:
    scenario = load_scenario(EXAMPLES / "village")
    assets, kept = scenario.assets, scenario.assets.kind != Kind.BATTERY
    assert scenario.forecast_kw is not None and scenario.actual_kw is not None
    columns = {each.name: getattr(assets, each.name) for each in fields(assets)}
    arrays = {name: column[kept] for name, column in columns.items() if isinstance(column, np.ndarray)}
    names = tuple(np.array(assets.name)[kept].tolist())
    scenario = replace(
        scenario,
        assets=replace(assets, name=names, batteries=NO_BATTERIES, **arrays),
        forecast_kw=scenario.forecast_kw[:, kept],
        actual_kw=scenario.actual_kw[:, kept],
    )
    return noted(scenario, "the village's own batteries are taken out, so that there is something to site")
