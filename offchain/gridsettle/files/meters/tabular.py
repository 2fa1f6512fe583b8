"""The channels of any operator's CSV or Excel export.

Each column of numbers is a channel. Where other columns name a register, unit or meter for each row, it is
one channel for each of those.
"""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property, partial

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import find_zone
from gridsettle.files.dated import Dated, find_dated
from gridsettle.files.meters import words as said
from gridsettle.files.meters.channels import Channel, NoReadings
from gridsettle.files.meters.options import MeterOptions, cure
from gridsettle.files.meters.series import ENERGY_UNITS, HOUR, POWER_UNITS, Series, rises, to_series
from gridsettle.files.sheet import Sheet
from gridsettle.files.table import Column
from gridsettle.files.time_columns import sort_columns, title_zone
from gridsettle.files.timeline import Timeline, TimeReader, TimeRules
from gridsettle.files.wording import counted, key, quoted, words
from gridsettle.units import Bools, Floats, Ints

_MAX_GROUPS = 200
_MAX_CHANNELS = 2000
_WITH_UNIT = re.compile(r"(.*\d) ?([kM]?Wh?)", re.IGNORECASE)
_MARKS = {None: None, "point": ".", "comma": ","}


@dataclass(frozen=True)
class _Group:
    """The rows of one register of one meter."""

    rows: Ints
    label: str
    meter: str


def table_channels(sheets: list[Sheet], zone: tzinfo, options: MeterOptions) -> list[Channel]:
    tables = [_Export(dated, zone, options) for sheet in sheets for dated in find_dated(sheet)]
    if not tables and _has_only_headings(sheets[0]):
        raise NoReadings(sheets[0].path, "it has headings but no readings")
    if not tables:
        raise InputError(
            sheets[0].path, "no column of dates was found, so this does not look like a meter export"
        )
    tables = [table for table in tables if table.values]
    if not tables:
        raise InputError(sheets[0].path, "no column of energy or power values was found beside its dates")
    # Workbooks often have daily totals beside the intervals.
    fine = [table for table in tables if table.within_days] or tables
    return [channel for table in fine for channel in table.channels(named_sheet=len(sheets) > 1)]


