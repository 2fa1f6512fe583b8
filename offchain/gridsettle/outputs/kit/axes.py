"""Where values lie along a chart, and round ticks for them."""

import math
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from gridsettle.outputs.kit.figures import number
from gridsettle.units import Floats, Ints

MOST_TICKS = 9
MOST_BINS = 800
_HOUR, _DAY = 3600, 86400


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    ticks: tuple[tuple[float, str], ...]

    def share(self, values: ArrayLike) -> Floats:
        """0 at `low` and 1 at `high`."""
        return (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)


@dataclass(frozen=True)
class Axis:
    """A chart's horizontal axis. Value i holds from left[i] to right[i], which are equal for a point."""

    left: Floats
    right: Floats
    scale: Scale
    title: str


@dataclass(frozen=True)
class Bins:
    """Intervals gathered into few enough local hours, days or months to draw."""

    name: str  # interval | hour | day | month
    first: Ints  # each bin's first interval
    axis: Axis

    def sum(self, values: ArrayLike) -> Floats:
        return np.add.reduceat(np.nan_to_num(np.asarray(values, dtype=float)), self.first)

    def mean(self, values: ArrayLike, weights: ArrayLike = 1.0) -> Floats:
        """Leaves out nan, and is nan where a bin has no weight."""
        floats = np.asarray(values, dtype=float)
        weight = np.where(np.isnan(floats), 0.0, weights)
        total = self.sum(weight)
        return self.sum(floats * weight) / np.where(total > 0, total, np.nan)

    def max(self, values: ArrayLike) -> Floats:
        return np.fmax.reduceat(np.asarray(values, dtype=float), self.first)

    def min(self, values: ArrayLike) -> Floats:
        return np.fmin.reduceat(np.asarray(values, dtype=float), self.first)


def value_scale(values: ArrayLike, *, zero: bool = True) -> Scale:
    """A range that holds every finite value, and ends on multiples of 1, 2 or 5 times a power of ten."""
    floats = np.asarray(values, dtype=float).ravel()
    finite = np.append(floats[np.isfinite(floats)], [0.0] if zero else [])
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    if high - low <= 1e-9 * max(abs(low), abs(high), 1e-3):
        low, high = (low - abs(low) / 20, high + abs(high) / 20) if abs(high) > 1e-9 else (0.0, 1.0)
    power = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) <= 6.000001)
    marks = [step * k for k in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]
    largest = max(-marks[0], marks[-1])
    return Scale(marks[0], marks[-1], tuple((mark, _tick_text(mark, step, largest)) for mark in marks))


def number_axis(values: ArrayLike, title: str) -> Axis:
    """One point at each of the rising `values`."""
    points = np.asarray(values, dtype=float)
    scale = value_scale(points, zero=False)
    if np.all(points % 1 == 0) and len(points) > 1:  # counts: no fractions, and no round 0 before round 1
        marks = [(mark, text) for mark, text in scale.ticks if points[0] <= round(mark, 9) <= points[-1]]
        whole = tuple((mark, text.removesuffix(".0")) for mark, text in marks if round(mark, 9) % 1 == 0)
        scale = Scale(points[0], points[-1], whole)
    return Axis(points, points, scale, title)


def time_axis(starts: Ints, ends: Ints, timezone: str) -> Axis:
    """One step from each start to its end, in Unix seconds, with ticks in local time."""
    low, high = int(starts[0]), int(ends[-1])
    scale = Scale(low, high, _time_ticks(low, high, ZoneInfo(timezone)))
    return Axis(starts.astype(float), ends.astype(float), scale, "")


def time_bins(starts: Ints, minutes: int, timezone: str) -> Bins:
    """The finest bins of which a chart can show all."""
    name, first = "interval", np.arange(len(starts))
    if len(starts) > MOST_BINS:
        local = local_seconds(starts, timezone)
        keys = {
            "hour": starts - local % _HOUR,
            "day": local // _DAY,
            "month": local.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64),
        }
        for name in keys:
            first = np.flatnonzero(np.diff(keys[name], prepend=keys[name][0] - 1))
            if len(first) <= MOST_BINS:
                break
    ends = starts[np.append(first[1:], len(starts)) - 1] + 60 * minutes
    return Bins(name, first, time_axis(starts[first], ends, timezone))


def local_seconds(starts: Ints, timezone: str) -> Ints:
    """What the wall clock shows, as seconds since 1970."""
    zone = ZoneInfo(timezone)
    offsets = [datetime.fromtimestamp(start, zone).utcoffset() or timedelta() for start in starts.tolist()]
    return starts + np.array([offset.total_seconds() for offset in offsets], dtype=np.int64)


def _tick_text(value: float, step: float, largest: float) -> str:
    size, suffix = next(
        (unit for unit in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if largest >= 10 * unit[0] and value),
        (1.0, ""),
    )
    return number(value / size, max(0, -math.floor(math.log10(step / size) + 1e-9))) + suffix


def _time_ticks(low: int, high: int, zone: ZoneInfo) -> tuple[tuple[float, str], ...]:
    for minutes in (5, 15, 30, 60, 120, 180, 360, 720):
        if high - low <= (MOST_TICKS - 1) * 60 * minutes + _HOUR * (minutes >= 180):
            moments = (datetime.fromtimestamp(at, zone) for at in range(low + -low % 300, high + 1, 300))
            return tuple(
                (at.timestamp(), f"{at:%H:%M}" if at.hour or at.minute else f"{at.day} {at:%b}")
                for at in moments
                if (60 * at.hour + at.minute) % minutes == 0
            )
    first, last = (datetime.fromtimestamp(at, zone).date() for at in (low - 1, high))
    days = [first + timedelta(after) for after in range(1, (last - first).days + 1)]
    return tuple((datetime.combine(day, time(), zone).timestamp(), text) for day, text in _day_ticks(days))


def _day_ticks(days: list[date]) -> list[tuple[date, str]]:
    for every in (1, 2, 7, 14):
        if len(days) <= MOST_TICKS * every:
            return [(day, f"{day.day} {day:%b}") for day in days[::every]]
    months = [day for day in days if day.day == 1]
    every = next((n for n in (1, 2, 3, 6) if len(months) <= MOST_TICKS * n), 12 * (len(months) // 100 + 1))
    return [(day, f"{day:%b %Y}") for day in months[::every]]
