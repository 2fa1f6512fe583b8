"""The battery study's page."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from gridsettle.battery import STANDARD_UNIT
from gridsettle.outputs.kit.axes import time_bins
from gridsettle.outputs.kit.charts import Series, bar_chart, line_chart
from gridsettle.outputs.kit.figures import count
from gridsettle.outputs.kit.page import render
from gridsettle.outputs.kit.svg import BLUE, GREY, ORANGE
from gridsettle.study.batteries.banks import TRADE
from gridsettle.study.batteries.result import BatteryStudy, avoids_shedding, last_step, years
from gridsettle.study.batteries.tables import OURS, OURS_TRADING, SITING_LOOP


def battery_report(study: BatteryStudy) -> str:
    steps = {
        method: study.batteries[study.batteries["method"] == method]
        for method in (SITING_LOOP, OURS, OURS_TRADING)
    }
    sites = {method: _at_last_step(study, study.sites, method) for method in (SITING_LOOP, OURS)}
    return render(
        "gridsettle.study",
        "batteries.html",
        setup=study.setup,
        unit=STANDARD_UNIT,
        years=years,
        siting=list(steps[SITING_LOOP].itertuples()),
        ours=list(steps[OURS].itertuples()),
        trading=list(steps[OURS_TRADING].itertuples())[1:],
        loop_sites=list(sites[SITING_LOOP].itertuples()),
        our_sites=list(sites[OURS].itertuples()),
        standby=bool((sites[OURS]["duty"] != TRADE).any()),
        avoids_shedding=avoids_shedding(study, OURS),
        step_charts=[_violations_chart(study, steps[SITING_LOOP]), _lack_chart(steps[OURS])],
        time_charts=_time_charts(study),
    )


def _at_last_step(study: BatteryStudy, table: pd.DataFrame, method: str) -> pd.DataFrame:
    return table[(table["method"] == method) & (table["step"] == last_step(study, method)["step"])]


def _violations_chart(study: BatteryStudy, steps: pd.DataFrame) -> Markup:
    found = study.violations[study.violations["method"] == SITING_LOOP]
    series = [
        Series(kind, rows.groupby("step")["intervals"].sum().reindex(steps["step"], fill_value=0))
        for kind, rows in found.groupby("kind")
    ] or [Series("violations", steps["violations"])]
    unit = "violations" if len(series) > 1 else series[0].label
    return bar_chart(
        "Siting loop", unit, [count(units, "unit") for units in steps["units"]], series, places=0
    )


def _lack_chart(steps: pd.DataFrame) -> Markup:
    series = [Series("shed", steps["shed_kwh"]), Series("curtailed", steps["curtailed_kwh"])]
    return bar_chart("Ours", "kWh cut by the DSO", [count(units, "unit") for units in steps["units"]], series)


def _time_charts(study: BatteryStudy) -> list[Markup]:
    setup, grid = study.setup, study.grid
    bins = time_bins(setup.starts, setup.minutes, setup.timezone)
    runs = [
        ("no batteries, no DSO", grid[(grid["method"] == SITING_LOOP) & (grid["step"] == 0)], GREY),
        ("siting loop", _at_last_step(study, grid, SITING_LOOP), ORANGE),
        ("ours", _at_last_step(study, grid, OURS), BLUE),
    ]
    charts = []
    for (title, unit, column, gather), limit in zip(
        (
            ("Lowest voltage", "p.u.", "min_voltage_pu", bins.min),
            ("Highest voltage", "p.u.", "max_voltage_pu", bins.max),
            ("Highest loading", "%", "max_loading_percent", bins.max),
        ),
        setup.limits,
        strict=True,
    ):
        series = [Series(label, gather(rows[column]), colour) for label, rows, colour in runs]
        limits = [("limit", limit)] if np.isfinite(limit) else []
        charts.append(line_chart(title, unit, bins.axis, series, limits=limits, zero=unit == "%"))
    power = [Series(label, bins.mean(rows["battery_kw"]), colour) for label, rows, colour in runs[1:]]
    return [*charts, line_chart("New batteries' power", "kW, positive discharges", bins.axis, power)]
