"""Tables of mean power with one column for each asset: the forecast, what happened, and the history."""

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.table import Table
from gridsettle.files.wording import counted, key, quoted, suggestion
from gridsettle.model import Assets, Kind
from gridsettle.scenario.folder import Folder
from gridsettle.units import MAX_ENERGY_WH, Bools, Floats, Ints


def profile_times(folder: Folder, table: Table) -> tuple[Ints, Table]:
    """The rising starts of a table's intervals, and the table in that order."""
    if not len(table):
        raise InputError(table.path, "it has no rows")
    folder.check_extent(table.path, len(table), len(table.columns))
    moments, index = folder.moments(table["time"])
    order = np.argsort(moments[index], kind="stable")
    starts, table = moments[index][order], table.take(order)
    repeats = np.flatnonzero(np.diff(starts) == 0)
    if len(repeats):
        first, column = int(repeats[0]), table["time"]
        raise column.error(first + 1, f"time {quoted(column[first + 1])} is also in row {column.rows[first]}")
    return starts, table


def read_forecast(folder: Folder, table: Table, assets: Assets) -> tuple[Ints, Floats]:
    starts, table = profile_times(folder, table)
    folder.check_step(table.path, starts)
    start, end = folder.bounds()
    kept = (starts >= (start or 0)) & (starts < (end or np.inf))
    if not kept.any():
        raise InputError(table.path, "it has no row from the start to the end that scenario.toml gives")
    starts, table = starts[kept], table.take(np.flatnonzero(kept))
    gaps = np.flatnonzero(np.diff(starts) > folder.step)
    if len(gaps):
        absent = counted(int(starts[-1] - starts[0]) // folder.step + 1 - len(starts), "interval")
        first = folder.local(starts[gaps[0]] + folder.step)
        folder.notice(
            f"{table.path.name} has no row for {absent}, first at {first}; nothing is settled there"
        )
    return starts, powers(folder, table, assets, assets.kind != Kind.BATTERY)


def read_actual(folder: Folder, table: Table, assets: Assets, starts: Ints) -> Floats:
    times, table = profile_times(folder, table)
    absent = ~np.isin(starts, times)
    if absent.any():
        raise InputError(
            table.path, f"it has no row for {folder.local(starts[absent][0])}, as the forecast has"
        )
    return powers(folder, table.take(np.searchsorted(times, starts)), assets, assets.kind != Kind.BATTERY)


def powers(folder: Folder, table: Table, assets: Assets, needed: Bools) -> Floats:
    """Rows × assets in kW, with 0 for the assets that are not `needed`."""
    place = {name: index for index, name in enumerate(assets.name)}
    loosely = {key(name): index for name, index in place.items()}
    power_kw = np.zeros((len(table), len(assets)))
    found = np.zeros(len(assets), bool)
    for column in table.columns:
        if key(column.heading) == "time":
            continue
        index = place.get(
            column.heading, loosely.get(key(column.heading)) if len(loosely) == len(place) else None
        )
        if index is None and not table.sheet.numbers.valid[column.codes].any():
            folder.notice(f"{table.path.name}: no use is made of column {quoted(column.heading)}")
            continue
        if index is None:
            hint = suggestion(column.heading, assets.name)
            raise table.heading_error(f"column {quoted(column.heading)} is not in assets.csv{hint}")
        if found[index]:
            raise table.heading_error(f"there are two columns {quoted(column.heading)}")
        found[index] = True
        values = column.numbers()
        if needed[index]:
            column.refuse(np.isnan(values), "has no value; write 0 for no power")
            column.refuse(values < 0, "is negative; loads and generators alike are written as positive kW")
            column.refuse(
                values * folder.step / 3.6 > MAX_ENERGY_WH, "is more than can be settled; is it in kW?"
            )
            power_kw[:, index] = values + 0.0  # makes −0 plain 0
        elif assets.kind[index] == Kind.BATTERY and np.nan_to_num(values).any():
            folder.notice(
                f"{table.path.name}: no use is made of the battery's column {quoted(column.heading)}"
            )
    if (needed & ~found).any():
        raise table.heading_error(
            f"there is no column for asset {quoted(assets.name[(needed & ~found).argmax()])}"
        )
    return power_kw
