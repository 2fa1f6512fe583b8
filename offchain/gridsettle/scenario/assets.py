"""assets.csv."""

from collections.abc import Sequence

import numpy as np

from gridsettle.battery import STANDARD_UNIT
from gridsettle.errors import InputError
from gridsettle.files.limits import MAX_ASSETS
from gridsettle.files.table import Table
from gridsettle.files.wording import key
from gridsettle.model import Assets, Batteries, Kind
from gridsettle.scenario.cells import bounded, choices, name_order, positive, references
from gridsettle.scenario.folder import Folder
from gridsettle.units import Ints

_BID_COLUMNS = ("a", "b", "flex", "q_ratio", "reserve_a", "reserve_b", "rated_kw")
_BATTERY_COLUMNS = (
    *("units", "power_kw", "capacity_kwh", "min_soc", "max_soc", "start_soc"),
    *("efficiency", "self_discharge", "value"),
)


def read_assets(folder: Folder, member_names: Sequence[str], *, bidding: bool) -> Assets:
    """The assets, sorted by name. With no forecast they are not `bidding`, and only tell who is renewable."""
    path = folder.find("assets")
    if path is None:
        if bidding:
            raise InputError(folder.path / "assets.csv", "there is no such file, and the forecast needs it")
        return _no_assets()
    table = folder.table(path, ["asset", "member", "kind"], _BID_COLUMNS + _BATTERY_COLUMNS)
    if not len(table):
        raise InputError(path, "it lists no assets")
    table = table.take(name_order(table["asset"], MAX_ASSETS))
    names = table["asset"].texts()
    table["asset"].refuse(np.array([key(name) == "time" for name in names]), "is the forecast's own column")
    kind = choices(table["kind"], [kind.name.lower() for kind in Kind])
    renewable = np.isin(kind, (Kind.PV, Kind.WIND))
    flex = bounded(table["flex"], np.where(kind == Kind.LOAD, 0.0, 1.0), 0, 1)
    priced = bidding & (flex > 0) & np.isin(kind, (Kind.LOAD, Kind.THERMAL))
    table["b"].refuse(
        priced & ~table["b"].filled, "is needed: a flexible load or thermal asset bids this price"
    )
    b = bounded(table["b"], 0)
    table["b"].refuse((kind == Kind.BATTERY) & (b != 0), "makes no sense: a battery bids from its value")
    reserve_a, reserve_b = bounded(table["reserve_a"], 0, 0), bounded(table["reserve_b"], np.nan, 0)
    table["reserve_b"].refuse(np.isnan(reserve_b) & (reserve_a > 0), "is needed beside reserve_a")
    table["reserve_b"].refuse(renewable & ~np.isnan(reserve_b), "makes no sense: pv and wind buy reserve")
    return Assets(
        name=tuple(names),
        member=references(table["member"], member_names).astype(np.int64),
        kind=kind,
        a=bounded(table["a"], 0, 0),
        b=b,
        flex=flex,
        q_ratio=bounded(table["q_ratio"], 0),
        reserve_a=reserve_a,
        reserve_b=reserve_b,
        rated_kw=positive(table["rated_kw"], np.nan),
        batteries=_batteries(table, kind),
    )


def _batteries(table: Table, kind: Ints) -> Batteries:
    for name in _BATTERY_COLUMNS:
        table[name].refuse(table[name].filled & (kind != Kind.BATTERY), "is only for batteries")
    asset = np.flatnonzero(kind == Kind.BATTERY)
    table, unit = table.take(asset), STANDARD_UNIT
    units = positive(table["units"], 1)
    table["units"].refuse(units % 1 != 0, "must be a whole number")
    low, high = bounded(table["min_soc"], unit.min_soc, 0, 1), bounded(table["max_soc"], unit.max_soc, 0, 1)
    table["min_soc"].refuse(
        low >= high, f"must be below max_soc (by default {unit.min_soc} and {unit.max_soc})"
    )
    start = bounded(table["start_soc"], np.clip(unit.start_soc, low, high), 0, 1)
    table["start_soc"].refuse((start < low) | (start > high), "must be from min_soc to max_soc")
    efficiency = bounded(table["efficiency"], unit.efficiency, 0, 1)
    table["efficiency"].refuse(efficiency == 0, "must be above 0")
    return Batteries(
        asset=asset,
        power_kw=positive(table["power_kw"], units * unit.power_kw),
        capacity_kwh=positive(table["capacity_kwh"], units * unit.capacity_kwh),
        min_soc=low,
        max_soc=high,
        start_soc=start,
        efficiency=efficiency,
        self_discharge=bounded(table["self_discharge"], unit.self_discharge, 0, 1),
        value=bounded(table["value"], np.nan),
    )


def _no_assets() -> Assets:
    ints, floats = np.zeros(0, np.int64), np.zeros(0)
    return Assets((), ints, ints, *[floats] * 7, batteries=Batteries(ints, *[floats] * 8))  # type: ignore[arg-type, misc]
