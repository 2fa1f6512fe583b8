"""The intervals of a new scenario, and sunshine for sources that bring none."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridsettle.units import Floats, Ints

MINUTES = 15
STEP = 60 * MINUTES
MIDSUMMER = date(2025, 6, 21)
_LATITUDE = np.radians(50.0)


def local_days(first: date, days: int, timezone: str) -> Ints:
    """The starts of the intervals in whole local days, which have 92 or 100 when the clocks change."""
    begin, end = (datetime.combine(first + timedelta(day), time(), ZoneInfo(timezone)) for day in (0, days))
    return np.arange(int(begin.timestamp()), int(end.timestamp()), STEP)


def day_of_year(starts: Ints) -> Ints:
    """Counted from 0, in UTC."""
    days = starts.astype("datetime64[s]").astype("datetime64[D]")
    return (days - days.astype("datetime64[Y]")).astype(np.int64)


def clear_sky(starts: Ints) -> Floats:
    """PV output as a share of its rating: it follows the sine of the sun's height at 50° N, 0° E."""
    tilt = np.radians(23.45)
    declination = tilt * np.sin(2 * np.pi * (285 + day_of_year(starts)) / 365)  # Cooper's formula
    hour_angle = 2 * np.pi * ((starts + STEP / 2) % 86400 / 86400 - 0.5)
    height = np.sin(_LATITUDE) * np.sin(declination)
    height += np.cos(_LATITUDE) * np.cos(declination) * np.cos(hour_angle)
    return np.maximum(height, 0.0) / np.cos(_LATITUDE - tilt)
