"""The channels of any operator's CSV or Excel export.

Each column of numbers is a channel. Where other columns name a register, unit or meter for each row, it is
one channel for each of those.
"""

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property, partial

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import find_zone
from gridsettle.files.dated import Dated, find_dated
from gridsettle.files.meters import words as said
from gridsettle.files.meters.channels import Channel, NoReadings
from gridsettle.files.meters.columns import (
    Course,
    combined,
    course,
    holds_values,
    is_identity,
    is_other_figure,
    is_status,
    names_registers,
    names_values,
    without_remarks,
    without_unit,
)
from gridsettle.files.meters.options import MeterOptions, cure
from gridsettle.files.meters.series import ENERGY_UNITS, HOUR, POWER_UNITS, Series, rises, to_series
from gridsettle.files.sections import split_sections
from gridsettle.files.sheet import Sheet
from gridsettle.files.table import Column
from gridsettle.files.time_columns import sort_columns, title_zone
from gridsettle.files.timeline import Timeline, TimeReader, TimeRules
from gridsettle.files.wording import counted, key, listed, quoted, words
from gridsettle.units import Bools, Floats, Ints

_MAX_GROUPS = 200
_MAX_CHANNELS = 2000
_MARKS = {None: None, "point": ".", "comma": ","}


@dataclass(frozen=True)
class _Group:
    """The rows of one register of one meter."""

    rows: Ints
    label: str
    meter: str


def table_channels(sheets: list[Sheet], zone: tzinfo, options: MeterOptions) -> list[Channel]:
    found = [dated for sheet in sheets for dated in find_dated(sheet)]
    tables = [_Export(section, zone, options) for dated in found for section in split_sections(dated)]
    if not tables and _has_only_headings(sheets[0]):
        raise NoReadings(sheets[0].path, "it has headings but no readings")
    if not tables:
        raise InputError(
            sheets[0].path, "no column of dates was found, so this does not look like a meter export"
        )
    others = [quoted(column.heading) for table in tables for column in table.numeric]
    tables = [table for table in tables if table.values]
    if not tables:
        hint = f"; if it is {listed(others, 'or')}, {cure('column')}" if others else ""
        raise InputError(
            sheets[0].path, f"no column of energy or power values was found beside its dates{hint}"
        )
    # Workbooks often have daily totals beside the intervals.
    fine = [table for table in tables if table.within_days] or tables
    return [channel for table in fine for channel in table.channels(named_sheet=len(sheets) > 1)]


