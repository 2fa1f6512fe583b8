"""A draft from an OpenDSS feeder: one member for each bus and phase that has loads, generators or storage."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridsettle.battery import Unit
from gridsettle.errors import InputError
from gridsettle.grid.engines.opendss_feeder import (
    NEUTRAL,
    PHASES,
    Dss,
    compile_feeder,
    each,
    read_buses,
    read_elements,
)
from gridsettle.grid.engines.opendss_model import live_nodes
from gridsettle.grid.engines.opendss_script import Script
from gridsettle.model import Kind
from gridsettle.sources.days import MIDSUMMER, STEP, clear_sky, day_of_year, local_days
from gridsettle.sources.draft import Device, Draft, Meter, announce, distinct, worded
from gridsettle.sources.options import Options
from gridsettle.units import Floats, Ints

_GRID_FILE = "grid/Master.dss"
_FLOATING = 1000.0
"""A bus whose zero-sequence impedance is this many times its positive-sequence one is not grounded."""


@dataclass(frozen=True)
class _Place:
    element: str  # as in Load.house
    bus: str
    phase: int | None  # None where no member could be connected in the same way


def opendss_draft(master: Path, options: Options) -> Draft:
    dss, script = compile_feeder(master)
    source, starts = str(master), local_days(options.start or MIDSUMMER, options.days, "UTC")
    live: dict[str, set[int]] = {}
    for node in live_nodes(master, read_buses(dss), read_elements(dss)):
        live.setdefault(node.bus.name, set()).add(node.phase)
    families = (dss.Loads, dss.Generators, dss.PVsystems, dss.Storages)
    elements = [dss.CktElement.Name() for family in families for _ in each(family)]
    places = [_place(dss, element, live) for element in elements]

    labels = distinct(
        [worded(element.partition(".")[2], element.partition(".")[0].lower()) for element in elements]
    )
    devices = {
        place.element: device
        for place, label in zip(places, labels, strict=True)
        if place.phase is not None and (device := _device(source, dss, place, label, starts))
    }
    staying = [element for element in elements if element not in devices]
    announce(source, staying, "left as non-members, being between phases, isolated, or of negative power")
    files = {f"grid/{name}": path.read_bytes() for name, path in script.data.items()}
    files[_GRID_FILE] = _master_without(master, script, list(devices))
    return Draft(
        source,
        dss.Circuit.Name(),
        "UTC",
        starts,
        tuple(devices.values()),
        clear_sky(starts),
        _GRID_FILE,
        files,
    )


def _place(dss: Dss, element: str, live: dict[str, set[int]]) -> _Place:
    dss.Circuit.SetActiveElement(element)
    bus = dss.CktElement.BusNames()[0].partition(".")[0].lower()
    conductors = dss.CktElement.NodeOrder()
    phases, to_neutral = set(conductors) & set(PHASES), conductors[-1] in (0, NEUTRAL)
    if len(phases) == 1 and to_neutral and phases <= live.get(bus, set()):
        return _Place(element, bus, phases.pop())
    if phases == live.get(bus) and (to_neutral or (len(phases) == len(PHASES) and _grounded(dss, bus))):
        return _Place(element, bus, 0)
    return _Place(element, bus, None)


def _grounded(dss: Dss, bus: str) -> bool:
    dss.Circuit.SetActiveBus(bus)
    dss.Bus.ZscRefresh()
    return bool(np.hypot(*dss.Bus.Zsc0()) < _FLOATING * np.hypot(*dss.Bus.Zsc1()))


def _device(source: str, dss: Dss, place: _Place, label: str, starts: Ints) -> Device | None:
    member = worded(place.bus, "bus") + (f" phase {place.phase}" if place.phase else "")
    meter, family = Meter(member, place.bus, place.phase or 0), place.element.partition(".")[0].lower()
    dss.Circuit.SetActiveElement(place.element)
    if family == "storage":
        return Device(label, meter, Kind.BATTERY, battery=_battery(dss))
    shape = dss.Properties.Value("yearly") or dss.Properties.Value("daily")
    if family == "pvsystem":
        peak_kw, inverter_kva = _number(dss, "pmpp") * _number(dss, "irradiance"), _number(dss, "kva")
        ceiling_kw = min(inverter_kva, _number(dss, "pmpp") * _number(dss, "%pmpp") / 100)
        q_ratio = _q_ratio(_number(dss, "pf"))
        power_kw = _shaped(source, dss, shape, peak_kw, starts) if shape else peak_kw * clear_sky(starts)
        return Device(label, meter, Kind.PV, np.clip(power_kw, 0, ceiling_kw), q_ratio, ceiling_kw or None)
    kw, kvar = _number(dss, "kw"), _number(dss, "kvar")
    status = dss.Properties.Value("status").lower()
    scale = dss.Solution.LoadMult() if family == "load" else dss.Solution.GenMult()
    power_kw = np.full(len(starts), kw) if status == "fixed" else _shaped(source, dss, shape, kw, starts)
    if (power_kw < 0).any() or (kvar and not kw):
        return None
    kind = Kind.LOAD if family == "load" else _generator_kind(label)
    return Device(
        label, meter, kind, power_kw * (scale if status == "variable" else 1), kvar / kw if kw else 0.0
    )


def _generator_kind(name: str) -> Kind:
    """OpenDSS does not say what drives a generator, but its name often does."""
    return Kind.PV if "pv" in name or "solar" in name else Kind.WIND if "wind" in name else Kind.THERMAL


def _number(dss: Dss, name: str) -> float:
    return float(dss.Properties.Value(name))


def _q_ratio(power_factor: float) -> float:
    return float(np.sqrt(1 - power_factor**2) / power_factor) if power_factor else 0.0


def _battery(dss: Dss) -> Unit:
    reserve = _number(dss, "%reserve") / 100
    return Unit(
        power_kw=_number(dss, "kwrated"),
        capacity_kwh=_number(dss, "kwhrated"),
        min_soc=reserve,
        max_soc=1.0,
        start_soc=float(np.clip(_number(dss, "%stored") / 100, reserve, 1.0)),
        efficiency=float(np.sqrt(_number(dss, "%effcharge") * _number(dss, "%effdischarge"))) / 100,
        self_discharge=0.0,
    )


def _shaped(source: str, dss: Dss, shape: str, kw: float, starts: Ints) -> Floats:
    """Mean power in each interval under a load shape, which begins on 1 January and repeats."""
    if not shape:
        return np.full(len(starts), kw)
    dss.LoadShape.Name(shape)
    values = np.array(dss.LoadShape.PMult()) * (1.0 if dss.LoadShape.UseActual() else kw)
    step = dss.LoadShape.SInterval()
    # A point holds from the point before it up to its own time.
    ends = step * np.arange(1, len(values) + 1) if step else 3600 * np.array(dss.LoadShape.TimeArray())
    edges = np.concatenate([[0.0], ends])
    if len(ends) != len(values) or edges[-1] <= 0 or (np.diff(edges) < 0).any():
        raise InputError(source, f'load shape "{shape}" needs values at rising times')
    energy = np.concatenate([[0.0], np.cumsum(values * np.diff(edges))])
    begin = 86400 * day_of_year(starts) + starts % 86400
    rounds, within = np.divmod(np.stack([begin, begin + STEP]), edges[-1])
    before, after = rounds * energy[-1] + np.interp(within, edges, energy)
    return ((after - before) / STEP).round(6) + 0.0


def _master_without(master: Path, script: Script, elements: list[str]) -> bytes:
    lines = [
        f"! The commands of {master.name!a} that build the circuit, with those of the files it redirects to.",
        *(command.text for command in script.commands),
        "",
        "! These are assets in assets.csv now.",
        *(f'Edit "{element}" enabled=no' for element in elements),
    ]
    return "".join(f"{line}\n" for line in lines).encode()
