"""A column of dates and times as Unix seconds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import chain

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import second_pass, wall_offsets
from gridsettle.files.numbers import plain
from gridsettle.files.sheet import Codes
from gridsettle.files.stamps import ABSENT, DATE_ORDERS, DAY, Stamp, parse_serial, parse_stamp
from gridsettle.files.table import Column
from gridsettle.files.wording import listed, quoted
from gridsettle.units import Bools, Ints

ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class DateDoubt(InputError):
    """The dates can be read in more than one order."""


@dataclass(frozen=True)
class Stamps:
    """A column's distinct stamps, with `Stamp`'s fields as columns, and each row's index into them."""

    column: Column
    fields: Ints
    index: Codes

    @classmethod
    def of(cls, column: Column, stamps: Sequence[Stamp | None], index: Codes) -> "Stamps":
        unread = np.array([stamp is None for stamp in stamps], dtype=bool)
        if unread.any():
            column.refuse(
                unread[index] & column.filled, "is not a date or time; write it like 2025-06-01 12:00"
            )
            column.refuse(unread[index], "is empty")
        fields = np.fromiter(chain.from_iterable(filter(None, stamps)), np.int64)
        return cls(column, fields.reshape(-1, len(Stamp._fields)), index)

    @classmethod
    def read(cls, column: Column) -> "Stamps":
        texts, index = column.distinct()
        return cls.of(column, [parse_stamp(text) or serial_stamp(text) for text in texts], index)

    def field(self, name: str) -> Ints:
        return self.fields[:, Stamp._fields.index(name)]

    def days(self, order: str) -> Ints:
        days = self.field(order)
        if (days == ABSENT).any():
            dated = self.fields[:, :3].max(axis=1) != ABSENT
            self.column.refuse(~dated[self.index], "has no date")
            self.column.refuse((days == ABSENT)[self.index], f"is not a date with the {ORDER_WORDS[order]}")
        return days

    def offsets(self) -> Ints:
        """Each stamp's own UTC offset. With no summer abbreviation in the column, CET may name the zone."""
        season = self.field("season")
        return np.where((season < 0) & ~(season > 0).any(), ABSENT, self.field("offset"))

    def date_order(self, given: str | None, cure: str, known_days: Collection[int] = ()) -> tuple[str, str]:
        """The order of day, month and year, and what tells it ("" if there is only one way to read them)."""
        if (self.fields[:, :3] == self.fields[:, :1]).all():
            return "ymd", ""
        if given:
            return given, "as stated"
        unread = {order: int((self.field(order) == ABSENT).sum()) for order in DATE_ORDERS}
        fewest = min(unread.values())
        readings = {
            tuple(self.field(order).tolist()): order
            for order in reversed(DATE_ORDERS)
            if unread[order] == fewest
        }
        orders = sorted(readings.values())
        if len(orders) == 1 or fewest:
            return orders[0], "no other order gives dates"
        days = {order: np.unique(self.field(order)) for order in orders}
        for reason, fits in (
            ("only so do the days follow each other", lambda order: _mostly_consecutive(days[order])),
            (
                "only so do they match the other files",
                lambda order: bool(np.isin(days[order], list(known_days)).any()),
            ),
            (
                "as wherever semicolons separate",
                lambda order: (
                    self.column.sheet.separator == ";" and orders == ["dmy", "mdy"] and order == "dmy"
                ),
            ),
        ):
            if len(fitting := [order for order in orders if fits(order)]) == 1:
                return fitting[0], reason
        row = int((self.field(orders[0]) != self.field(orders[1]))[self.index].argmax())
        choices = listed((f"the {ORDER_WORDS[order]}" for order in orders), "or")
        cause = f"the date in {quoted(self.column[row])} may have {choices}; {cure}"
        raise DateDoubt(self.column.sheet.path, cause, int(self.column.rows[row]))

    def clock(self, order: str) -> "WallClock":
        wall = self.days(order) * DAY + np.maximum(self.field("seconds"), 0)
        return WallClock(self.column, wall, self.offsets(), self.index)


@dataclass(frozen=True)
class WallClock:
    """Wall times with their offsets where the file gives them, and each row's index into them."""

    column: Column
    wall: Ints
    offset: Ints
    index: np.ndarray

    def shifted(self, seconds: int) -> "WallClock":
        return replace(self, wall=self.wall + seconds)

    def skipped(self, zone: tzinfo) -> Bools:
        """The rows whose time the zone's clocks never show."""
        before, after = wall_offsets(self.wall, zone)
        return ((before < after) & (self.offset == ABSENT))[self.index]

    def moments(self, zone: tzinfo, series: np.ndarray | None = None) -> tuple[Ints, np.ndarray]:
        """Unix times, and each row's index into them. Each of the `series` goes through a repeated hour."""
        before, after = wall_offsets(self.wall, zone)
        local = self.offset == ABSENT
        first = self.wall - np.where(local, before, self.offset)
        repeated = local & (before > after)
        if not repeated.any():
            return first, self.index
        rows = np.flatnonzero(repeated[self.index])
        names = np.zeros(len(rows), np.int64) if series is None else series[rows]
        steps = np.sign(np.diff(self.wall[self.index[: 10**6]]))
        later = rows[second_pass(self.wall[self.index[rows]], names, newest_first=steps.sum() < 0)]
        index = self.index.astype(np.min_scalar_type(len(first) + int(repeated.sum())))
        index[later] = len(first) + (np.cumsum(repeated) - 1)[self.index[later]]
        return np.concatenate([first, (self.wall - after)[repeated]]), index

    def utc(self, zone: tzinfo, series: np.ndarray | None = None) -> Ints:
        moments, index = self.moments(zone, series)
        return moments[index]


def serial_stamp(text: str) -> Stamp | None:
    number = plain(text, ".") or plain(text, ",")
    return None if number is None else parse_serial(float(number))


def _mostly_consecutive(days: Ints) -> bool:
    return len(days) > 1 and bool((np.diff(days) == 1).mean() >= 0.5)
