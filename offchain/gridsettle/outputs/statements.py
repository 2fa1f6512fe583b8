"""One statement for each member and local month: a page to print, and a CSV file with the exact amounts."""

from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from markupsafe import Markup, escape

from gridsettle.model import Scenario
from gridsettle.outputs.blocks import Amounts, Block, Lines
from gridsettle.outputs.columns import Column, decimals, flags, join, names, only, texts
from gridsettle.outputs.file_names import file_stems
from gridsettle.outputs.folder import OutputFolder
from gridsettle.outputs.kit.page import render
from gridsettle.outputs.kit.sheets import csv_line
from gridsettle.outputs.market_sheets import money_columns
from gridsettle.outputs.spool import Spool
from gridsettle.units import Ints, money_text, time_text

PILE_LINES = 200_000  # read back into memory at a time
INDEX = "statements/index.html"


@dataclass(frozen=True)
class _Stamp:
    """What all members' lines of one interval share."""

    start: int
    import_price: int
    export_price: int
    revision: int
    transaction: str


class _Calendar:
    """One month's shared columns, spelt once."""

    def __init__(self, stamps: list[_Stamp], timezone: str) -> None:
        local = [datetime.fromtimestamp(stamp.start, ZoneInfo(timezone)) for stamp in stamps]
        self.title = f"{local[0]:%B %Y}"
        self.on_chain = any(stamp.transaction for stamp in stamps)
        self.day = np.array([moment.day for moment in local])
        self.day_title = {moment.day: f"{moment:%a} {moment.day} {moment:%b}" for moment in local}
        self.time = texts(time_text(stamp.start) for stamp in stamps)
        self.local_time = texts(moment.isoformat() for moment in local)
        self.clock = texts(map(_clock, local))
        self.import_price = decimals(np.array([stamp.import_price for stamp in stamps]), 6)
        self.export_price = decimals(np.array([stamp.export_price for stamp in stamps]), 6)
        self.revision = np.array([stamp.revision for stamp in stamps])
        self.transaction = names(stamp.transaction for stamp in stamps)
        self.transaction_html = texts(escape(stamp.transaction) for stamp in stamps)


