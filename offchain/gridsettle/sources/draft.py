"""A scenario on its way from a source to a folder."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridsettle.battery import Unit
from gridsettle.errors import InputError
from gridsettle.files.wording import counted
from gridsettle.model import Kind
from gridsettle.sources.options import Options
from gridsettle.units import Floats, Ints

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Meter:
    """A member, and where it is connected."""

    name: str
    bus: str
    phase: int = 0


@dataclass(frozen=True)
class Device:
    """An asset, and the power that it offers or wants in each interval."""

    name: str
    meter: Meter
    kind: Kind
    power_kw: Floats | None = None  # None for a battery
    q_ratio: float = 0.0
    rated_kw: float | None = None
    battery: Unit | None = None


@dataclass(frozen=True)
class Draft:
    source: str  # named in refusals
    name: str
    timezone: str
    starts: Ints
    devices: tuple[Device, ...]
    sun: Floats  # the output of added PV in each interval, as a share of its rating
    grid_file: str
    files: Mapping[str, bytes]  # the grid file and whatever goes with it, by path in the folder
    credit: str = ""


def adjusted(draft: Draft, options: Options) -> Draft:
    """The draft with its loads scaled, its batteries left out and PV added, as the options ask."""
    devices = [
        replace(device, power_kw=device.power_kw * options.load_scale)
        if device.kind == Kind.LOAD and device.power_kw is not None
        else device
        for device in draft.devices
        if options.batteries or device.kind != Kind.BATTERY
    ]
    if all(device.kind == Kind.BATTERY for device in devices):
        raise InputError(draft.source, "it has no load or generator that could become a member")
    if options.pv_share:
        devices += _added_pv(draft, options)
    return replace(draft, devices=tuple(devices))


def _added_pv(draft: Draft, options: Options) -> list[Device]:
    loaded, sunny = ({d.meter for d in draft.devices if d.kind == kind} for kind in (Kind.LOAD, Kind.PV))
    houses = sorted(loaded - sunny, key=lambda meter: meter.name)
    # One order for each seed, so that a larger share keeps the houses of a smaller one.
    order = np.random.default_rng(options.seed).permutation(len(houses))
    chosen = [houses[index] for index in order[: int(options.pv_share * len(houses) + 0.5)]]
    logger.info("added PV to %d of the %s without any", len(chosen), counted(len(houses), "house"))
    names = distinct([f"{meter.name} pv" for meter in chosen], taken=(d.name for d in draft.devices))
    return [
        Device(name, meter, Kind.PV, options.pv_kw * draft.sun, rated_kw=options.pv_kw)
        for name, meter in zip(names, chosen, strict=True)
    ]


def distinct(names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, numbered where they repeat, with no start that a spreadsheet takes for a formula."""
    seen, result = {"", "time", *(name.casefold() for name in taken)}, []
    for name in names:
        candidate = stem = " ".join(name.split()).lstrip("=+-@' ")
        number = 1
        while candidate.casefold() in seen:
            number += 1
            candidate = f"{stem} ({number})".strip()
        seen.add(candidate.casefold())
        result.append(candidate)
    return result


def worded(name: str, noun: str) -> str:
    """The name, after a noun if it is only a number."""
    return name if any(sign.isalpha() for sign in name) else f"{noun} {name}"


def announce(source: str, names: Sequence[str], what: str) -> None:
    if names:
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        logger.warning("%s: %s: %s%s", source, what, ", ".join(names[:3]), more)
