"""What a user can state where an export cannot tell. The command and members.csv take the same options."""

from dataclasses import dataclass
from typing import NamedTuple


class Option(NamedTuple):
    choices: tuple[str, ...]  # () takes any text
    purpose: str


OPTIONS = {
    "direction": Option(
        ("import", "export", "generation", "net-import", "net-export"),
        "what the values measure; a net value is positive in the direction named",
    ),
    "stamp": Option(("start", "end"), "which end of its interval a time marks"),
    "date_order": Option(("dmy", "mdy", "ymd"), "the order of day, month and year"),
    "unit": Option(("kWh", "Wh", "MWh", "kW", "W", "MW"), "the unit of the values"),
    "readings": Option(("interval", "cumulative"), "whether values are per interval or a running total"),
    "decimal": Option(("point", "comma"), "the decimal mark"),
    "clock": Option((), "the zone of the file's times where it is not the community's, as UTC or UTC+1"),
    "minutes": Option((), "the length of the file's intervals, where it has too few rows to show it"),
    "column": Option((), "the heading, number or register of the values to read, where there are several"),
    "meter": Option((), "the meter to read, where the file holds several"),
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


def cure(name: str, *values: str) -> str:
    """How to state an option, for the end of a message that names a doubt."""
    shown = values or OPTIONS[name].choices
    return f'say which with --{name.replace("_", "-")} {"|".join(shown)} (in members.csv, column "{name}")'
