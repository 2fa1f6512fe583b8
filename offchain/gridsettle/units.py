"""Array types, integer units, and their exact decimal text.

Energy is in Wh and prices in millionths of the currency per kWh. Their product, called money, is in
billionths of the currency, so no trade is ever rounded.
"""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Money = NDArray[np.object_]
"""Python integers: 100 MW for an hour at 100,000 per kWh overflows 64 bits."""

PRICE_SCALE = 10**6
MONEY_SCALE = 10**9
NRG_SCALE = 10**18
NRG_PER_MONEY = NRG_SCALE // MONEY_SCALE

MAX_ENERGY_WH = 2**31 - 1
"""The most that one member can deliver or take in one interval."""
MAX_PRICE = 2**47 - 1


def decimal_text(value: int, places: int) -> str:
    """`value / 10**places` as an exact decimal with no trailing zeros."""
    whole, part = divmod(abs(int(value)), 10**places)
    digits = f"{whole}.{part:0{places}d}".rstrip("0") if part else str(whole)
    return f"-{digits}" if value < 0 else digits


def kwh_text(energy_wh: int) -> str:
    return decimal_text(energy_wh, 3)


def price_text(price: int) -> str:
    return decimal_text(price, 6)


def money_text(money: int) -> str:
    return decimal_text(money, 9)


def time_text(start: int) -> str:
    """Unix seconds as `2025-06-01T10:00:00Z`."""
    return datetime.fromtimestamp(int(start), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def sum_by(group: Ints, values: Ints | Money, size: int) -> Money:
    """Exact sums of `values` for each group from 0 to `size` − 1."""
    total = np.zeros(size, dtype=object)
    np.add.at(total, group, values.astype(object))
    return total
