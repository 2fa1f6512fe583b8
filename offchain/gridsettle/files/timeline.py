"""When each row of a download starts and ends, in UTC."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import combinations

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import wall_offsets, wall_times
from gridsettle.files.stamps import ABSENT, DAY
from gridsettle.files.time_columns import TimeColumns, Timed
from gridsettle.files.times import ORDER_WORDS, Stamps, WallClock
from gridsettle.files.wording import counted, quoted
from gridsettle.units import Bools, Ints

HOUR = 3600
_STEADY_ROWS = 12  # this many equal gaps in a row are a new step, not missing rows


@dataclass(frozen=True)
class TimeRules:
    """What is known beforehand, and how the user can state the rest."""

    zone: tzinfo | None  # for times with no offset, unless a heading names another
    cure: Callable[[str], str]
    zone_is_stated: bool = False
    date_order: str | None = None
    stamp: str | None = None
    usual_stamp: str | None = None  # where the headings do not tell
    mostly_starts: bool = False  # as for prices: starts, unless both ends of the file speak against it
    step: int | None = None
    usual_step: int | None = None  # where the rows do not show it
    known_days: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Timeline:
    starts: Ints
    ends: Ints
    real: Bools  # False for the empty rows that some files keep for the skipped hour
    notes: tuple[str, ...]


class TimeReader:
    """Reads one table's times. Each of `series`, such as a register, goes through them once."""

    def __init__(self, columns: TimeColumns, rules: TimeRules, series: Ints, valued: Bools) -> None:
        self._columns, self._rules, self._series = columns, rules, series
        self._valued = valued  # rows that hold something other than nothing or 0
        self._notes: list[str] = []
        self._dates = [timed for timed in columns.timed if timed.dated]
        self._order, reason = self._dates[0].stamps.date_order(
            rules.date_order, rules.cure("date_order"), rules.known_days
        )
        if reason:
            self._notes.append(f"{ORDER_WORDS[self._order]} ({reason})")

    def intervals(self, filled: Bools) -> Timeline:
        """Rows that each cover a stretch of time. `filled` are those that hold a value."""
        if self._columns.number is not None:
            return self._numbered(filled)
        first, last = self._bounds()
        clock, zone = self._clock(first, first.stamps), self._zone(first)
        if last is not None:
            self._notes.append("each row gives its start and end")
            return self._spanned(clock, self._clock(last, last.until or last.stamps, first), zone)
        step = self._wall_step(clock)
        if step >= 300 and (clock.wall % step == step - 60).all() and self._rules.stamp != "start":
            self._notes.append("times mark the last minute of each interval")
            clock, at_end = clock.shifted(60 - step), False
        else:
            at_end = self._marks_end(first, clock, step)
        if at_end and self._faults(clock.shifted(-step), zone) < self._faults(clock, zone):
            # The end was worked out on the start's clock, as in 02:45–03:00 just before it goes back.
            clock, at_end = clock.shifted(-step), False
        moments, real = self._utc(clock, zone)
        lengths = self._lengths(moments, at_end, step)
        starts = moments - lengths if at_end else moments
        return Timeline(starts, starts + lengths, real, tuple(self._notes))

    def instants(self, filled: Bools) -> Timeline:
        """Rows that each hold a register's state, at `ends`."""
        if self._columns.number is not None or self._bounds()[1] is not None:
            timeline = self.intervals(filled)
            return replace(timeline, ends=timeline.starts) if self._rules.stamp == "start" else timeline
        first = self._bounds()[0]
        moments, real = self._utc(self._clock(first, first.stamps), self._zone(first))
        return Timeline(moments, moments, real, tuple(self._notes))

    def _bounds(self) -> tuple[Timed, Timed | None]:
        """The column of stamps, and that of the ends if the first holds starts."""
        clocked = [timed for timed in self._columns.timed if timed.clocked] or self._dates[:1]
        clocked.sort(key=lambda timed: str(timed.zone) != "UTC")  # where a file has UTC and local time
        for timed in clocked:
            if timed.until:
                return timed, timed
        for one, other in combinations(clocked, 2):
            if one.zone and other.zone and one.zone != other.zone:
                continue
            if bool(one.zone) != bool(other.zone) and one.marks == other.marks:
                continue
            gap = self._clock(other, other.stamps).wall - self._clock(one, one.stamps).wall
            if one.marks == "end" and other.marks != "end":
                one, other, gap = other, one, -gap
            if (one.marks, other.marks) == ("start", "end") or ((gap > 0) & (gap <= HOUR)).mean() > 0.7:
                return one, other
        return clocked[0], None

    def _clock(self, timed: Timed, stamps: Stamps, start: Timed | None = None) -> WallClock:
        """One wall time for each row. A time of day takes its date from the date column for the same end."""
        dates = stamps
        if (stamps.fields[:, :3] == ABSENT).all():
            alike = [other for other in self._dates if other.marks == timed.marks and timed.marks]
            dates = (timed if timed.dated else (alike or self._dates)[0]).stamps
        days = dates.days(self._order)[dates.index]
        seconds = np.maximum(stamps.field("seconds"), 0)[stamps.index]
        wall = days * DAY + (seconds + 30) // 60 * 60
        if dates is not stamps and start is None:
            wall = self._with_midnight_last(wall, days)
        return WallClock(stamps.column, wall, stamps.offsets()[stamps.index], np.arange(len(wall)))

    def _with_midnight_last(self, wall: Ints, days: Ints) -> Ints:
        """00:00 straight after 23:45 of the same date is the midnight that ends it."""
        order = np.argsort(self._series, kind="stable")
        if np.sign(np.diff(wall[order])).sum() < 0:  # newest first
            order = order[::-1]
        times = wall[order]
        late = (
            (np.diff(days[order]) == 0)
            & (times[1:] == days[order][1:] * DAY)
            & (times[:-1] % DAY >= DAY - HOUR)
        )
        late &= np.diff(self._series[order]) == 0
        wall[order[1:][late]] += DAY
        return wall

    def _zone(self, timed: Timed) -> tzinfo | None:
        rules = self._rules
        return rules.zone if rules.zone_is_stated else timed.zone or rules.zone

    def _utc(self, clock: WallClock, zone: tzinfo | None) -> tuple[Ints, Bools]:
        if (clock.offset != ABSENT).all():
            self._notes.append("times carry their UTC offset")
            return clock.wall - clock.offset, np.ones(len(clock.wall), bool)
        zone = self._known(zone)
        self._notes.append(f"times in {zone}")
        skipped = clock.skipped(zone)
        cause = f"does not exist in {zone}, where the clocks skip that hour; {self._rules.cure('clock')}"
        clock.column.refuse(skipped & self._valued, cause)
        moments = clock.utc(zone, self._series)
        before, after = wall_offsets(clock.wall, zone)
        repeated = (before > after) & (clock.offset == ABSENT)
        if repeated.any() and (moments == clock.wall - before)[repeated].all():
            self._notes.append(
                f"the repeated hour is there once (row {clock.column.rows[repeated.argmax()]}) and is "
                f"taken for the first; if the file keeps no summer time, {self._rules.cure('clock')}"
            )
        return moments, ~skipped

    def _known(self, zone: tzinfo | None) -> tzinfo:
        if zone is None:
            raise self._doubt(f"nothing tells the time zone; {self._rules.cure('clock')}")
        return zone

    def _faults(self, clock: WallClock, zone: tzinfo | None) -> tuple[int, int]:
        """How many values would fall in a skipped hour or on each other; then all rows in that hour."""
        if zone is None or (clock.offset != ABSENT).all():
            return 0, 0
        distinct = np.unique(clock.utc(zone, self._series) * (int(self._series.max()) + 1) + self._series)
        skipped = clock.skipped(zone)
        return int((skipped & self._valued).sum()) + len(clock.wall) - len(distinct), int(skipped.sum())

    def _spanned(self, start: WallClock, end: WallClock, zone: tzinfo | None) -> Timeline:
        starts, real = self._utc(start, zone)
        lengths = end.wall - start.wall
        lengths[lengths < -HOUR] += DAY  # an end with no date of its own
        lengths[(lengths % 300 == 240) & (lengths > 240)] += 60  # 00:00–00:14
        offsets = (start.offset != ABSENT) & (end.offset != ABSENT)
        lengths[offsets] += (start.offset - end.offset)[offsets]
        if zone is not None:
            change = wall_offsets(start.wall + 2 * HOUR, zone)[1] - wall_offsets(start.wall - HOUR, zone)[0]
            across = ~offsets & (((change < 0) & (lengths <= 0)) | ((change > 0) & (lengths > HOUR)))
            lengths[across] -= change[across]
        lengths[(lengths == 0) & (start.wall % DAY == 0)] = DAY
        end.column.refuse(real & (lengths <= 0), "is not after the row's start")
        return Timeline(starts, starts + lengths, real, tuple(self._notes))

    def _wall_step(self, clock: WallClock) -> int:
        """The commonest gap between rows."""
        if self._rules.step:
            return self._rules.step
        stated = self._stated_lengths()
        gaps = np.diff(np.unique(clock.wall)) if stated is None else stated
        if not len(gaps):
            if self._rules.usual_step:
                return self._rules.usual_step
            raise self._doubt(
                f"one time alone does not show how long an interval is; {self._rules.cure('minutes')}"
            )
        sizes, counts = np.unique(gaps, return_counts=True)
        return int(sizes[counts.argmax()] if counts.max() >= _STEADY_ROWS else np.gcd.reduce(sizes))

    def _marks_end(self, timed: Timed, clock: WallClock, step: int) -> bool:
        walls = [clock.wall]
        if self._rules.zone is not None and ((clock.offset != ABSENT).all() or str(timed.zone) == "UTC"):
            # Stamps in another zone, such as UTC, may still be cut at the community's midnight.
            walls.append(
                wall_times(clock.wall - np.where(clock.offset == ABSENT, 0, clock.offset), self._rules.zone)
            )
        shown = set().union(*(_marks_shown(wall, step) for wall in walls))
        usual = self._rules.usual_stamp
        if (timed.stamps.field("seconds") == DAY).any():
            shown = {"end"}
        elif self._rules.mostly_starts:
            if (clock.wall.min() % DAY, clock.wall.max() % DAY) != (step, 0):
                usual = "start"
            # Hours from 01:00 to 00:00 may also be the starts of a day that was cut at midnight UTC.
            shown = {"end"} if step < HOUR else set()
        for mark, reason in (
            (self._rules.stamp, "as stated"),
            (timed.marks, f"by the heading {quoted(timed.column.heading)}"),
            (usual, "as is usual"),
            ("start" if step > HOUR else None, ""),
            (min(shown) if len(shown) == 1 else None, "only so does the file begin or end at midnight"),
        ):
            if mark:
                self._notes.append(f"times mark the {mark} ({reason})")
                return mark == "end"
        raise self._doubt(
            f"its times may mark the start or the end of each interval; {self._rules.cure('stamp')}"
        )

    def _stated_lengths(self) -> Ints | None:
        column = self._columns.length
        if column is None:
            return None
        texts, index = column.distinct()
        seconds = np.array([_duration(text) for text in texts], dtype=np.int64)
        return seconds[index] if seconds.all() else None

    def _lengths(self, moments: Ints, at_end: bool, step: int) -> Ints:
        """Each row's length. A file may change its step on the way, as many did from hours to quarters."""
        if self._rules.step:
            return np.full(len(moments), step)
        if (stated := self._stated_lengths()) is not None:
            return stated
        lengths = np.full(len(moments), step)
        order = np.argsort(self._series, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self._series[order])) + 1):
            times, index = np.unique(-moments[rows] if at_end else moments[rows], return_inverse=True)
            lengths[rows] = _steps(times, step)[index]
        return lengths

    def _numbered(self, filled: Bools) -> Timeline:
        column = self._columns.number
        assert column is not None
        values = column.numbers()
        column.refuse(
            ~(values >= 0) | (values % 1 != 0) | (values > 1500), "is not the number of an interval"
        )
        number = values.astype(np.int64)
        step = self._rules.step or self._numbered_step(int(number.max()))
        from_one = self._counts_from_one(number, DAY // step)
        self._notes.append(f"{quoted(column.heading)} counts the day's intervals from {int(from_one)}")
        seconds = (number - from_one) * step

        dates = self._dates[0]
        zone = self._known(self._zone(dates))
        days, day_of = np.unique(
            dates.stamps.days(self._order)[dates.stamps.index] * DAY, return_inverse=True
        )
        morning, night = wall_offsets(days, zone)[0], wall_offsets(days + DAY, zone)[0]
        latest = np.zeros(len(days), np.int64)
        np.maximum.at(latest, day_of[filled], seconds[filled] + step)
        # On a day that the clocks change, numbers run on to 23 or 25 hours. If they end at 24, they name
        # the hours on the clock, and one is left out or repeated.
        offset = np.where((latest == DAY) | (morning == night), ABSENT, morning)[day_of]
        beyond = seconds >= np.where(offset == ABSENT, DAY, (DAY + morning - night)[day_of])
        column.refuse(beyond & self._valued, "is beyond the end of that day")
        clock = WallClock(column, days[day_of] + seconds, offset, np.arange(len(number)))
        starts, real = self._utc(replace(clock, offset=np.where(beyond, 0, offset)), zone)
        return Timeline(starts, starts + step, real & ~beyond, tuple(self._notes))

    def _numbered_step(self, highest: int) -> int:
        if self._columns.counts_hours and highest <= 25:
            return HOUR
        for step in (HOUR, 1800, 900, 600, 300, 60):
            if DAY - HOUR - step <= highest * step <= DAY + HOUR:
                return step
        cause = f"{counted(highest, 'interval')} do not fill a day, so their length is not known"
        raise self._doubt(f"{cause}; {self._rules.cure('minutes')}")

    def _counts_from_one(self, number: Ints, per_day: int) -> bool:
        if number.min() == 0:
            return False
        if self._rules.stamp:
            return self._rules.stamp == "end"
        if number.min() == 1 or number.max() >= per_day:
            return True
        raise self._doubt(f"hour 1 may start or end at 01:00; {self._rules.cure('stamp')}")

    def _doubt(self, cause: str) -> InputError:
        return InputError(self._dates[0].column.sheet.path, cause)


def _marks_shown(wall: Ints, step: int) -> set[str]:
    """Exports are cut at midnight, so starts run from 00:00 to 23:45, and ends from 00:15 to 00:00."""
    times = np.unique(wall)
    first, last = times[0] % DAY, times[-1] % DAY
    first_step = times[1] - times[0] if len(times) > 1 else step
    starts = first == 0 or last == DAY - step
    ends = last == 0 or (first in (step, first_step) and first <= HOUR)
    return {mark for mark, shown in (("start", starts), ("end", ends)) if shown}


def _steps(times: Ints, usual: int) -> Ints:
    """The step in force at each rising time: that of the last steady run, but never past the next."""
    gaps = np.diff(times)
    if not len(gaps):
        return np.full(len(times), usual)
    firsts = np.flatnonzero(np.diff(gaps, prepend=-1))
    sizes = np.diff(firsts, append=len(gaps))
    steady = firsts[(sizes >= _STEADY_ROWS) & (gaps[firsts] <= HOUR)]
    steps = np.full(len(times), usual)
    if len(steady):
        steps = gaps[steady[np.maximum(np.searchsorted(steady, np.arange(len(times)), "right") - 1, 0)]]
    return np.minimum(steps, np.append(gaps, min(steps[-1], gaps[-1])))


def _duration(text: str) -> int:
    """Seconds in `PT15M`, `PT1H`, `15 min`, `15` or `900`; 0 if the text is none of these."""
    match = re.fullmatch(r"(?:pt)?(\d{1,5}) ?(h|m|min|minutes?|s)?", text.lower())
    if match is None or (not match[2] and int(match[1]) == 1):
        return 0
    unit = (match[2] or ("m" if int(match[1]) <= 60 else "s"))[0]
    return int(match[1]) * {"h": HOUR, "m": 60, "s": 1}[unit]
