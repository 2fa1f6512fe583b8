"""Clearing with the power flow in the loop."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from benchmarks.baselines import pair_form, runpp_on
from benchmarks.timing import Figure, duration, gridsettle, median_seconds
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle.sources import EXAMPLES

YEAR_GRID = "1-LV-rural3--2-sw"
SAMPLES = 96


def tdf_day(_: Path) -> Iterator[Figure]:
    """The baseline repeats only each round's clearing and power flow: no tracing, planning or billing."""
    scenario = load_scenario(EXAMPLES / "village")
    assert scenario.grid is not None
    scenario = replace(scenario, grid=replace(scenario.grid, policy="tdf"))
    dso = Period(scenario).dso
    plans = [result.plan for result in Period(scenario, dso).results()]
    ours = median_seconds(lambda: list(Period(scenario, dso).results()))

    runpp = runpp_on(scenario)
    start = time.perf_counter()
    for plan in plans:
        assert plan.grid is not None
        for _round in plan.grid.rounds:
            pair_form(plan.inputs.market, plan.inputs.bids.within(plan.inputs.limits))
            runpp(plan.inputs.bids, plan.clearing.power_kw)
    theirs = time.perf_counter() - start
    measured = f"{duration(ours)}, {theirs / ours:.0f}× faster"
    yield Figure("The demo day with `tdf`", measured, duration(theirs), "30×", theirs / ours >= 30)


def year(folder: Path) -> Iterator[Figure]:
    for name, days in (("year", "366"), ("tenth", "37")):
        gridsettle("init", folder / name, "--from", YEAR_GRID, "--start", "2016-01-01", "--days", days)
    scenario = load_scenario(folder / "year")
    runpp = runpp_on(scenario)
    plans = [result.plan for result in islice(Period(scenario).results(), SAMPLES)]
    start = time.perf_counter()
    for plan in plans:
        runpp(plan.inputs.bids, plan.clearing.power_kw)
    theirs = (time.perf_counter() - start) / SAMPLES * len(scenario.starts)

    for work, flags in (("`clear --no-statements`", ["--no-statements"]), ("`clear`", [])):
        ours = gridsettle("clear", folder / "year", "--out", folder / "out", *flags)
        ratio = theirs / ours.seconds
        met = ratio >= 30 and ours.megabytes < 1000
        yield Figure(
            f"{work}, a year of `{YEAR_GRID}`",
            f"{ours}, {ratio:.0f}× faster",
            duration(theirs),
            "30×; 1 GB",
            met,
        )
    yield Figure(
        "`clear`, its first 37 days", str(gridsettle("clear", folder / "tenth", "--out", folder / "out"))
    )
