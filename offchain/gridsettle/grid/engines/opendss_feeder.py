"""Builds a feeder in an OpenDSS context of its own, and reads its elements into arrays.

OpenDSS numbers the conductors of all buses from 1 and calls the ground 0. These are called points here;
the network's nodes are the points that are energised phases.
"""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

import numpy as np

from gridsettle.errors import InputError, import_extra
from gridsettle.grid.engines.circuit import Phasors
from gridsettle.grid.engines.opendss_script import Script, Vocabulary, read_script
from gridsettle.units import Floats, Ints

Dss: TypeAlias = Any
"""An OpenDSSDirect.py context, which has no type information."""

PHASES = (1, 2, 3)
NEUTRAL = 4
_KM_PER_UNIT = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
"""none, mi, kft, km, m, ft, in, cm, mm: OpenDSS's order. A length with no unit counts as km."""


def compile_feeder(master: Path) -> tuple[Dss, Script]:
    """Run the commands that build the circuit, in a scratch folder with copies of their data files."""
    dss = _new_context()
    script = read_script(master, _vocabulary(dss))
    with TemporaryDirectory(prefix="gridsettle-", ignore_cleanup_errors=True) as scratch:
        Path(scratch, "data").mkdir()
        for name, path in script.data.items():
            shutil.copyfile(path, Path(scratch, name))
        dss.Basic.DataPath(scratch)
        for command in script.commands:
            try:
                dss.Text.Command(command.text)
            except dss.DSSException as error:
                raise InputError(command.file, f"OpenDSS says: {message_of(error)}", command.row) from error
    if not dss.Basic.NumCircuits():
        raise InputError(master, "it defines no circuit; give the master file, which has New Circuit")
    try:
        dss.Text.Command("MakeBusList")
        dss.Solution.BuildYMatrix(2, True)
    except dss.DSSException as error:
        raise InputError(master, f"OpenDSS says: {message_of(error)}") from error
    return dss, script


def message_of(error: Exception) -> str:
    return " ".join(str(error.args[-1]).split())


def _new_context() -> Dss:
    prime = import_extra("opendssdirect", "opendss").dss
    # This comes first, as even making a context can change the working directory.
    prime.Basic.AllowChangeDir(False)
    dss = prime.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowDOScmd(False)
    dss.Basic.AllowForms(False)
    return dss


def _vocabulary(dss: Dss) -> Vocabulary:
    words = dss.Executive
    return Vocabulary(
        [words.Command(number + 1).lower() for number in range(words.NumCommands())],
        [words.Option(number + 1).lower() for number in range(words.NumOptions())],
    )


@dataclass(frozen=True)
class Bus:
    name: str
    base_volts: float  # phase to neutral
    xy: tuple[float, float]  # nan where the feeder gives none
    point: dict[int, int]  # by the conductor's number on this bus


@dataclass(frozen=True)
class Element:
    """A line, transformer, capacitor, reactor or source."""

    name: str
    kind: str  # line | transformer | other | source
    points: Ints  # terminals × conductors
    phases: int
    closed: tuple[bool, ...]  # for each phase
    rated_amps: Floats  # for each terminal; 0 where there is no rating
    length_km: float
    admittance: Phasors  # siemens, between all the conductors of all terminals


def read_buses(dss: Dss) -> list[Bus]:
    point = {name.lower(): number for number, name in enumerate(dss.Circuit.YNodeOrder(), 1)}
    buses = []
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        xy = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else (np.nan, np.nan)
        points = {int(conductor): point[f"{name}.{conductor}"] for conductor in dss.Bus.Nodes()}
        buses.append(Bus(name, 1000 * dss.Bus.kVBase(), xy, points))
    return buses


def read_elements(dss: Dss) -> list[Element]:
    names = [dss.CktElement.Name() for family in (dss.Vsources, dss.PDElements) for _ in each(family)]
    return [read_element(dss, name) for name in names]


def each(family: Any) -> Iterator[None]:
    """Make each enabled element of a family the active one in turn."""
    found = family.First()
    while found:
        yield
        found = family.Next()


def read_element(dss: Dss, name: str) -> Element:
    family, _, own_name = name.lower().partition(".")
    dss.Circuit.SetActiveElement(name)
    active = dss.CktElement
    points, phases = active_points(dss), active.NumPhases()
    terminals = range(1, len(points) + 1)
    closed = tuple(not any(active.IsOpen(end, phase + 1) for end in terminals) for phase in range(phases))
    admittance = phasors(active.YPrim()).reshape(points.size, points.size).T
    kind, rated_amps, length_km = "source" if family == "vsource" else "other", np.zeros(len(points)), 0.0
    if family == "line":
        dss.Lines.Name(own_name)
        rated_amps += dss.Lines.NormAmps()
        if not dss.Lines.IsSwitch():
            kind, length_km = "line", dss.Lines.Length() * _KM_PER_UNIT[dss.Lines.Units()]
    elif family == "transformer":
        dss.Transformers.Name(own_name)
        kind, rated_amps = "transformer", np.array([_winding_amps(dss, end, phases) for end in terminals])
    elif family == "autotrans":
        kind = "transformer"
    return Element(name, kind, points, phases, closed, rated_amps, length_km, admittance)


def active_points(dss: Dss) -> Ints:
    return np.array(dss.CktElement.NodeRef(), dtype=np.int64).reshape(dss.CktElement.NumTerminals(), -1)


def phasors(pairs: Any) -> Phasors:
    return np.asarray(pairs, dtype=float).view(np.complex128)


def _winding_amps(dss: Dss, winding: int, phases: int) -> float:
    """From the nameplate, whose kV is between phases unless there is only one."""
    dss.Transformers.Wdg(winding)
    return float(dss.Transformers.kVA() / dss.Transformers.kV() * (np.sqrt(3) / phases if phases > 1 else 1))
