"""The reward's `a` in a live market: from the seven days before, and the forecast until there are seven."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gridsettle.peaks import reward_widths
from gridsettle.reward import fixed_width, width
from gridsettle.settlement import Readings, Schedule
from gridsettle.units import sum_by
from gridsettle_oracle.live.community import Setting
from gridsettle_oracle.live.database import Database

SCHEMA = """
CREATE TABLE totals (
    start INTEGER NOT NULL,
    area TEXT NOT NULL,
    consumed_wh INTEGER NOT NULL,
    produced_wh INTEGER NOT NULL,
    PRIMARY KEY (start, area)
) WITHOUT ROWID;
"""

_WEEK_S = 7 * 86_400


def note_totals(
    database: Database, area_names: tuple[str, ...], schedule: Schedule, readings: Readings
) -> None:
    """From the readings that the DSO has just signed."""
    if len(area_names) != len(schedule.a):  # the areas have been redrawn since
        return
    sides = [
        sum_by(schedule.area, np.maximum(sign * readings.net_wh, 0), len(area_names)) for sign in (-1, 1)
    ]
    rows = [(schedule.start, *area) for area in zip(area_names, *sides, strict=True)]
    database.run_each("REPLACE INTO totals VALUES (?, ?, ?, ?)", rows)


def widths(database: Database, setting: Setting, start: int) -> tuple[int, ...]:
    scenario = setting.scenario
    rules, areas = scenario.reward, scenario.members.area_names
    if rules.a is not None:
        return (fixed_width(rules.a),) * len(areas)
    first = database.value("SELECT min(start) FROM totals")
    if (first is None or first > start - _WEEK_S) and len(scenario.starts):
        return _expected(setting)
    rows = database.run(
        "SELECT area, max(consumed_wh), max(produced_wh) FROM totals "
        "WHERE start >= ? AND start < ? GROUP BY area",
        *(start - _WEEK_S, start),
    )
    peaks_kw = {area: [wh / (1000 * scenario.hours) for wh in peaks_wh] for area, *peaks_wh in rows}
    return tuple(width(rules.case, rules.z, *peaks_kw.get(area, [0.0, 0.0])) for area in areas)


@lru_cache(maxsize=1)
def _expected(setting: Setting) -> tuple[int, ...]:
    """A scenario with no forecast has its meters stand in for one."""
    scenario = setting.scenario
    if scenario.forecast_kw is not None:
        scenario = replace(scenario, metered=None, actual_kw=None)
    return reward_widths(scenario)
