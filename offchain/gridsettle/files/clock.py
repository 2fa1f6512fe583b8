"""From the clock on the wall to UTC, through the hour that is skipped and the hour that comes twice.

A wall time is counted in seconds since 1970 as if its zone were UTC.
"""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.files.stamps import DAY
from gridsettle.files.wording import quoted, suggestion
from gridsettle.units import Ints

_MARGIN = 3 * 3600  # some zones change their clocks at midnight


def find_zone(name: str) -> tzinfo:
    """A zone by its IANA name, or a fixed offset such as `UTC+10`."""
    if match := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        hint = suggestion(name, available_timezones()) or ' (write it like "Europe/Berlin")'
        raise GridsettleError(f"{quoted(name)} is not a time zone{hint}") from error


def wall_offsets(wall: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The UTC offsets before and after a change of the clock.

    They are equal at ordinary times. The first is the greater in a repeated hour, and the less in a
    skipped one.
    """

    def offset(seconds: int, fold: int = 0) -> int:
        moment = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=zone, fold=fold)
        return int((moment.utcoffset() or timedelta()).total_seconds())

    days, day_of = np.unique(wall // DAY * DAY, return_inverse=True)
    morning = np.array([offset(day - _MARGIN) for day in days.tolist()], dtype=np.int64)
    night = np.array([offset(day + DAY + _MARGIN) for day in days.tolist()], dtype=np.int64)
    before, after = morning[day_of], morning[day_of]
    changing = (morning != night)[day_of]
    times, time_of = np.unique(wall[changing], return_inverse=True)
    for fold, offsets in enumerate((before, after)):
        offsets[changing] = np.array([offset(time, fold) for time in times.tolist()], dtype=np.int64)[time_of]
    return before, after


def wall_times(starts: Ints, zone: tzinfo) -> Ints:
    """What the clock shows at each of these Unix times."""
    guess = starts + wall_offsets(starts, zone)[0]
    before, after = wall_offsets(guess, zone)
    unsure = (guess - before != starts) | (before != after)
    for index in np.flatnonzero(unsure).tolist():
        shown = datetime.fromtimestamp(int(starts[index]), zone).replace(tzinfo=UTC)
        guess[index] = int(shown.timestamp())
    return guess


def second_pass(wall: Ints, series: Ints, newest_first: bool) -> np.ndarray:
    """Of rows that lie in repeated hours, in the order of the file: which belong to the second pass.

    Where a series steps back once, the rows from there on do, even if some are absent. Otherwise the two
    passes are interleaved, and the second row with each time does.
    """
    second = np.zeros(len(wall), bool)
    order = np.arange(len(wall))[:: -1 if newest_first else 1]
    hours: dict[tuple[int, int], list[int]] = {}
    for index, name, day in zip(
        order.tolist(), series[order].tolist(), (wall[order] // DAY).tolist(), strict=True
    ):
        hours.setdefault((name, day), []).append(index)
    for rows in hours.values():
        times = wall[rows].tolist()
        back = [place for place in range(1, len(rows)) if times[place] <= times[place - 1]]
        if len(back) == 1 and (times[back[0]] < times[back[0] - 1] or len(rows) == 2):
            second[rows[back[0] :]] = True
        else:
            second[rows] = [times.index(time) < place for place, time in enumerate(times)]
    return second


def local_text(start: int, zone: tzinfo) -> str:
    """A Unix time for a message: `2025-10-26 02:15+01:00`."""
    return datetime.fromtimestamp(int(start), zone).isoformat(" ", "minutes")
