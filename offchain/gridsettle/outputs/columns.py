"""Whole columns of text at once: a year's files hold tens of millions of numbers.

A column is an array of bytes, rows × width. Zero bytes are padding, which `join` drops.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from gridsettle.outputs.kit.sheets import text_cell
from gridsettle.units import Bools, Floats, Ints, Money

Column = NDArray[np.uint8]


def texts(cells: Iterable[str]) -> Column:
    """Text that is already safe for the file it goes into."""
    packed = np.array([cell.encode() for cell in cells], dtype=np.bytes_)
    return packed.view(np.uint8).reshape(len(packed), packed.itemsize)


def names(cells: Iterable[str]) -> Column:
    """Users' text, for a CSV file."""
    return texts(map(text_cell, cells))


def decimals(values: Ints | Money, places: int, *, fixed: bool = False) -> Column:
    """`values / 10**places`, as `units.decimal_text` spells it. `fixed` keeps the trailing zeros."""
    rest = np.abs(values)
    written = np.full(len(values), fixed)  # whether a digit stands to the right
    backward = []
    for place in range(max(len(str(rest.max(initial=0))), places + 1)):
        higher = rest // 10
        digit = (rest - 10 * higher).astype(np.uint8)
        if place == places and places:
            backward.append(written * np.uint8(ord(".")))
        if place < places:
            written = written | (digit > 0)
        shown = written if place < places else rest > 0 if place > places else True
        backward.append((digit + ord("0")) * shown)
        rest = higher
    backward.append((values < 0) * np.uint8(ord("-")))
    by_place = np.array(backward[::-1], dtype=np.uint8)
    return by_place[by_place.any(axis=1)].T


def rounded(values: Floats, places: int) -> Column:
    """With no trailing zeros. A value that is not finite leaves its cell empty."""
    finite = np.isfinite(values)
    scaled = np.rint(np.where(finite, values, 0) * 10.0**places)
    fits = np.abs(scaled).max(initial=0) < 2**62
    whole = scaled.astype(np.int64) if fits else np.array(list(map(int, scaled)), dtype=object)
    return only(finite, decimals(whole, places))


def flags(values: Bools) -> Column:
    return texts(["false", "true"])[values.astype(np.intp)]


def only(where: Bools, column: Column) -> Column:
    """Empty the other rows."""
    return column * where[:, None]


def join(columns: Sequence[Column], first: str = "", between: str = ",", last: str = "\n") -> bytes:
    """One line for each row. A column of one row is repeated."""
    gap = texts([between])
    parts = [texts([first]), *(part for column in columns for part in (column, gap))]
    parts[-1] = texts([last])
    rows = len(columns[0])
    table = np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts])
    return table.tobytes().translate(None, b"\0")
