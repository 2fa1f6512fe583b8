"""What a user can state where an export cannot tell. The command and members.csv take the same options."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gridsettle.errors import GridsettleError
from gridsettle.files.wording import counted, listed, quoted


class Option(NamedTuple):
    values: tuple[str, ...]  # its choices, or one word in capitals that stands for any value
    purpose: str


OPTIONS = {
    "direction": Option(
        ("import", "export", "generation"),
        "what the values measure: energy from the grid, into it, or from PV and wind",
    ),
    "stamp": Option(("start", "end"), "which end of its interval a time marks"),
    "date_order": Option(("dmy", "mdy", "ymd"), "the order of day, month and year"),
    "unit": Option(("kWh", "Wh", "MWh", "kW", "W", "MW"), "the unit of the values"),
    "readings": Option(("interval", "cumulative"), "whether values are for each interval or a running total"),
    "decimal": Option(("point", "comma"), "the decimal mark"),
    "clock": Option(
        ("ZONE",), "the zone of the file's times where it is not the community's, as UTC or UTC+1"
    ),
    "minutes": Option(("N",), "the length of the file's intervals, where its rows do not show it"),
    "column": Option(("NAME",), 'the heading or register to read; "A + B" reads both'),
    "meter": Option(("ID",), "the meter to read, where the file holds several"),
}


@dataclass(frozen=True)
class MeterOptions:
    direction: str | None = None
    stamp: str | None = None
    date_order: str | None = None
    unit: str | None = None
    readings: str | None = None
    decimal: str | None = None
    clock: str | None = None
    minutes: str | None = None
    column: str | None = None
    meter: str | None = None


def options_for(files: int, given: Mapping[str, Sequence[str]]) -> list[MeterOptions]:
    """Each file's options, from one value for all files or one for each. "" and "auto" state nothing."""
    stated: list[dict[str, str]] = [{} for _ in range(files)]
    for name, values in given.items():
        if len(values) not in (0, 1, files):
            raise GridsettleError(
                f"{name} has {len(values)} values for {counted(files, 'file')}; give one, or one for each"
            )
        for options, value in zip(stated, [*values] * files, strict=False):
            if value not in ("", "auto"):
                options[name] = _checked(name, value)
    return [MeterOptions(**options) for options in stated]


def cure(name: str, *values: str) -> str:
    """How to state an option, for the end of a message that names a doubt."""
    shown = "|".join(values or OPTIONS[name].values)
    return f'state it with --{name.replace("_", "-")} {shown} (in members.csv, column "{name}")'


def _checked(name: str, value: str) -> str:
    choices = OPTIONS[name].values
    if name == "minutes" and not (value.isdecimal() and len(value) < 3 and 1 <= int(value) <= 60):
        raise GridsettleError(f"minutes {quoted(value)} must be a whole number from 1 to 60")
    if name == "clock":
        from gridsettle.files.clock import find_zone

        find_zone(value)
    if len(choices) == 1:
        return value
    match = next((choice for choice in choices if choice.lower() == value.lower()), None)
    if match is None:
        raise GridsettleError(f"{name} {quoted(value)} must be {listed(choices, 'or')}")
    return match