class Statements:
    """Lines arrive interval by interval and leave member by member, so a month of them waits on disk."""

    def __init__(self, scenario: Scenario, folder: OutputFolder) -> None:
        self._scenario, self._folder = scenario, folder
        self._stems = file_stems(scenario.members.name)
        self._months: list[list[str]] = [[] for _ in self._stems]  # in which each member has a statement
        self._month = ""
        self._stamps: list[_Stamp] = []
        self._spool: Spool[Lines] = Spool(folder.scratch())
        longest = min(len(scenario.starts), 31 * 24 * 60 // scenario.minutes)
        size = PILE_LINES // longest + 1
        self._piles = [slice(first, first + size) for first in range(0, len(self._stems), size)]

    def add(self, block: Block) -> None:
        if block.month != self._month:
            self._write_month()
            self._month = block.month
        for result in block.results:
            schedule = result.plan.schedule
            prices = schedule.import_price, schedule.export_price
            self._stamps.append(_Stamp(schedule.start, *prices, result.revision, result.transaction))
        for pile, members in enumerate(self._piles):
            self._spool.put(block.lines.at((slice(None), members)), pile)

    def finish(self, totals: Lines) -> list[str]:
        """Write the last month and the index. Return each member's link from the report, or ""."""
        self._write_month()
        rows = zip(
            self._scenario.members.name, self._stems, self._months, totals.total, totals.gain, strict=True
        )
        page = render(__package__, "statement_index.html", scenario=self._scenario, rows=rows)
        self._folder.write(INDEX, page.encode())
        return [
            f"{INDEX}#{stem}" if len(months) > 1 else f"statements/{months[0]}/{stem}.html" if months else ""
            for stem, months in zip(self._stems, self._months, strict=True)
        ]

    def _write_month(self) -> None:
        if not self._stamps:
            return
        calendar = _Calendar(self._stamps, self._scenario.timezone)
        for pile, members in enumerate(self._piles):
            lines = Lines(*map(np.concatenate, zip(*self._spool.read(pile), strict=True)))
            for column in np.flatnonzero(lines.intervals.any(axis=0)).tolist():
                own = lines.at((slice(None), column))
                rows = np.flatnonzero(own.intervals)
                self._write_statement(members.start + column, calendar, rows, own.at(rows))
        self._spool.clear()
        self._stamps = []

    def _write_statement(self, member: int, calendar: _Calendar, rows: Ints, lines: Lines) -> None:
        name, stem = self._scenario.members.name[member], self._stems[member]
        columns = _sheet_columns(name, calendar, rows, lines)
        path = f"statements/{self._month}/{stem}"
        self._folder.write(f"{path}.csv", csv_line(columns), join(list(columns.values())))
        page = render(
            __package__,
            "statement.html",
            scenario=self._scenario,
            member=name,
            stem=stem,
            calendar=calendar,
            sums=lines.sum(),
            corrected=int(np.count_nonzero(calendar.revision[rows])),
            days=_days(calendar, rows, lines),
            exact=money_text,
        )
        self._folder.write(f"{path}.html", page.encode())
        self._months[member].append(self._month)


def _sheet_columns(member: str, calendar: _Calendar, rows: Ints, lines: Lines) -> dict[str, Column]:
    return {
        "time": calendar.time[rows],
        "local_time": calendar.local_time[rows],
        "member": names([member]),
        "import_kwh": decimals(lines.import_wh, 3),
        "export_kwh": decimals(lines.export_wh, 3),
        "estimated": flags(lines.estimated > 0),
        "bought_kwh": decimals(lines.bought_wh, 3),
        "sold_kwh": decimals(lines.sold_wh, 3),
        "rewarded_kwh": decimals(lines.rewarded_wh, 3),
        "import_price": calendar.import_price[rows],
        "export_price": calendar.export_price[rows],
        **money_columns(lines),
        "revision": decimals(calendar.revision[rows], 0),
        "transaction": calendar.transaction[rows],
    }


def _days(calendar: _Calendar, rows: Ints, lines: Lines) -> list[tuple[str, Lines, Markup]]:
    """Each day's title, its sums, and the table rows of its intervals."""
    day = calendar.day[rows]
    firsts = np.flatnonzero(np.diff(day, prepend=0))
    sums = lines.map(lambda field: np.add.reduceat(field, firsts).astype(object))
    table = _table_rows(calendar, rows, lines).decode().splitlines()
    return [
        (calendar.day_title[day[first]], sums.at(index), Markup("\n".join(table[first:end])))
        for index, (first, end) in enumerate(pairwise([*firsts, len(rows)]))
    ]


def _table_rows(calendar: _Calendar, rows: Ints, lines: Lines) -> bytes:
    """HTML lets cells and rows go unclosed, which saves a third of the page."""
    revision = calendar.revision[rows]
    status = [only(lines.estimated > 0, texts(["estimated"]))]
    if revision.any():
        status += [only(revision > 0, part) for part in (texts([" rev. "]), decimals(revision, 0))]
    amounts = lines.trades, lines.supplier, lines.services, lines.reward, lines.supplier_alone
    columns = [
        calendar.clock[rows],
        decimals(lines.export_wh - lines.import_wh, 3, fixed=True),
        decimals(lines.sold_wh - lines.bought_wh, 3, fixed=True),
        *map(_four_places, amounts),
        np.hstack(status),
        *([calendar.transaction_html[rows]] if calendar.on_chain else []),
    ]
    return join(columns, first="<tr><td>", between="<td>")


def _four_places(money: Amounts) -> Column:
    """Rounded half away from zero."""
    return decimals(np.sign(money) * ((np.abs(money) + 50_000) // 100_000), 4, fixed=True)


def _clock(moment: datetime) -> str:
    repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return f"{moment:%H:%M %Z}" if repeated else f"{moment:%H:%M}"
