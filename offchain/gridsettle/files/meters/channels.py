"""From all the series that an export holds to one for each direction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.meters.options import MeterOptions, cure
from gridsettle.files.meters.series import NO_READINGS, Register, Series, add_up
from gridsettle.files.meters.words import SHARE, WHOLE, gist
from gridsettle.files.wording import counted, listed, quoted, suggestion, words

DIRECTIONS = ("import", "export", "generation")
_OPPOSITE = {"import": "export", "export": "import"}
_MAX_PARTS = 24


class NoReadings(InputError):
    """An export that is in order but empty, as a dead meter's is."""


@dataclass(frozen=True)
class Channel:
    """A column, register or feed. It is read only once chosen, so a fault in another one does no harm."""

    name: str
    flow: str | None  # as `words.flow_in`, or `net`
    read: Callable[[], tuple[Series, list[str]]]  # the energy, and how it was read
    meter: str = ""
    part: str = ""  # the tariff or circuit, where it is only that share of its direction
    rank: int = 0  # of several that tell the same, the lowest is read


def read_channels(
    path: Path, channels: Sequence[Channel], options: MeterOptions, step: int
) -> tuple[dict[str, Register], list[str]]:
    """A register for each direction that the file has, and notes on how they were read."""
    picked = _pick(path, _pick(path, channels, "meter", options.meter), "column", options.column)
    whole = [channel for channel in picked if not SHARE.search(gist(channel.name))]
    chosen = _by_direction(path, whole or picked, options.direction)
    registers: dict[str, Register] = {}
    notes = [] if whole else ["by its heading this is only a share of what passed the meter"]
    used: list[Channel] = []
    for direction, candidates in chosen.items():
        read = [(channel, *channel.read()) for channel in _best(path, candidates)]
        parts = [(channel, series) for channel, series, _ in read if len(series)]
        used += [channel for channel, _, _ in read]
        notes += [note for _, _, channel_notes in read for note in channel_notes]
        _check_apart(path, direction, parts)
        names = " + ".join(dict.fromkeys(quoted(channel.name) for channel, _, _ in read))
        if len(read) == 1 and (blanks := len(read[0][1].blanks)):
            notes.append(f"{counted(blanks, 'blank value')} of {direction} taken as missing, not as 0")
        minutes = sorted({int(np.median(series.ends - series.starts)) / 60 for _, series in parts})
        notes += [f"{length:g}-minute steps" for length in minutes]
        notes.append(f"{direction} from {names}" + ", as stated" * (direction == options.direction))
        for signed, pieces in _signed(path, direction, parts, chosen, options, notes).items():
            registers[signed] = add_up(pieces, step)
        if not parts:
            registers[direction] = NO_READINGS
    unused = {channel.name: None for channel in channels if channel.name not in {each.name for each in used}}
    if unused:
        notes.append(f"not read: {listed(map(quoted, unused))}")
    return registers, list(dict.fromkeys(notes))


def _pick(path: Path, channels: Sequence[Channel], option: str, wanted: str | None) -> Sequence[Channel]:
    if wanted is None:
        return channels
    labels = [channel.meter if option == "meter" else channel.name for channel in channels]
    found: set[str] = set()
    for name in wanted.split(" + "):
        exact = {label for label in labels if words(label) == words(name)}
        whole_words = {label for label in labels if f" {words(name)} " in f" {words(label)} "}
        matches = exact or whole_words or {label for label in labels if words(name) in words(label)}
        if not matches:
            known = listed(map(quoted, dict.fromkeys(filter(None, labels)))) or "none by name"
            raise InputError(
                path, f"it has no {option} {quoted(name)}{suggestion(name, labels)}; it has {known}"
            )
        found |= matches
    together = option == "column" and " + " in wanted
    return [
        replace(channel, part=channel.name if together else channel.part)
        for channel, label in zip(channels, labels, strict=True)
        if label in found
    ]


