"""Numbers and times as people read them. Files hold the exact values."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from gridsettle.units import MONEY_SCALE

MISSING = "–"


def number(value: float | None, places: int = 1, *, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(float(value), places)
    return _sign(rounded, signed) + f"{abs(rounded):,.{places}f}"


def money(amount: int, places: int = 2, *, signed: bool = False) -> str:
    """Billionths of the currency, rounded half away from zero with no float on the way."""
    unit = MONEY_SCALE // 10**places
    rounded = (abs(int(amount)) + unit // 2) // unit
    whole, part = divmod(rounded, 10**places)
    digits = f"{whole:,}.{part:0{places}d}" if places else f"{whole:,}"
    return _sign(-rounded if amount < 0 else rounded, signed) + digits


def energy(energy_kwh: float) -> str:
    """With its unit, and at least three digits."""
    for unit, size in (("GWh", 1e6), ("MWh", 1e3)):
        if abs(energy_kwh) >= 10 * size:
            return f"{number(energy_kwh / size, 1)} {unit}"
    size = abs(energy_kwh)
    return f"{number(energy_kwh, 0 if size >= 1000 or size == 0 else 1 if size >= 10 else 2)} kWh"


def count(amount: int, noun: str, plural: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def local_time(seconds: int, timezone: str) -> str:
    """As `1 Jun 2025, 12:00`."""
    moment = datetime.fromtimestamp(int(seconds), ZoneInfo(timezone))
    return f"{moment.day} {moment:%b %Y}, {clock(moment)}"


def clock(moment: datetime) -> str:
    """The hour that a clock change repeats also names its zone, as in `02:15 CEST`."""
    repeated = moment.replace(fold=0).utcoffset() != moment.replace(fold=1).utcoffset()
    return f"{moment:%H:%M %Z}" if repeated else f"{moment:%H:%M}"


def shorten(text: str, most: int) -> str:
    """Cut the middle, since long names tend to differ at their ends."""
    if len(text) <= most:
        return text
    head = (most - 1) // 2
    return f"{text[:head]}…{text[head + 1 - most :]}"


def _sign(value: float, signed: bool) -> str:
    return "−" if value < 0 else "+" if signed and value > 0 else ""
