"""Green Button (ESPI) feeds."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.meters.channels import Channel
from gridsettle.files.meters.options import cure
from gridsettle.files.meters.series import HOUR, Series, rises, to_series
from gridsettle.files.numbers import plain
from gridsettle.files.wording import quoted
from gridsettle.files.xml import elements

# ESPI's codes for flowDirection, uom and accumulationBehaviour.
_FLOWS = {1: "import", 19: "export", 4: "net"}
_UNITS = {72: "Wh", 38: "W"}
_RUNNING_TOTALS = (1, 2, 3, 9)

Reading = tuple[int, int, float]  # start, length (0 if not given) and value


@dataclass(frozen=True)
class _ReadingType:
    flow: str | None
    unit: str | None
    power_of_ten: int
    length: int
    running: bool


@dataclass
class _Feed:
    types: dict[str, _ReadingType] = field(default_factory=dict)  # by address
    related: dict[str, list[str]] = field(default_factory=dict)  # a MeterReading's links, by its address
    blocks: dict[str, list[Reading]] = field(default_factory=dict)  # by the address of their MeterReading


def green_button_channels(path: Path, stated_unit: str | None) -> list[Channel]:
    feed = _parse(path)
    if not feed.blocks:
        raise InputError(path, "this XML has no Green Button interval readings")
    owners = {link: address for address, links in feed.related.items() for link in links}
    channels = []
    for place, (address, readings) in enumerate(feed.blocks.items()):
        links = feed.related.get(address) or feed.related.get(owners.get(f"{address}/IntervalBlock", ""), [])
        types = [feed.types[link] for link in links if link in feed.types] or list(set(feed.types.values()))
        if not types:
            if stated_unit is None:
                raise InputError(path, f"it has no ReadingType, so nothing tells the unit; {cure('unit')}")
            types = [_ReadingType(None, stated_unit, 0, 0, False)]
        if len(types) != 1:
            raise InputError(
                path, f"the readings of {quoted(address[-60:])} are not linked to one ReadingType"
            )
        kind = types[0]
        if kind.unit is not None:  # not gas, water or reactive energy
            kind = replace(kind, unit=stated_unit or kind.unit)
            name = f"MeterReading {address.rpartition('/')[2] or place + 1}"
            meter = address.partition("UsagePoint/")[2].partition("/")[0]
            daily = np.median([reading[1] or kind.length for reading in readings]) > HOUR
            rank = 4 * bool(daily) + 2 * (kind.unit == "W") + kind.running
            channels.append(Channel(name, kind.flow, partial(_read, path, kind, readings), meter, rank=rank))
    return channels


def _parse(path: Path) -> _Feed:
    feed = _Feed()
    readings: list[Reading] = []
    untimed: list[float] = []
    for element in elements(path):
        if element.tag == "IntervalReading":
            if element.find("timePeriod") is None:
                untimed.append(_value(path, element))
            else:
                readings.append((*_period(path, element, "timePeriod"), _value(path, element)))
            element.clear()
        elif element.tag == "IntervalBlock" and untimed:
            readings += _filling(path, feed, element, untimed)
            untimed = []
        elif element.tag == "entry":
            _add_entry(path, feed, element, readings)
            readings = []
            element.clear()
    return feed


def _period(path: Path, parent: Element, tag: str) -> tuple[int, int]:
    start, length = _whole(path, parent, f"{tag}/start"), _whole(path, parent, f"{tag}/duration") or 0
    if start is None or not 0 < start < 2**33 or not 0 <= length < 2**31:
        raise InputError(path, f"an {parent.tag} has no valid {tag}")
    return start, length


def _value(path: Path, reading: Element) -> float:
    text = (reading.findtext("value") or "").strip()
    if text and ("," in text or plain(text, ".") != text):
        raise InputError(path, f"value {quoted(text)} is not a number")
    return float(text or "nan")


def _filling(path: Path, feed: _Feed, block: Element, values: list[float]) -> list[Reading]:
    """Readings may leave out their times where they follow each other and fill their block."""
    start, length = _period(path, block, "interval")
    step, rest = divmod(length, len(values))
    if rest or not step or step not in {kind.length for kind in feed.types.values()}:
        raise InputError(path, "an IntervalReading has no valid timePeriod, and its block does not tell it")
    return [(start + place * step, step, value) for place, value in enumerate(values)]


def _add_entry(path: Path, feed: _Feed, entry: Element, readings: list[Reading]) -> None:
    links = [(link.get("rel"), _address(link.get("href", ""))) for link in entry.iterfind("link")]
    own, up = (next((href for rel, href in links if rel == wanted), "") for wanted in ("self", "up"))
    if (kind := entry.find("content/ReadingType")) is not None:
        power = _whole(path, kind, "powerOfTenMultiplier") or 0
        if abs(power) > 12:
            raise InputError(path, f"powerOfTenMultiplier {power} is out of range")
        feed.types[own or str(len(feed.types))] = _ReadingType(
            flow=_FLOWS.get(_whole(path, kind, "flowDirection") or 0),
            unit=_UNITS.get(_whole(path, kind, "uom") or 0),
            power_of_ten=power,
            length=_whole(path, kind, "intervalLength") or 0,
            running=_whole(path, kind, "accumulationBehaviour") in _RUNNING_TOTALS,
        )
    if entry.find("content/MeterReading") is not None:
        feed.related[own] = [href for rel, href in links if rel == "related"]
    if readings:
        feed.blocks.setdefault((up or own).partition("/IntervalBlock")[0], []).extend(readings)


def _address(href: str) -> str:
    """Feeds mix absolute and relative links."""
    return href.rpartition("/resource/")[2].strip("/ ")


def _whole(path: Path, parent: Element, tag: str) -> int | None:
    text = (parent.findtext(tag) or "").strip()
    if not text:
        return None
    if not (text.removeprefix("-").isdecimal() and len(text) < 17):
        raise InputError(path, f"{tag} {quoted(text)} is not a whole number")
    return int(text)


def _read(path: Path, kind: _ReadingType, readings: list[Reading]) -> tuple[Series, list[str]]:
    table = np.array(readings)
    starts, lengths = table[:, 0].astype(np.int64), table[:, 1].astype(np.int64)
    lengths[lengths == 0] = kind.length
    lengths += lengths % 60 == 59  # some utilities end an interval a second early
    values, unit = table[:, 2] * 10.0**kind.power_of_ten, kind.unit or "Wh"
    # Some utilities call plain interval values cumulative, so the values must bear it out.
    if kind.running and len(values) > 2 and (np.diff(values[np.argsort(starts)]) >= 0).all():
        return rises(path, starts + lengths, values, unit)[0], [
            "Green Button, in UTC",
            f"a running total in {unit}",
        ]
    if lengths.min() <= 0 or np.median(lengths) > HOUR:
        raise InputError(
            path, "its readings must each cover an hour or less; export them by the hour or finer"
        )
    values[lengths > 2 * HOUR] = np.nan  # totals
    return to_series(path, starts, starts + lengths, values, unit), [
        "Green Button, in UTC",
        f"values in {unit}",
    ]