class _Export:
    def __init__(self, dated: Dated, zone: tzinfo, options: MeterOptions) -> None:
        self._dated, self._zone, self._options = dated, zone, options
        self._path = dated.sheet.path
        self._times = sort_columns(dated)
        self._title = [words(cell) for row in dated.title for cell in row if cell]
        rest = [_without_unit(column) for column in self._times.rest]
        numeric = [column for column in rest[-1 if dated.by_day else 0 :] if _holds_values(column)]
        self.values = [column for column in numeric if options.column or not _is_other_figure(column)]
        self._labels = [column for column in rest if column not in numeric and not _is_other_figure(column)]
        self._status = [column for column in self._labels if _is_status(column)]
        self._own_format = {"time", "member", "import_kwh"} <= {key(each.heading) for each in dated.columns}

    @property
    def within_days(self) -> bool:
        clocks = [timed.stamps.field("seconds") for timed in self._times.timed[:1] if timed.clocked]
        others = any(timed.clocked and not timed.dated for timed in self._times.timed)
        return bool(clocks) or others or self._times.number is not None

    def channels(self, named_sheet: bool) -> list[Channel]:
        wanted = words(self._options.meter or "")
        groups = [group for group in self._groups if wanted in words(group.meter)] or self._groups[
            :_MAX_GROUPS
        ]
        if len(self.values) * len(groups) > _MAX_CHANNELS:
            raise InputError(
                self._path, f"it holds more than {_MAX_CHANNELS:,} series; export one meter at a time"
            )
        channels = []
        dead = not self._filled[0].any()  # a meter that sent nothing is no fault in the file
        for column in self.values:
            valid = column.sheet.numbers.valid[column.codes] | (len(self.values) == 1)
            for group in groups:
                label = words(group.label)
                if not said.OTHER_FLOW.search(label) and (dead or valid[group.rows].any()):
                    channels.append(self._channel(column, group, self._dated.sheet.name * named_sheet))
        return channels

    def _channel(self, column: Column, group: _Group, tab: str) -> Channel:
        heading, label, above = words(column.heading), words(group.label), self._above(column)
        own = f"{heading} {label}"
        # The row tells more than the heading where there is one column of values, and less beside others.
        nearer = (label, heading) if len(self.values) == 1 else (heading, label)
        flow = said.flow_in(own) or next(filter(None, map(said.flow_in, nearer)), None)
        flow = flow or self._other_flow(heading, above)
        if said.NET.search(heading) and flow in (None, "consumption"):
            flow = "net" if flow or len(self.values) > 1 else None
        units = {said.unit_in(cell) for cell in self._title} - {None}
        unit = said.unit_in(heading) or said.unit_in(label) or said.unit_in(above)
        rank = 4 * (unit is None) + 2 * (unit in POWER_UNITS)
        unit = self._options.unit or unit or (units.pop() if len(units) == 1 else None)
        running = unit not in POWER_UNITS and self._runs_on(column, group)
        name = " ".join(filter(None, (tab, column.heading or f"column {column.place + 1}", group.label)))
        read = partial(self._read, column, group, name, unit, running)
        part = " ".join(match[0] for match in said.TARIFF_PART.finditer(own))
        return Channel(name, flow, read, group.meter, part, rank + running)

    def _other_flow(self, heading: str, above: str) -> str | None:
        """The direction, where neither the heading nor the row names it."""
        headings = [words(column.heading) for column in self.values]
        flows = {said.flow_in(each) for each in headings} - {None}
        if "lieferung" in heading and len(flows) == 1:  # said of either direction, and here of the other one
            return "export" if flows & {"import", "consumption"} else "import"
        if flows:
            return None
        times = [words(timed.column.heading) for timed in self._times.timed]
        tab = words(self._dated.sheet.name)
        return next(filter(None, map(said.title_flow, ([above], self._title, times, [tab]))), None)

    def _above(self, column: Column) -> str:
        if self._dated.by_day or len(self.values) < 2:
            return ""
        return words(" ".join(row[column.place] for row in self._dated.title[-4:]))

    @cached_property
    def _groups(self) -> list[_Group]:
        labels = [column for column in self._labels if column not in self._status]
        meters = [column for column in labels if _is_identity(column) and not _describes(column)]
        naming = [column for column in labels if _describes(column)]
        moment = _combined(
            [*(timed.column for timed in self._times.timed), *filter(None, [self._times.number])]
        )
        for column in labels:  # any other column that tells apart rows with the same time
            if column not in meters + naming and len(column.distinct()[0]) <= 8:
                before = _combined(meters + naming, moment).max()
                if _combined([*meters, *naming, column], moment).max() + 1 > 1.2 * (before + 1):
                    naming.append(column)
        group = _combined(meters + naming, np.zeros(len(moment), np.int64))
        if group.max() >= _MAX_GROUPS and not self._options.meter:
            raise InputError(self._path, f"it holds {group.max() + 1:,} meters or registers; {cure('meter')}")
        order = np.argsort(group, kind="stable")
        return [
            _Group(
                rows,
                *(" ".join(filter(None, (column[rows[0]] for column in part))) for part in (naming, meters)),
            )
            for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        ]

    @property
    def _series(self) -> Ints:
        series = np.zeros(len(self.values[0]), np.int64)
        for number, group in enumerate(self._groups):
            series[group.rows] = number
        return series

    def _numbers(self, column: Column, rows: Ints) -> Floats:
        return column.take(rows).numbers(_MARKS[self._options.decimal], cure("decimal"))

    def _runs_on(self, column: Column, group: _Group) -> bool:
        """Whether the values are a register's running total."""
        if self._options.readings or self._own_format:
            return self._options.readings == "cumulative"
        if said.RUNNING_TOTAL.search(words(f"{column.heading} {group.label}")):
            return True
        shown = _shows_running_total(column.take(group.rows))
        if shown is None:  # a register that stood still is like those beside it
            others = ((each, other) for each in self.values[:8] for other in self._groups[:8])
            return any(_shows_running_total(each.take(other.rows)) for each, other in others)
        return shown

    @cached_property
    def _filled(self) -> tuple[Bools, Bools]:
        """The rows that hold a value, and those that hold one other than 0."""
        numbers = [column.sheet.numbers[column.codes] for column in self.values]
        filled = np.any([each.valid for each in numbers], axis=0)
        return filled, np.any(
            [each.valid & (each.with_point != 0) & (each.with_comma != 0) for each in numbers], axis=0
        )

    def _time_reader(self) -> TimeReader:
        options = self._options
        rules = TimeRules(
            zone=find_zone(options.clock) if options.clock else title_zone(self._dated) or self._zone,
            cure=cure,
            zone_is_stated=bool(options.clock),
            date_order=options.date_order,
            stamp=options.stamp,
            usual_stamp="start" if self._own_format else None,
            step=int(options.minutes) * 60 if options.minutes else None,
        )
        return TimeReader(self._times, rules, self._series, self._filled[1])

    @cached_property
    def _intervals(self) -> Timeline:
        return self._time_reader().intervals(self._filled[0])

    @cached_property
    def _instants(self) -> Timeline:
        return self._time_reader().instants(self._filled[0])

    def _read(
        self, column: Column, group: _Group, name: str, unit: str | None, running: bool
    ) -> tuple[Series, list[str]]:
        timeline = self._instants if running else self._intervals
        rows = group.rows[timeline.real[group.rows]]
        notes = [*self._dated.notes, *timeline.notes]
        values = self._with_status(self._numbers(column, rows), rows, notes)
        if unit is None:
            raise InputError(self._path, f"nothing tells the unit of {quoted(name)}; {cure('unit')}")
        if running:
            series = self._rises(timeline.ends[rows], values, name, unit, column.rows[rows], notes)
        else:
            starts, ends = timeline.starts[rows], timeline.ends[rows]
            long = ends - starts > HOUR
            if long.any() and not long.all():
                notes.append(f"{counted(int(long.sum()), 'row')} of more than an hour passed over")
                values[long] = np.nan
            series = to_series(self._path, starts, ends, values, unit, column.rows[rows])
            notes.append(f"mean power in {unit}" if unit in POWER_UNITS else f"{unit} in each interval")
        lengths = series.ends - series.starts
        if len(series) and np.median(lengths) > HOUR:
            cause = (
                f"its values are {np.median(lengths) / HOUR:g} hours apart; export them by the hour or finer"
            )
            raise InputError(self._path, cause)
        if not _MARKS[self._options.decimal] and column.decimal_mark(cure("decimal")) == ",":
            notes.append("decimal commas")
        return series, notes

    def _rises(
        self, times: Ints, totals: Floats, name: str, unit: str, rows: np.ndarray, notes: list[str]
    ) -> Series:
        if unit not in ENERGY_UNITS:
            raise InputError(
                self._path, f"a running total cannot be in {unit}; {cure('unit', *ENERGY_UNITS)}"
            )
        series, falls = rises(self._path, times, totals, unit, rows)
        if falls > 1 + len(series) // 20:
            cause = (
                f"{quoted(name)} should be a running total, but it falls {falls:,} times; {cure('readings')}"
            )
            raise InputError(self._path, cause)
        notes.append(f"a running total in {unit}")
        if falls:
            notes.append(
                f"{quoted(name)} goes back {counted(falls, 'time')}, and there its energy is missing"
            )
        return series

    def _with_status(self, values: Floats, rows: Ints, notes: list[str]) -> Floats:
        """A blank marked "no consumption" is 0, and a 0 marked "missing" is no reading."""
        for column in self._status:
            texts, index = column.take(rows).distinct()
            no_flow, missing, substitute = (
                np.array([bool(pattern.search(words(text))) for text in texts], bool)[index]
                for pattern in (said.NO_FLOW, said.MISSING, said.SUBSTITUTE)
            )
            values[no_flow & np.isnan(values)] = 0
            values[missing & (values == 0)] = np.nan
            if (substitute := (substitute | missing) & ~np.isnan(values)).any():
                notes.append(
                    f"{counted(int(substitute.sum()), 'value')} that the operator estimated taken as read"
                )
        return values


