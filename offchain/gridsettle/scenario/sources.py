"""Each member's readings, gathered from its exports and from meters.csv."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridsettle.errors import GridsettleError, InputError
from gridsettle.files.meters.channels import DIRECTIONS
from gridsettle.files.meters.options import OPTIONS, options_for
from gridsettle.files.meters.reader import read_meter
from gridsettle.files.meters.series import Register, overlay, resample, to_series
from gridsettle.files.table import Column, Table
from gridsettle.files.wording import counted, quoted, suggestion
from gridsettle.scenario.cells import references
from gridsettle.scenario.folder import Folder
from gridsettle.units import Bools, Ints

log = logging.getLogger(__name__)

Registers = dict[str, Register]


@dataclass(frozen=True)
class Stored:
    """A register in as few bytes as will hold it, until every member is read and the period is known."""

    first: int
    slots: np.ndarray | None  # intervals since `first`; None where there is no gap
    energy_wh: np.ndarray
    estimated: Bools

    @classmethod
    def of(cls, register: Register, kept: Bools, step: int) -> "Stored":
        starts, energy_wh = register.starts[kept], register.energy_wh[kept]
        first = int(starts[0]) if len(starts) else 0
        slots = (starts - first) // step
        unbroken = not len(slots) or slots[-1] == len(slots) - 1
        return cls(first, None if unbroken else _narrow(slots), _narrow(energy_wh), register.estimated[kept])

    def starts(self, step: int) -> Ints:
        slots = np.arange(len(self.energy_wh)) if self.slots is None else self.slots.astype(np.int64)
        return self.first + slots * step


def member_registers(folder: Folder, member_table: Table, meters: Table | None) -> Iterator[Registers]:
    """For each member in turn. A row of meters.csv holds over an export, so it can correct one."""
    names = member_table["member"].texts()
    listed = listed_registers(folder, meters, names) if meters else ({} for _ in names)
    owners: dict[object, str] = {}
    for index, rows in enumerate(listed):
        registers = _exported(folder, member_table, index, owners)
        for direction, register in rows.items():
            if direction in registers:
                register, differ = overlay(registers[direction], register)
                if len(differ):
                    folder.notice(
                        f"{names[index]}: meters.csv disagrees with the meter_file on the {direction} of "
                        f"{counted(len(differ), 'interval')}, first at {folder.local(differ[0])}; "
                        "meters.csv holds",
                        topic="meter files",
                    )
            registers[direction] = register
        if rows and len(absent := {"import", "export"} - set(registers)) == 1:
            cause = f"meters.csv never gives its {absent.pop()}_kwh, so it is taken to have none"
            folder.notice(f"{names[index]}: {cause}", topic="meter files")
        yield registers


def _exported(folder: Folder, table: Table, index: int, owners: dict[object, str]) -> Registers:
    column, member = table["meter_file"], table["member"][index]
    names = _split(column[index])
    given = {name: _split(table[name][index]) for name in OPTIONS if name in table}
    if not any(names):
        return {}
    if not all(names):
        raise column.error(index, "meter_file has an empty name between its separators")
    try:
        options = options_for(len(names), given)
    except GridsettleError as error:
        raise column.error(index, str(error)) from error
    files = [(folder.file(name), each) for name, each in zip(names, options, strict=True)]
    for name, (path, each) in zip(names, files, strict=True):
        if not path.is_file():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise column.error(
                index, f"meter_file {quoted(name)} does not exist{suggestion(path.name, beside)}"
            )
        owner = owners.setdefault((path.resolve(), each), member)
        if owner != member and not ("joins" in table or "leaves" in table):
            folder.notice(f"{member} and {owner} have the same meter_file, {name}", topic="meter files")
    meter = read_meter(files, folder.zone, folder.step)
    for account in meter.accounts:
        log.info("%s: %s", member, account)
    for warning in meter.warnings:
        folder.notice(f"{member}: {warning}", topic="meter files")
    return meter.registers


def _split(cell: str) -> list[str]:
    return [part.strip() for part in re.split(r"[;|\n]", cell)] if cell else []


def listed_registers(folder: Folder, table: Table, names: list[str]) -> Iterator[Registers]:
    """The rows of a table like meters.csv, for each of `names` in turn."""
    member = references(table["member"], names)
    moments, time_of = folder.moments(table["time"], member)
    folder.check_step(table.path, np.unique(moments))
    columns = {
        direction: table[f"{direction}_kwh"] for direction in DIRECTIONS if f"{direction}_kwh" in table
    }
    marks = {direction: column.decimal_mark() for direction, column in columns.items()}
    order = np.argsort(member, kind="stable")
    edges = np.searchsorted(member[order], np.arange(len(names) + 1).astype(member.dtype))
    for index in range(len(names)):
        rows = order[edges[index] : edges[index + 1]]
        rows = rows[np.argsort(moments[time_of[rows]], kind="stable")]
        starts = moments[time_of[rows]]
        repeats = np.flatnonzero(np.diff(starts) == 0)
        if len(repeats):
            first, second = table.rows[rows[repeats[0] : repeats[0] + 2]].tolist()
            cause = (
                f"member {quoted(names[index])} at {folder.local(starts[repeats[0]])} is also in row {first}"
            )
            raise InputError(table.path, cause, second)
        registers = {
            name: _register(folder, columns[name].take(rows), marks[name], starts) for name in columns
        }
        yield {direction: register for direction, register in registers.items() if len(register.starts)}


def _register(folder: Folder, column: Column, mark: str, starts: Ints) -> Register:
    energy_kwh = column.numbers(mark)
    column.refuse(energy_kwh < 0, "is negative; import and export each have their own column")
    series = to_series(column.sheet.path, starts, starts + folder.step, energy_kwh, "kWh", column.rows)
    return resample(series, folder.step)


def _narrow(values: Ints) -> np.ndarray:
    return values.astype(np.min_scalar_type(values.max(initial=0)))
