"""Energy over time: as a file gives it, and in the market's intervals with no Wh lost."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.limits import MAX_INTERVALS
from gridsettle.units import MAX_ENERGY_WH, Bools, Floats, Ints, time_text

HOUR = 3600
# Millijoules hold both a millionth of a kWh and a thousandth of a watt for a second as whole numbers.
MJ_PER_WH = 3_600_000
ENERGY_UNITS = {"Wh": 1, "kWh": 10**3, "MWh": 10**6}
POWER_UNITS = {"W": 1, "kW": 10**3, "MW": 10**6}


@dataclass(frozen=True)
class Series:
    """Stretches of time with their energy, rising and not overlapping."""

    starts: Ints
    ends: Ints
    energy_mj: Ints
    blanks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # starts of rows with no value

    def __len__(self) -> int:
        return len(self.starts)


@dataclass(frozen=True)
class Register:
    """One direction's energy in those of the market's intervals that have any data, rising."""

    starts: Ints
    energy_wh: Ints
    estimated: Bools  # known only in part, or only as a share of a longer gap


NO_READINGS = Register(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, bool))


def to_series(
    path: Path, starts: Ints, ends: Ints, values: Floats, unit: str, rows: np.ndarray | None = None
) -> Series:
    """Sort and check a file's values; nan is a missing one. A row that repeats another counts once."""

    def refuse(faulty: Bools, cause: str) -> None:
        if faulty.any():
            index = order[int(faulty.argmax())]
            row = None if rows is None else int(rows[index])
            raise InputError(path, f"the value for {time_text(starts[index])} {cause}", row)

    order = np.flatnonzero(~np.isnan(values))
    order = order[np.argsort(starts[order], kind="stable")]
    first, last = starts[order], ends[order]
    scale = (
        ENERGY_UNITS[unit] * MJ_PER_WH if unit in ENERGY_UNITS else POWER_UNITS[unit] * 1000 * (last - first)
    )
    energy = np.rint(values[order] * scale)
    refuse(~(np.abs(energy) <= MAX_ENERGY_WH * MJ_PER_WH), f"is more than can be settled; is it in {unit}?")
    if len(order) and (np.abs(energy).sum() > 2**62 or last.max() - first[0] > MAX_INTERVALS * HOUR // 4):
        raise InputError(
            path, "it covers more time or energy than can be settled; is a date or the unit wrong?"
        )
    same = np.zeros(len(order), bool)
    same[1:] = (first[1:] == first[:-1]) & (last[1:] == last[:-1]) & (energy[1:] == energy[:-1])
    overlaps = np.zeros(len(order), bool)
    overlaps[1:] = first[1:] < np.maximum.accumulate(last)[:-1]
    refuse(overlaps & ~same, "disagrees with another one for the same time")
    return Series(first[~same], last[~same], energy[~same].astype(np.int64), starts[np.isnan(values)])


def rises(
    path: Path, times: Ints, totals: Floats, unit: str, rows: np.ndarray | None = None
) -> tuple[Series, int]:
    """The energy between a register's readings, and how often it went back, as when a meter is changed."""
    order = np.flatnonzero(~np.isnan(totals))
    order = order[np.argsort(times[order], kind="stable")]
    # A logger writes 0 when it could not read the meter.
    order = order[(totals[order] != 0) | (np.maximum.accumulate(totals[order]) <= 0)]
    order = order[np.diff(times[order], append=2**62) > 0]  # the last reading of each minute
    rise = np.round(np.diff(totals[order]), 7)
    fell = rise < 0
    at = None if rows is None else rows[order[1:]]
    return to_series(path, times[order[:-1]], times[order[1:]], np.where(fell, np.nan, rise), unit, at), int(
        fell.sum()
    )


def resample(series: Series, step: int) -> Register:
    """Share each stretch evenly among the intervals that it touches.

    The running total is rounded, not each interval, so the parts of a Wh are carried on and the sum is kept.
    """
    first = series.starts // step
    counts = (series.ends - 1) // step - first + 1
    source = np.repeat(np.arange(len(series)), counts)
    slot = first[source] + np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    start, end, energy_mj = series.starts[source], series.ends[source], series.energy_mj[source]
    since, until = np.maximum(slot * step, start), np.minimum((slot + 1) * step, end)
    whole, part = np.divmod(energy_mj, end - start)
    before_mj = (np.cumsum(series.energy_mj) - series.energy_mj)[source]
    total_mj = before_mj + whole * (until - start) + part * (until - start) // (end - start)

    firsts = np.flatnonzero(np.diff(slot, prepend=-1))
    lasts = np.flatnonzero(np.diff(slot, append=-1))
    energy_wh = np.diff((total_mj[lasts] + MJ_PER_WH // 2) // MJ_PER_WH, prepend=0)
    covered = np.diff(np.cumsum(until - since)[lasts], prepend=0)
    in_gap = np.diff(np.cumsum(end - start > HOUR)[lasts], prepend=0) > 0
    return Register(slot[firsts] * step, energy_wh * step // covered, in_gap | (covered < step))


def add_up(pieces: Sequence[Series], step: int) -> Register:
    """Registers that together make one direction.

    Tariff registers may take turns, and then each interval has one. Where they run side by side, an
    interval that lacks one of them is known only in part.
    """
    parts = [resample(piece, step) for piece in pieces]
    if len(parts) == 1:
        return parts[0]
    starts, index = np.unique(np.concatenate([part.starts for part in parts]), return_inverse=True)
    energy_wh, estimated = np.zeros(len(starts), np.int64), np.zeros(len(starts), bool)
    np.add.at(energy_wh, index, np.concatenate([part.energy_wh for part in parts]))
    estimated[index[np.concatenate([part.estimated for part in parts])]] = True
    present = np.bincount(index)
    for piece, part in zip(pieces, parts, strict=True):
        own = np.isin(starts, part.starts)
        if (present[own] > 1).mean() > 0.5:
            times = np.concatenate([piece.starts, piece.blanks])
            estimated |= ~own & (starts + step > times.min()) & (starts <= times.max())
    return Register(starts, energy_wh, estimated)


def overlay(earlier: Register, later: Register) -> tuple[Register, Ints]:
    """Both, with the later's readings where they overlap; and the intervals in which they disagree."""
    starts = np.concatenate([earlier.starts, later.starts])
    energy_wh = np.concatenate([earlier.energy_wh, later.energy_wh])
    estimated = np.concatenate([earlier.estimated, later.estimated])
    order = np.lexsort((~estimated, starts))
    starts, energy_wh, estimated = starts[order], energy_wh[order], estimated[order]
    kept = np.diff(starts, append=-1) != 0
    differ = ~kept & ~estimated & (np.diff(energy_wh, append=0) != 0)
    return Register(starts[kept], energy_wh[kept], estimated[kept]), starts[differ]