def _has_only_headings(sheet: Sheet) -> bool:
    last = [words(text) for text in sheet.row(-1) if text]
    named = any(said.unit_in(text) or said.flow_in(text) or said.VALUE.search(text) for text in last)
    return len(last) > 1 and named and not sheet.numbers.valid[sheet.cells[-1]].any()


def _without_unit(column: Column) -> Column:
    """`0.25 kWh` in each cell as 0.25 under a heading with the unit."""
    matches = [_WITH_UNIT.fullmatch(text) for text in column.sample()]
    units = {match[2] for match in matches if match}
    if len(units) != 1 or not all(matches):
        return column
    unit = units.pop()
    return replace(
        column.mapped(lambda text: text.removesuffix(unit).strip()), heading=f"{column.heading} ({unit})"
    )


def _holds_values(column: Column) -> bool:
    numbers = column.sheet.numbers[column.codes]
    heading = words(column.heading)
    if numbers.blank.all():
        return bool(said.unit_in(heading) or said.flow_in(heading) or said.VALUE.search(heading))
    if numbers.valid.sum() < 0.5 * (~numbers.blank).sum():
        return False
    if said.unit_in(heading):
        return True
    sample = column.sample()
    if all(text.isdigit() for text in sample) and min(map(len, sample)) >= 10:
        return False
    return bool(said.flow_in(heading) and not said.STATUS.search(heading)) or not (
        _is_identity(column) or _is_status(column)
    )


