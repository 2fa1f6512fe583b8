"""One statement for each member and local month: a page to print, and a CSV file with the exact amounts."""

import numpy as np

from gridsettle.model import Scenario
from gridsettle.outputs.blocks import Block, Lines
from gridsettle.outputs.columns import names
from gridsettle.outputs.file_names import file_stems
from gridsettle.outputs.folder import OutputFolder
from gridsettle.outputs.kit.page import render
from gridsettle.outputs.spool import Spool
from gridsettle.outputs.statement_rows import Calendar, Stamp, Statement, spell
from gridsettle.units import money_text

PILE_LINES = 200_000  # read back into memory at a time
BATCH_LINES = 8_000  # spelt at a time
INDEX = "statements/index.html"


class Statements:
    """Lines arrive interval by interval and leave member by member, so a month of them waits on disk."""

    def __init__(self, scenario: Scenario, folder: OutputFolder) -> None:
        self._scenario, self._folder = scenario, folder
        self._stems, self._names = file_stems(scenario.members.name), names(scenario.members.name)
        self._months: list[list[str]] = [[] for _ in self._stems]  # in which each member has a statement
        self._month = ""
        self._stamps: list[Stamp] = []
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
            self._stamps.append(Stamp(schedule.start, *prices, result.revision, result.transaction))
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
        calendar = Calendar(self._stamps, self._scenario.timezone)
        size = BATCH_LINES // len(self._stamps) + 1
        for pile, members in enumerate(self._piles):
            lines = Lines(*map(np.concatenate, zip(*self._spool.read(pile), strict=True)))
            for first in range(0, lines.intervals.shape[1], size):
                column, interval = np.nonzero(lines.intervals[:, first : first + size].T)
                member = members.start + first + column
                batch = lines.at((interval, first + column))
                for statement in spell(calendar, self._names, member, interval, batch):
                    self._write(statement, calendar)
        self._spool.clear()
        self._stamps = []

    def _write(self, statement: Statement, calendar: Calendar) -> None:
        stem = self._stems[statement.member]
        page = render(
            __package__,
            "statement.html",
            scenario=self._scenario,
            member=self._scenario.members.name[statement.member],
            stem=stem,
            calendar=calendar,
            statement=statement,
            exact=money_text,
        )
        self._folder.write(f"statements/{self._month}/{stem}.csv", *statement.sheet)
        self._folder.write(f"statements/{self._month}/{stem}.html", page.encode())
        self._months[statement.member].append(self._month)
