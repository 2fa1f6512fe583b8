"""The intervals that the oracle owes work on, and an index of the journal for statements and the explorer.

An interval is marked stale before the journal is written, and indexed once the chain has caught up, so a
crash in between loses nothing.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

from gridsettle.settlement import settle
from gridsettle.units import kwh_text, money_text
from gridsettle_oracle.journal import Journal
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.service import models
from gridsettle_oracle.service.summaries import summary_of
from gridsettle_oracle.settling.envelope import Envelope
from gridsettle_oracle.settling.settler import recorded

SCHEMA = """
CREATE TABLE intervals (
    start INTEGER PRIMARY KEY,
    stage INTEGER NOT NULL DEFAULT 0,
    stale INTEGER NOT NULL DEFAULT 1,
    grid TEXT,
    summary TEXT
);
CREATE INDEX intervals_by_stage ON intervals (stage, start);
CREATE INDEX stale_intervals ON intervals (start) WHERE stale;
CREATE TABLE lines (
    member INTEGER NOT NULL,
    start INTEGER NOT NULL,
    scheduled_wh INTEGER NOT NULL,
    net_wh INTEGER NOT NULL,
    estimated INTEGER NOT NULL,
    trades TEXT NOT NULL,  -- money, which 64 bits cannot always hold
    supplier TEXT NOT NULL,
    services TEXT NOT NULL,
    reward TEXT NOT NULL,
    PRIMARY KEY (start, member)
) WITHOUT ROWID;
CREATE INDEX lines_by_member ON lines (member, start);
"""

_MONEY = ("trades", "supplier", "services", "reward")


class Stage(IntEnum):
    CLOSED = 0  # its gate has closed, and it has no schedule
    COMMITTED = 1
    SETTLED = 2


class Records:
    def __init__(self, database: Database, journal: Journal) -> None:
        self._database, self._journal = database, journal

    def add(self, starts: Iterable[int]) -> None:
        self._database.run_each("INSERT OR IGNORE INTO intervals (start) VALUES (?)", zip(starts))

    def mark_stale(self, start: int) -> None:
        self._database.run("UPDATE intervals SET stale = 1 WHERE start = ?", start)

    def set_grid(self, start: int, grid: models.GridState | None) -> None:
        self._database.run(
            "UPDATE intervals SET grid = ? WHERE start = ?", grid and grid.model_dump_json(), start
        )

    def catch_up(self, area_names: tuple[str, ...]) -> None:
        """Call it when the chain holds all that the journal does."""
        for start, grid in self._database.run("SELECT start, grid FROM intervals WHERE stale"):
            self._index(start, grid and models.GridState.model_validate_json(grid), area_names)

    def at(self, stage: Stage) -> list[int]:
        rows = self._database.run("SELECT start FROM intervals WHERE stage = ? ORDER BY start", stage)
        return [start for (start,) in rows]

    @property
    def has_work(self) -> bool:
        return bool(self._database.run("SELECT 1 FROM intervals WHERE stage < ? LIMIT 1", Stage.SETTLED))

    def summaries(self, before: int, limit: int, least: Stage = Stage.COMMITTED) -> list[models.Interval]:
        """Newest first."""
        rows = self._database.run(
            "SELECT summary FROM intervals WHERE start < ? AND +stage >= ? ORDER BY start DESC LIMIT ?",
            *(before, least, limit),
        )
        return [models.Interval.model_validate_json(text) for (text,) in rows]

    def lines_in(self, start: int) -> list[models.Line]:
        return list(
            map(_line, self._database.run("SELECT * FROM lines WHERE start = ? ORDER BY member", start))
        )

    def lines_of(
        self, member: int, since: int, before: int, limit: int
    ) -> tuple[list[models.Line], models.Totals]:
        """The newest lines of the period, and the totals of all of it."""
        rows = self._database.run(
            "SELECT * FROM lines WHERE member = ? AND start >= ? AND start < ? ORDER BY start DESC",
            *(member, since, before),
        )
        totals = {name: money_text(sum(int(row[at]) for row in rows)) for at, name in enumerate(_MONEY, 5)}
        return list(map(_line, rows[:limit])), models.Totals(**totals)

    def _index(self, start: int, grid: models.GridState | None, area_names: tuple[str, ...]) -> None:
        interval = recorded(self._journal, start)
        stage, summary, lines = Stage.CLOSED, None, []
        if interval is not None:
            envelope = Envelope.decode(self._journal.envelope(interval.schedule))
            stage, summary = (
                Stage.COMMITTED,
                summary_of(interval, envelope, grid, area_names).model_dump_json(),
            )
        if interval is not None and interval.readings is not None:
            schedule, readings = interval.packed.schedule, interval.readings.readings
            bills, stage = settle(schedule, readings), Stage.SETTLED
            lines = list(
                zip(
                    schedule.member.tolist(),
                    [start] * len(schedule.member),
                    *(each.tolist() for each in (schedule.scheduled_wh, readings.net_wh, readings.estimated)),
                    *(map(str, getattr(bills, name)) for name in _MONEY),
                    strict=True,
                )
            )
        with self._database.together():
            self._database.run("DELETE FROM lines WHERE start = ?", start)
            self._database.run_each("INSERT INTO lines VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", lines)
            update = "UPDATE intervals SET stage = ?, summary = ?, stale = 0 WHERE start = ?"
            self._database.run(update, stage, summary, start)


def _line(row: Any) -> models.Line:
    member, start, scheduled_wh, net_wh, estimated, *money = row
    return models.Line(
        start=start,
        member=member,
        scheduled_kwh=kwh_text(scheduled_wh),
        metered_kwh=kwh_text(net_wh),
        estimated=bool(estimated),
        **{name: money_text(int(value)) for name, value in zip(_MONEY, money, strict=True)},
    )
