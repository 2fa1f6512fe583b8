"""Decimals as people type them, read into integer units with no rounding."""

import re
from dataclasses import dataclass

from gridsettle.errors import GridsettleError
from gridsettle.files.wording import quoted
from gridsettle.units import MAX_ENERGY_WH, MAX_PRICE, decimal_text

_DECIMAL = re.compile(r"(-?)(?=\.?[0-9])([0-9]{0,60})(?:\.([0-9]{0,60}))?")


@dataclass(frozen=True)
class Unit:
    name: str
    places: int
    most: int  # in units of 10**-places, as `read` returns them

    def read(self, text: str, what: str, least: int = 1) -> int:
        """`what` names the argument in a refusal."""
        found = _DECIMAL.fullmatch(text.strip())
        if found is None:
            raise GridsettleError(
                f"{what} {quoted(text)} is not a number like 1250.5, with a point and no commas or unit"
            )
        sign, whole, part = found[1], found[2], (found[3] or "").rstrip("0")
        if len(part) > self.places:
            raise GridsettleError(f"{what} {quoted(text)} has more than {self.places} decimals")
        value = int(sign + whole + part.ljust(self.places, "0"))
        if value < least:
            bound = "above 0" if least == 1 else f"at least {self.text(least)}"
            raise GridsettleError(f"{what} {quoted(text)} must be {bound}")
        if value > self.most:
            raise GridsettleError(f"{what} {quoted(text)} must be at most {self.text(self.most)}")
        return value

    def text(self, value: int) -> str:
        return f"{decimal_text(value, self.places)} {self.name}"


NRG = Unit("NRG", 18, 2**112 - 1)
KW = Unit("kW", 3, MAX_ENERGY_WH)
PRICE = Unit("per kWh", 6, MAX_PRICE)
SLOPE = Unit("per kWh and kW", 18, 2**128 - 1)
