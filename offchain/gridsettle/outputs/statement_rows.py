"""The rows of a month's statements, spelt for many members at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from markupsafe import Markup, escape

from gridsettle.outputs.blocks import Lines
from gridsettle.outputs.columns import Column, decimals, flags, join_runs, names, only, texts
from gridsettle.outputs.kit.figures import clock
from gridsettle.outputs.kit.sheets import csv_line
from gridsettle.outputs.market_sheets import money_columns
from gridsettle.units import MONEY_SCALE, Ints, time_text


@dataclass(frozen=True)
class Stamp:
    """What all members' lines of one interval share."""

    start: int
    import_price: int
    export_price: int
    revision: int
    transaction: str


@dataclass(frozen=True)
class Day:
    title: str
    estimated: int
    rows: Markup  # one for each interval


@dataclass(frozen=True)
class Statement:
    member: int
    sums: Lines
    corrected: bool
    days: list[Day]
    day_rows: Markup  # one for each day
    sheet: tuple[bytes, bytes]  # the CSV file's header and rows


class Calendar:
    """One month's shared columns, spelt once."""

    def __init__(self, stamps: list[Stamp], timezone: str) -> None:
        local = [datetime.fromtimestamp(stamp.start, ZoneInfo(timezone)) for stamp in stamps]
        self.title = f"{local[0]:%B %Y}"
        self.on_chain = any(stamp.transaction for stamp in stamps)
        self.day = np.array([moment.day for moment in local])
        self.day_title = {moment.day: f"{moment:%a} {moment.day} {moment:%b}" for moment in local}
        self.time = texts(time_text(stamp.start) for stamp in stamps)
        self.local_time = texts(moment.isoformat() for moment in local)
        self.clock = texts(map(clock, local))
        self.import_price = decimals(np.array([stamp.import_price for stamp in stamps]), 6)
        self.export_price = decimals(np.array([stamp.export_price for stamp in stamps]), 6)
        self.revision = np.array([stamp.revision for stamp in stamps])
        self.transaction = names(stamp.transaction for stamp in stamps)
        self.transaction_html = texts(escape(stamp.transaction) for stamp in stamps)


def spell(
    calendar: Calendar, labels: Column, member: Ints, interval: Ints, lines: Lines
) -> Iterator[Statement]:
    """`lines` are sorted by their `member`, and then by their `interval` of the month."""
    if not len(member):
        return
    day = calendar.day[interval]
    new_member = np.diff(member, prepend=-1) != 0
    firsts, day_firsts = (
        np.flatnonzero(new_member),
        np.flatnonzero(new_member | (np.diff(day, prepend=0) != 0)),
    )
    first_days = np.searchsorted(day_firsts, firsts).tolist()

    columns = _sheet_columns(calendar, labels[member], interval, lines)
    header, sheets = csv_line(columns), join_runs(list(columns.values()), firsts.tolist())
    titles = [calendar.day_title[number] for number in day[day_firsts].tolist()]
    daily = lines.map(lambda field: np.add.reduceat(field, day_firsts))
    rows = _rows(calendar.clock[interval], lines, 4, _notes(calendar, interval, lines), day_firsts.tolist())
    days = list(map(Day, titles, daily.estimated.tolist(), rows))
    day_rows = _rows(
        texts(titles), daily, 2, [only(daily.estimated > 0, decimals(daily.estimated, 0))], first_days
    )
    sums = daily.map(lambda field: np.add.reduceat(field, first_days).astype(object))
    corrected = np.logical_or.reduceat(calendar.revision[interval] > 0, firsts).tolist()
    for index, (first, end) in enumerate(pairwise([*first_days, len(days)])):
        sheet = header, sheets[index]
        yield Statement(
            member.item(firsts[index]),
            sums.at(index),
            corrected[index],
            days[first:end],
            day_rows[index],
            sheet,
        )


def _sheet_columns(calendar: Calendar, member: Column, interval: Ints, lines: Lines) -> dict[str, Column]:
    return {
        "time": calendar.time[interval],
        "local_time": calendar.local_time[interval],
        "member": member,
        "import_kwh": decimals(lines.import_wh, 3),
        "export_kwh": decimals(lines.export_wh, 3),
        "estimated": flags(lines.estimated > 0),
        "bought_kwh": decimals(lines.bought_wh, 3),
        "sold_kwh": decimals(lines.sold_wh, 3),
        "rewarded_kwh": decimals(lines.rewarded_wh, 3),
        "import_price": calendar.import_price[interval],
        "export_price": calendar.export_price[interval],
        **money_columns(lines),
        "revision": decimals(calendar.revision[interval], 0),
        "transaction": calendar.transaction[interval],
    }


def _notes(calendar: Calendar, interval: Ints, lines: Lines) -> list[Column]:
    revision, estimated = calendar.revision[interval], lines.estimated > 0
    note = [only(estimated, texts(["estimated" if estimated.any() else ""]))]
    if revision.any():
        note += [only(revision > 0, part) for part in (texts([" rev. "]), decimals(revision, 0))]
    return [np.hstack(note), *([calendar.transaction_html[interval]] if calendar.on_chain else [])]


def _rows(labels: Column, lines: Lines, places: int, notes: list[Column], firsts: list[int]) -> list[Markup]:
    """HTML lets cells and rows go unclosed, which saves a third of the page."""
    unit = MONEY_SCALE // 10**places
    energy_wh = lines.export_wh - lines.import_wh, lines.sold_wh - lines.bought_wh
    amounts = lines.trades, lines.supplier, lines.services, lines.reward, lines.supplier_alone
    rounded = (np.sign(money) * ((np.abs(money) + unit // 2) // unit) for money in amounts)
    columns = [
        labels,
        *(decimals(wh, 3, fixed=True) for wh in energy_wh),
        *(decimals(money, places, fixed=True) for money in rounded),
        *notes,
    ]
    return [Markup(run.decode()) for run in join_runs(columns, firsts, "<tr><td>", "<td>")]
