"""A draft from a pandapower grid: one member for each bus that has loads, generators or storage."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.toolbox import clear_result_tables

from gridsettle.battery import STANDARD_UNIT, Unit
from gridsettle.errors import InputError
from gridsettle.grid.engines.pandapower_file import Net, names_of, quiet, read_net
from gridsettle.grid.engines.pandapower_model import points_of
from gridsettle.grid.engines.reference import build_model
from gridsettle.model import Kind
from gridsettle.sources.draft import Device, Draft, Meter, announce, distinct, worded
from gridsettle.sources.options import Options
from gridsettle.sources.profiles import Profiles, read_profiles
from gridsettle.units import Floats

_KIND_WORDS = {
    Kind.PV: r"pv|solar|photovolt|lv_res",
    Kind.WIND: r"wind|\bw[pt]\d*\b|hydro|river",  # run-of-river power follows the weather, as wind does
    Kind.THERMAL: r"chp|bio|gas|diesel|fuel|coal|lignite|\boil|waste|nuclear",
}


@dataclass(frozen=True)
class _Element:
    table: str
    index: int
    name: str
    meter: Meter
    row: dict[str, Any]

    def number(self, column: str, default: float = 0.0) -> float:
        value = self.row.get(column)
        return default if value is None or pd.isna(value) else float(value)

    def kw(self, column: str) -> float:
        return 1000 * self.number(column) * self.number("scaling", 1.0)


def file_draft(path: Path, options: Options) -> Draft:
    net = read_net(path)
    name = net.name if isinstance(net.name, str) and net.name else path.stem
    return net_draft(str(path), name, net, options)


def net_draft(source: str, name: str, net: Net, options: Options) -> Draft:
    """Move the elements of `net` out of the grid and into a draft."""
    profiles = read_profiles(source, net, options)
    build_model(Path(source), net)
    given = names_of(net.bus)
    net.bus["name"] = distinct(given)
    renamed = [new for old, new in zip(given, net.bus.name, strict=True) if old != new]
    announce(source, renamed, "buses renamed, so that members.csv can name them")

    elements = list(_elements(source, net))
    joining = [element for element in elements if _can_bid(element)]
    staying = [element.name for element in elements if not _can_bid(element)]
    announce(source, staying, "left as non-members, for a negative or purely reactive power, or no capacity")
    untyped = [e.name for e in joining if e.table == "sgen" and _stated_kind(e) is None]
    announce(source, untyped, "of no known type, so taken as pv below 1 kV and as thermal above")
    if not profiles.factors:
        announce(
            source, ["loads and generators keep their saved power, and PV follows a clear sky"], "no profiles"
        )
    sun = profiles.sun()
    devices = tuple(_device(source, net, element, profiles, sun) for element in joining)
    grid = _grid_without(net, joining)
    return Draft(
        source, name, profiles.timezone, profiles.starts, devices, sun, "grid.json", {"grid.json": grid}
    )


def _elements(source: str, net: Net) -> Iterator[_Element]:
    """The loads, generators and storage that are in service on an energised bus."""
    labels = distinct([worded(name, "bus") for name in net.bus.name])
    meters = dict(zip(net.bus.index, map(Meter, labels, net.bus.name), strict=True))
    taken: list[str] = []
    for table in ("load", "sgen", "gen", "storage"):
        rows = net[table][net[table].in_service.astype(bool)]
        rows = rows[~rows.slack.astype(bool)] if table == "gen" else rows
        live = points_of(net, rows.bus.to_numpy(np.int64)) >= 0
        announce(source, names_of(rows[~live], f"{table} "), "left out, as their buses are isolated")
        names = distinct([worded(name, table) for name in names_of(rows[live])], taken)
        taken += names
        for name, (index, row) in zip(names, rows[live].to_dict("index").items(), strict=True):
            yield _Element(table, index, name, meters[row["bus"]], row)


def _can_bid(element: _Element) -> bool:
    if element.table == "storage":
        return element.number("max_e_mwh") > element.number("min_e_mwh") >= 0 and _battery_kw(element) > 0
    if element.table == "gen":
        return element.kw("p_mw") > 0
    return element.kw("p_mw") > 0 or element.kw("p_mw") == element.kw("q_mvar") == 0


def _stated_kind(element: _Element) -> Kind | None:
    if element.table == "load":
        return Kind.LOAD
    for text in (element.row.get("type"), element.name, element.row.get("profile")):
        for kind, words in _KIND_WORDS.items():
            if re.search(words, str(text), re.IGNORECASE):
                return kind
    return None


def _device(source: str, net: Net, element: _Element, profiles: Profiles, sun: Floats) -> Device:
    if element.table == "storage":
        return Device(element.name, element.meter, Kind.BATTERY, battery=_battery(element))
    kind = _stated_kind(element)
    if kind is None:
        rooftop = element.table == "sgen" and net.bus.vn_kv.at[element.row["bus"]] < 1
        kind = Kind.PV if rooftop else Kind.THERMAL
    p_factor = q_factor = sun if kind == Kind.PV else np.ones(len(sun))
    profile = element.row.get("profile")
    if profiles.factors and isinstance(profile, str) and profile:
        columns = (f"{profile}_pload", f"{profile}_qload") if kind == Kind.LOAD else (profile, profile)
        for column in columns:
            if column not in profiles.factors or np.isnan(profiles.factors[column]).any():
                raise InputError(
                    source, f'"{element.name}" needs the profile {column}, which is absent or has gaps'
                )
        p_factor, q_factor = (profiles.factors[column] for column in columns)
    power_kw = element.kw("p_mw") * np.maximum(p_factor, 0.0)
    # An asset has one ratio of Q to P. This one keeps the period's reactive energy.
    q_ratio = element.kw("q_mvar") * q_factor.sum() / power_kw.sum() if power_kw.any() else 0.0
    rated_kw = element.kw("p_mw") if kind in (Kind.PV, Kind.WIND) else 0.0
    return Device(element.name, element.meter, kind, power_kw, q_ratio, rated_kw or None)


def _battery_kw(element: _Element) -> float:
    limit_mw = max(abs(element.number(column)) for column in ("min_p_mw", "max_p_mw"))
    return 1000 * (limit_mw or element.number("sn_mva") or abs(element.number("p_mw")))


def _battery(element: _Element) -> Unit:
    lowest = element.number("min_e_mwh") / element.number("max_e_mwh")
    efficiency = element.number("efficiency_percent", STANDARD_UNIT.efficiency)
    daily_percent = element.number("self-discharge_percent_per_day", 2400 * STANDARD_UNIT.self_discharge)
    return Unit(
        power_kw=_battery_kw(element),
        capacity_kwh=1000 * element.number("max_e_mwh"),
        min_soc=lowest,
        max_soc=1.0,
        start_soc=float(np.clip(element.number("soc_percent", 50.0) / 100, lowest, 1.0)),
        efficiency=efficiency / 100 if efficiency > 1 else efficiency,  # SimBench writes 95% as 0.95
        self_discharge=daily_percent / 2400,
    )


def _grid_without(net: Net, elements: list[_Element]) -> bytes:
    for table in ("load", "sgen", "storage"):
        net[table] = net[table].drop([element.index for element in elements if element.table == table])
    # A generator that holds a voltage goes on doing so. Only its active power moves to the market.
    net.gen.loc[[element.index for element in elements if element.table == "gen"], "p_mw"] = 0.0
    for key in ("profiles", "loadcases"):
        net.pop(key, None)
    for table in ("measurement", "poly_cost", "pwl_cost"):
        net[table] = net[table].iloc[:0]
    with quiet():
        clear_result_tables(net)
        return str(pp.to_json(net)).encode()
