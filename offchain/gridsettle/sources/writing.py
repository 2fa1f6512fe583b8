"""Writes a draft as a scenario folder, and reads it back to be sure that it opens."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import astuple, fields, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from gridsettle.battery import Unit
from gridsettle.errors import InputError
from gridsettle.grid.engines import open_engine
from gridsettle.grid.network import Engine, Network
from gridsettle.model import Kind, Members
from gridsettle.outputs.kit.sheets import Cell, csv_line, float_text, write_csv
from gridsettle.scenario import load_scenario
from gridsettle.sources.days import MINUTES
from gridsettle.sources.draft import Device, Draft, distinct

logger = logging.getLogger(__name__)

_TIGHT_PU = 0.002
_LOAD_VALUE = 0.40
"""Per kWh. It is above the import price, so a load is always worth serving."""

_SETTINGS = """\
format = 1
name = {name}
currency = "EUR"
timezone = {timezone}
interval_minutes = {minutes}
{credit}
# Per kWh. These are starting values: put in your own.
[tariff]
import = 0.30
export = 0.08

[market]
design = "p2p"

# min_voltage_pu, max_voltage_pu and max_loading_percent, if set here, replace the grid file's limits.
[grid]
file = {grid_file}
policy = "optimal"

[reward]
q = 0.05
case = 6
"""


def write_draft(draft: Draft, folder: Path) -> None:
    for name, content in draft.files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    (folder / "scenario.toml").write_bytes(_settings(draft).encode())
    _write_assets(folder / "assets.csv", draft.devices)
    write_profiles(folder / "forecast.csv", draft)
    _write_members(folder / "members.csv", draft.devices, {})
    try:
        members, engine = _read_back(folder)
    except InputError as error:
        raise InputError(draft.source, f"it makes no valid scenario: {error.cause}") from error
    areas = dict(zip(members.name, _areas(engine.network), strict=True))
    _write_members(folder / "members.csv", draft.devices, areas)
    _announce_tight_voltage(draft.source, engine, len(members))


def write_profiles(path: Path, draft: Draft) -> None:
    """One column for each device but the batteries, in whole watts."""
    zone = ZoneInfo(draft.timezone)
    columns = {device.name: device.power_kw for device in draft.devices if device.power_kw is not None}
    times = [datetime.fromtimestamp(start, zone).isoformat() for start in draft.starts.tolist()]
    table = pd.DataFrame(np.column_stack(list(columns.values())).round(3) + 0.0, index=times)
    with path.open("wb") as file:
        file.write(csv_line(["time", *columns]))
        table.to_csv(file, header=False, lineterminator="\n")


def _settings(draft: Draft) -> str:
    return _SETTINGS.format(
        name=_toml_text(draft.name),
        timezone=_toml_text(draft.timezone),
        minutes=MINUTES,
        credit=f"credit = {_toml_text(draft.credit)}\n" if draft.credit else "",
        grid_file=_toml_text(draft.grid_file),
    )


def _toml_text(text: str) -> str:
    return json.dumps("".join(sign for sign in text if sign.isprintable()), ensure_ascii=False)


def _write_assets(path: Path, devices: Sequence[Device]) -> None:
    battery_columns = [field.name for field in fields(Unit)] if any(d.battery for d in devices) else []

    def row(device: Device) -> list[Cell]:
        bid: list[Cell] = [0, _LOAD_VALUE, 0] if device.kind == Kind.LOAD else [0, 0, 1]
        cells: list[Cell] = [device.name, device.meter.name, device.kind.name.lower()]
        if device.battery:
            return [*cells, *[None] * 5, *(float_text(value, 9) for value in astuple(device.battery))]
        return [*cells, *bid, float_text(device.q_ratio, 4), device.rated_kw, *[None] * len(battery_columns)]

    header = ["asset", "member", "kind", "a", "b", "flex", "q_ratio", "rated_kw", *battery_columns]
    write_csv(path, header, map(row, devices))


def _write_members(path: Path, devices: Sequence[Device], areas: Mapping[str, str]) -> None:
    meters = dict.fromkeys(device.meter for device in devices)
    rows = ([meter.name, meter.bus, meter.phase or None, areas.get(meter.name)] for meter in meters)
    write_csv(path, ["member", "bus", "phase", "area"], rows)


def _read_back(folder: Path) -> tuple[Members, Engine]:
    scenario = load_scenario(folder)
    assert scenario.grid is not None
    # One power flow is not worth comparing the two balanced engines for.
    engine = "pandapower" if scenario.grid.file.suffix == ".json" else "auto"
    return scenario.members, open_engine(replace(scenario.grid, engine=engine), scenario.members)


def _announce_tight_voltage(source: str, engine: Engine, members: int) -> None:
    idle = np.zeros((1, members))
    if (flow := engine.solve(idle, idle)[0]) is None:
        return
    network = engine.network
    node = int(np.argmax(flow.voltage_pu - network.max_voltage_pu))
    if flow.voltage_pu[node] > network.max_voltage_pu[node] - _TIGHT_PU:
        logger.warning(
            "%s: with every member idle, %s is at %.4f p.u. and its limit is %g. "
            "If the grid allows more, set max_voltage_pu in scenario.toml",
            source,
            network.node_name[node],
            flow.voltage_pu[node],
            network.max_voltage_pu[node],
        )


def _areas(network: Network) -> list[str]:
    """Each member's area: all that lines join, named after the transformer or source that feeds it."""
    start, end = network.node_bus[network.from_node], network.node_bus[network.to_node]
    transformer, shape = np.array(network.branch_kind) == "transformer", (len(network.bus_name),) * 2
    lines = sparse.csr_array((np.ones((~transformer).sum()), (start[~transformer], end[~transformer])), shape)
    count, part = connected_components(lines, directed=False)

    sides = np.column_stack([part[start[transformer]], part[end[transformer]]])
    between = sparse.csr_array((np.ones(len(sides)), tuple(sides.T)), (count, count))
    depth = dijkstra(
        between, directed=False, indices=part[network.source_bus], unweighted=True, min_only=True
    )
    names = {part[bus]: network.bus_name[bus] for bus in network.source_bus}
    for branch, (first, second) in zip(np.flatnonzero(transformer), sides, strict=True):
        if depth[first] != depth[second]:
            fed = first if depth[first] > depth[second] else second
            names.setdefault(fed, network.branch_name[branch].partition(" (phase ")[0])
    labels = distinct([names.get(index, "area") for index in range(count)])
    return [labels[index] for index in part[network.member_bus]]
