"""The API's amounts and times, as the pages spell them."""

from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import ROUND_HALF_UP, Context, Decimal
from zoneinfo import ZoneInfo

from gridsettle.outputs.kit import figures
from gridsettle_oracle.service import models

_WIDE = Context(prec=80, rounding=ROUND_HALF_UP)


def amount(value: str | Decimal | None, places: int, *, signed: bool = False) -> str:
    """Rounded, for a glance."""
    if value is None:
        return figures.MISSING
    return exact(_WIDE.quantize(Decimal(value), Decimal(1).scaleb(-places)), places, signed=signed)


def exact(value: str | Decimal, places: int = 2, *, signed: bool = False) -> str:
    """Every digit, and at least `places` decimals."""
    number = Decimal(value)
    whole, _, part = f"{number.copy_abs():,f}".partition(".")
    sign = "−" if number < 0 else "+" if signed and number > 0 else ""
    return f"{sign}{whole}.{part.ljust(places, '0')}".removesuffix(".")


def short(digits: str) -> str:
    """A hash or an address."""
    return f"{digits[:8]}…{digits[-6:]}"


@dataclass(frozen=True)
class Clock:
    """In the market's time zone, wherever the reader is."""

    zone: ZoneInfo
    step: int  # an interval's seconds

    @classmethod
    def of(cls, config: models.Config) -> "Clock":
        return cls(ZoneInfo(config.timezone), 60 * config.interval_minutes)

    def time(self, moment: int) -> str:
        return figures.clock(datetime.fromtimestamp(moment, self.zone))

    def span(self, start: int) -> str:
        return f"{self.time(start)}–{self.time(start + self.step)}"

    def day(self, moment: int) -> date:
        return datetime.fromtimestamp(moment, self.zone).date()

    def midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self.zone).timestamp())

    @staticmethod
    def spelt(day: date) -> str:
        return f"{day:%A} {day.day} {day:%B %Y}"