def _is_identity(column: Column) -> bool:
    return bool(said.IDENTITY.search(words(column.heading))) and len(column.distinct()[0]) <= max(
        len(column) / 2, 2
    )


def _is_other_figure(column: Column) -> bool:
    return bool(said.NOT_ENERGY.search(words(column.heading)))


def _is_status(column: Column) -> bool:
    return bool(said.STATUS.search(words(column.heading)))


def _describes(column: Column) -> bool:
    """Whether its cells name a direction, a unit or another commodity."""
    texts = column.distinct()[0]
    return len(texts) <= 50 and any(
        said.flow_in(text) or said.unit_in(text) or said.OTHER_FLOW.search(text) for text in map(words, texts)
    )


def _combined(columns: list[Column], start: Ints | None = None) -> Ints:
    """A number for each distinct combination of the columns' cells."""
    group = np.zeros(len(columns[0]), np.int64) if start is None else start
    for column in columns:
        texts, index = column.distinct()
        if len(texts) > 1:
            group = np.unique(group * len(texts) + index, return_inverse=True)[1]
    return group


def _shows_running_total(column: Column) -> bool | None:
    """Whether they rise for longer than any morning, or lie far above their steps. None if constant."""
    numbers = column.sheet.numbers[column.codes]
    values = (
        numbers.with_comma
        if numbers.marks_shown() == "," or column.sheet.marks_shown == ","
        else numbers.with_point
    )
    values = values[values > 0]
    steps = np.diff(values)
    if not steps.any():
        return None
    up, down = sorted(((steps > 0).sum(), (steps < 0).sum()), reverse=True)  # newest first, it only falls
    if down > up // 20:
        return False
    return bool(
        up >= 100
        or (
            np.median(values) >= 30 * np.median(np.abs(steps[steps != 0]))
            and (up >= 12 or np.median(values) >= 10)
        )
    )
