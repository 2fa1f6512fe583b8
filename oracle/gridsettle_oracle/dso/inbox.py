"""Readings handed to the DSO: files in the form of meters.csv, put into one folder."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.files.limits import MAX_SERIES_BYTES
from gridsettle.files.meters.series import NO_READINGS, Register
from gridsettle.files.wording import counted
from gridsettle.scenario.estimates import NONE
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.sources import Registers, listed_registers
from gridsettle_oracle.live.community import Community, Setting
from gridsettle_oracle.live.database import Database

SCHEMA = """
CREATE TABLE handed (
    start INTEGER NOT NULL,
    member INTEGER NOT NULL,
    net_wh INTEGER NOT NULL,
    generation_wh INTEGER NOT NULL,  -- −1 where it is not metered
    PRIMARY KEY (start, member)
) WITHOUT ROWID;
CREATE INDEX handed_by_member ON handed (member, start);
CREATE TABLE directions (member INTEGER, direction TEXT, PRIMARY KEY (member, direction));  -- ever metered
CREATE TABLE files (name TEXT PRIMARY KEY, stamp TEXT NOT NULL);
CREATE TABLE revised (start INTEGER PRIMARY KEY);  -- signed, and since then given new readings
"""

log = logging.getLogger(__name__)


class Inbox:
    """A file counts whole or not at all, and of two readings the later file's holds."""

    def __init__(self, folder: Path, database: Database) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self._database = folder, database
        self._refused: dict[str, tuple[str, Community, str]] = {}

    @property
    def problems(self) -> list[str]:
        return [cause for _, _, cause in list(self._refused.values())]

    def take(self, community: Community) -> None:
        self._follow_scenario(community.setting)
        taken, refused = dict(self._database.run("SELECT name, stamp FROM files")), {}
        found = [(path.stat(), path) for path in self._folder.iterdir() if _is_table(path)]
        for status, path in sorted(found, key=lambda pair: (pair[0].st_mtime_ns, pair[1])):
            name, stamp = ascii(path.name), f"{status.st_mtime_ns} {status.st_size}"
            if (before := self._refused.get(name)) and before[0] == stamp and before[1] is community:
                refused[name] = before
            elif taken.get(name) != stamp:
                try:
                    self._store(name, stamp, path, community)
                except GridsettleError as error:
                    log.warning("No reading is taken from %s", error)
                    refused[name] = (stamp, community, str(error))
        self._refused = refused

    def _follow_scenario(self, setting: Setting) -> None:
        """The scenario's own meter files may have been corrected too."""
        if setting.scenario.metered is not None and self._database.fact("scenario") != setting.stamp:
            with self._database.together():
                self._revise(setting.scenario.starts.tolist())
                self._database.set_fact("scenario", setting.stamp)

    def _revise(self, starts: Iterable[int]) -> None:
        signed = "INSERT OR IGNORE INTO revised SELECT start FROM readings WHERE start = ?"
        self._database.run_each(signed, zip(starts))

    def _store(self, name: str, stamp: str, path: Path, community: Community) -> None:
        metered = _registers_in(path, community)
        directions = {(member, name) for member, registers in metered.items() for name in registers}
        directions.update(self._database.run("SELECT member, direction FROM directions"))
        rows = [row for member, registers in metered.items() for row in _rows(member, registers, directions)]
        with self._database.together():
            self._database.run_each("INSERT OR IGNORE INTO directions VALUES (?, ?)", directions)
            self._database.run_each("REPLACE INTO handed VALUES (?, ?, ?, ?)", rows)
            self._revise({start for start, *_ in rows})
            self._database.run("REPLACE INTO files VALUES (?, ?)", name, stamp)
        log.info("%s: %s taken", path.name, counted(len(rows), "reading"))


def _is_table(path: Path) -> bool:
    """Not the hidden and temporary files of editors and copiers."""
    return path.suffix.lower() in (".csv", ".xlsx", ".xls") and path.name[0] not in ".~" and path.is_file()


def _registers_in(path: Path, community: Community) -> dict[int, Registers]:
    """By id, for the members in the registry that the file has rows for."""
    folder = Folder(community.setting.folder)
    columns = ["time", "member", "import_kwh", "export_kwh"]
    table = folder.table(path, columns, ["generation_kwh"], MAX_SERIES_BYTES)
    if not len(table):
        return {}
    every = zip(community.ids, listed_registers(folder, table, list(community.names)), strict=True)
    return {member: registers for member, registers in every if member > 0 and registers}


def _rows(member: int, registers: Registers, directions: set[tuple[int, str]]) -> Iterator[tuple[int, ...]]:
    """An empty cell is no flow if the meter has never reported that direction, and otherwise no reading."""
    read = {name: _read(registers.get(name, NO_READINGS)) for name in ("import", "export", "generation")}
    sides = [set(read[name]) for name in ("import", "export") if (member, name) in directions]
    for start in set.intersection(*sides) if sides else ():
        net_wh = read["export"].get(start, 0) - read["import"].get(start, 0)
        yield start, member, net_wh, read["generation"].get(start, NONE)


def _read(register: Register) -> dict[int, int]:
    real = np.flatnonzero(~register.estimated)
    return dict(zip(register.starts[real].tolist(), register.energy_wh[real].tolist(), strict=True))
