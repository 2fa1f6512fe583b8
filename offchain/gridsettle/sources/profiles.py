"""Profiles in SimBench's layout: `net.profiles` holds factors, and each element names its column."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from gridsettle.errors import InputError
from gridsettle.grid.engines.pandapower_file import Net
from gridsettle.sources.days import MIDSUMMER, clear_sky, local_days
from gridsettle.sources.options import Options
from gridsettle.units import Floats, Ints

_TIMEZONE = "Europe/Berlin"


@dataclass(frozen=True)
class Profiles:
    timezone: str
    starts: Ints
    factors: dict[str, Floats]  # by column name, for each interval

    def sun(self) -> Floats:
        """The mean of the grid's own PV profiles, so that added PV has the same weather."""
        own = [factor for name, factor in self.factors.items() if name.startswith("PV")]
        return np.mean(own, axis=0) if own else clear_sky(self.starts)


def read_profiles(source: str, net: Net, options: Options) -> Profiles:
    """The factors for the days asked for. There are none in a grid without profiles."""
    tables = [table for table in net.get("profiles", {}).values() if table is not None and table.shape[1] > 1]
    if not tables:
        return Profiles("UTC", local_days(options.start or MIDSUMMER, options.days, "UTC"), {})
    stamps = [_stamps(source, table) for table in tables]
    first, last = stamps[0].min().date(), stamps[0].max().date()
    midsummer = date(first.year, MIDSUMMER.month, MIDSUMMER.day)
    start = options.start or (midsummer if first <= midsummer <= last else first)
    starts, factors = local_days(start, options.days, _TIMEZONE), {}
    for table, times in zip(tables, stamps, strict=True):
        rows = pd.Index(times.as_unit("s").asi8).get_indexer(starts)
        if (rows < 0).any():
            raise InputError(
                source,
                f"its profiles run from {first} to {last}, and lack some quarter-hours of "
                f"--start {start} --days {options.days}",
            )
        for name, column in table.drop(columns="time").iloc[rows].items():
            factors[str(name)] = pd.to_numeric(column, errors="coerce").to_numpy(float)
    return Profiles(_TIMEZONE, starts, factors)


def _stamps(source: str, table: pd.DataFrame) -> pd.DatetimeIndex:
    """SimBench stamps are German clock time: they skip an hour in March and repeat one in October."""
    try:
        naive = pd.DatetimeIndex(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M"))
        stamps = naive.tz_localize(_TIMEZONE, ambiguous="infer")
    except Exception as error:  # the classes for clock changes differ between versions of pandas
        cause = "its profiles need a column time in German clock time, like 20.05.2016 13:00"
        raise InputError(source, cause) from error
    if stamps.hasnans or not stamps.is_unique:
        raise InputError(source, "a time in its profiles is empty or repeated")
    return stamps