def _by_direction(path: Path, channels: Sequence[Channel], stated: str | None) -> dict[str, list[Channel]]:
    flows = {channel.flow for channel in channels}
    meaning = {"import": "import", "export": "export"}
    meaning["production"] = "generation" if "export" in flows else "export"
    if "import" not in flows:
        meaning["consumption"] = "import"
    if not flows & {"import", "export", "consumption", "production"}:
        meaning["net"] = "import"
    found = {
        direction: named
        for direction in DIRECTIONS
        if (named := [channel for channel in channels if meaning.get(channel.flow or "") == direction])
    }
    known = [channel for named in found.values() for channel in named]
    # Beside one known direction, an equal series with no name that is known may well be the other.
    lowest = min((channel.rank for channel in known), default=max(channel.rank for channel in channels))
    unknown = [channel for channel in channels if channel.flow is None and channel.rank <= lowest]
    if stated in found:
        return {stated: found[stated]}
    if stated:
        return found | {stated: unknown} if unknown else {stated: known or list(channels)}
    if unknown and len(found) < 2:
        names = listed(map(quoted, dict.fromkeys(channel.name for channel in unknown)), "or")
        several = ". For both directions, name the file twice, each with its column" * (len(unknown) > 1)
        raise InputError(path, f"nothing tells the direction of {names}; {cure('direction')}{several}")
    return found


def _best(path: Path, channels: list[Channel]) -> list[Channel]:
    """The channels that make one direction: a total if there is one, else its parts."""
    lowest = min(channel.rank for channel in channels)
    best = [channel for channel in channels if channel.rank == lowest]
    if any(channel.part == "controlled" for channel in best):  # its own circuit, beside the general one
        best = [
            each if each.part or WHOLE.search(words(each.name)) else replace(each, part="general")
            for each in best
        ]
    totals = [channel for channel in best if not channel.part]
    if len({channel.name for channel in totals}) == 1 and _is_total(totals, best):
        best = totals
    if len(best) > _MAX_PARTS:
        raise _several(path, "the same direction", best)
    return best


def _is_total(totals: list[Channel], channels: list[Channel]) -> bool:
    """Whether it says so, or is the sum of the parts. If not, it may be one more part."""
    if len(totals) == len(channels) or WHOLE.search(words(totals[0].name)):
        return True
    whole_mj, all_mj = (
        sum(int(each.read()[0].energy_mj.sum()) for each in some) for some in (totals, channels)
    )
    return abs(all_mj - 2 * whole_mj) <= abs(whole_mj) // 100


def _check_apart(path: Path, direction: str, parts: list[tuple[Channel, Series]]) -> None:
    """Series that follow each other, as when a meter is changed, are joined. Others must be parts of one."""
    for (one, first), (other, second) in combinations(parts, 2):
        if not (one.part and other.part and one.meter == other.meter and one.part != other.part):
            after = np.searchsorted(second.ends, first.starts, "right")
            inside = after < len(second)
            if (second.starts[after[inside]] < first.ends[inside]).any():
                raise _several(path, direction, [channel for channel, _ in parts])


def _several(path: Path, what: str, channels: list[Channel]) -> InputError:
    meters = dict.fromkeys(channel.meter for channel in channels)
    if len(meters) > 1:
        return InputError(path, f"it holds the meters {listed(map(quoted, meters))}; {cure('meter')}")
    names = listed(quoted(channel.name) for channel in channels)
    others = 'Only the columns named are read, so name those of both directions, as in "A + B"'
    return InputError(path, f"{names} could each be {what}; {cure('column')}. {others}")


def _signed(
    path: Path,
    direction: str,
    parts: list[tuple[Channel, Series]],
    chosen: dict[str, list[Channel]],
    options: MeterOptions,
    notes: list[str],
) -> dict[str, list[Series]]:
    """The parts with no negative energy in them. A lone series with both signs is a net one."""
    pieces = [series for _, series in parts]
    negative = [channel for channel, series in parts if (series.energy_mj < 0).any()]
    if not negative:
        return {direction: pieces} if pieces else {}

    def flowing(sign: int) -> list[Series]:
        return [replace(series, energy_mj=np.maximum(sign * series.energy_mj, 0)) for series in pieces]

    name = quoted(negative[0].name)
    only_negative = not any((series.energy_mj > 0).any() for series in pieces)
    if only_negative and (direction != "import" or len(chosen) > 1):
        notes.append(f"{name} is written with a minus sign")
        return {direction: flowing(-1)}
    if direction == "generation":  # an inverter's own draw at night
        return {direction: flowing(1)}
    if _OPPOSITE[direction] in chosen:
        raise InputError(path, f"{name} has negative values, though the other direction has its own column")
    if only_negative and options.direction != direction:
        raise InputError(path, f"{name} is never positive, so it may be export; {cure('direction')}")
    notes.append(f"{name} is a net value: where negative, it is {_OPPOSITE[direction]}")
    return {direction: flowing(1), _OPPOSITE[direction]: flowing(-1)}