class _Export:
    def __init__(self, dated: Dated, zone: tzinfo, options: MeterOptions) -> None:
        self._dated, self._zone, self._options = dated, zone, options
        self._path = dated.sheet.path
        self._times = sort_columns(dated)
        self._title = [words(cell) for row in dated.title for cell in row if cell]
        rest = [without_unit(without_remarks(column)) for column in self._times.rest]
        self.numeric = [column for column in rest[-1 if dated.by_day else 0 :] if holds_values(column)]
        self.values = [column for column in self.numeric if options.column or not is_other_figure(column)]
        self._labels = [
            column for column in rest if column not in self.numeric and not is_other_figure(column)
        ]
        self._status = [column for column in self._labels if is_status(column)]
        self._own_format = {"time", "member", "import_kwh"} <= {key(each.heading) for each in dated.columns}

    @property
    def within_days(self) -> bool:
        first, *others = self._times.timed
        clocked = first.clocked or any(not timed.dated for timed in others)
        return clocked or self._times.number is not None

    def channels(self, named_sheet: bool) -> list[Channel]:
        wanted = words(self._options.meter or "")
        groups = [group for group in self._groups if wanted in words(group.meter)]
        groups = groups or self._groups[:_MAX_GROUPS]  # to be listed in the refusal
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
        heading, label, above = said.gist(column.heading), words(group.label), self._above(column)
        own = f"{heading} {label}"
        # The row tells more than the heading where there is one column of values, and less beside others.
        nearer = (label, heading) if len(self.values) == 1 else (heading, label)
        flow = said.flow_in(own) or next(filter(None, map(said.flow_in, nearer)), None)
        flow = flow or self._other_flow(heading, above)
        if not said.flow_in(label) and flow in ("consumption", None):
            flow = self._despite_heading(label, flow)
        if said.NET.search(heading) and flow in (None, "consumption"):
            flow = "net" if flow or len(self.values) > 1 else None
        units = {said.unit_in(cell) for cell in self._title} - {None}
        unit = said.unit_in(heading) or said.unit_in(label) or said.unit_in(above)
        rank = 4 * (unit is None) + 2 * (unit in POWER_UNITS)
        unit = self._options.unit or unit or (units.pop() if len(units) == 1 else None)
        shown = self._course(column, group, unit)
        name = " ".join(filter(None, (tab, column.heading or f"column {column.place + 1}", group.label)))
        read = partial(self._read, column, group, name, unit, shown)
        part = " ".join(match[0] for match in said.TARIFF_PART.finditer(own))
        return Channel(name, flow, read, group.meter, part, rank + (shown == "cumulative"))

    def _despite_heading(self, label: str, flow: str | None) -> str | None:
        """Some operators head all their values "consumption", and tell elsewhere that they are export."""
        flows = {said.flow_in(words(group.label)) for group in self._groups} - {None}
        if said.EITHER_FLOW.search(label):
            return (
                ("import" if "export" in flows else "export") if flows in ({"import"}, {"export"}) else None
            )
        flows |= {said.flow_in(said.gist(column.heading)) for column in self.values} - {None}
        if flow and flows == {flow} and said.title_flow(self._title) == "export":
            return "export" if any(map(said.NAMES_THE_FLOW.search, self._title)) else None
        return flow

    def _other_flow(self, heading: str, above: str) -> str | None:
        """The direction, where neither the heading nor the row names it."""
        flows = {said.flow_in(said.gist(column.heading)) for column in self.values} - {None}
        if said.EITHER_FLOW.search(heading) and len(flows) == 1:  # here it is said of the other one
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
        meters = [column for column in labels if is_identity(column) and not names_registers(column)]
        naming = [column for column in labels if names_registers(column)]
        moment = combined(
            [*(timed.column for timed in self._times.timed), *filter(None, [self._times.number])]
        )
        for column in labels:  # any other column that tells apart rows with the same time
            if column not in meters + naming and len(column.distinct()[0]) <= 8:
                before = combined(meters + naming, moment).max()
                if combined([*meters, *naming, column], moment).max() + 1 > 1.2 * (before + 1):
                    naming.append(column)
        group = combined(meters + naming, np.zeros(len(moment), np.int64))
        if group.max() >= _MAX_GROUPS and not self._options.meter:
            raise InputError(self._path, f"it holds {group.max() + 1:,} meters or registers; {cure('meter')}")
        order = np.argsort(group, kind="stable")
        return [
            _Group(rows, _label(naming, rows[0]), _label(meters, rows[0]))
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

    def _course(self, column: Column, group: _Group, unit: str | None) -> Course:
        if self._options.readings:
            return "cumulative" if self._options.readings == "cumulative" else "interval"
        if self._own_format or unit in POWER_UNITS:
            return "interval"
        if said.RUNNING_TOTAL.search(words(f"{column.heading} {group.label}")):
            return "cumulative"
        scale = ENERGY_UNITS[unit or "kWh"] / 1000
        shown = course(column.take(group.rows), scale)
        if shown in ("cumulative", "interval"):
            return shown
        # A register that stood still, or began near 0, is like those beside it.
        others = {
            course(each.take(other.rows), scale) for each in self.values[:8] for other in self._groups[:8]
        }
        return "cumulative" if "cumulative" in others else shown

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
        self, column: Column, group: _Group, name: str, unit: str | None, shown: Course
    ) -> tuple[Series, list[str]]:
        if shown == "doubtful":
            raise InputError(
                self._path, f"{quoted(name)} only rises, so it may be a running total; {cure('readings')}"
            )
        running = shown == "cumulative"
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
        if not self._options.decimal and column.take(rows).decimal_mark() == ",":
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
    last = [text for text in sheet.row(-1) if text]
    return len(last) > 1 and any(map(names_values, last)) and not sheet.numbers.valid[sheet.cells[-1]].any()


def _label(columns: list[Column], row: int) -> str:
    return " ".join(filter(None, (column[row] for column in columns)))
