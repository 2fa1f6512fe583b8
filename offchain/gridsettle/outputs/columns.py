"""Whole columns of text at once: a year's files hold tens of millions of numbers.

A column is an array of bytes, rows × width. Zero bytes are padding, which `join` drops.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gridsettle.outputs.kit.sheets import text_cell
from gridsettle.units import Bools, Floats, Ints, Money

Column = NDArray[np.uint8]
_MINUS, _POINT = np.uint8(ord("-")), np.uint8(ord("."))


def texts(cells: Iterable[str]) -> Column:
    """Text that is already safe for the file it goes into."""
    packed = np.array([cell.encode() for cell in cells], dtype=np.bytes_)
    return packed.view(np.uint8).reshape(len(packed), packed.itemsize)


def names(cells: Iterable[str]) -> Column:
    """Users' text, for a CSV file."""
    return texts(map(text_cell, cells))


def decimals(values: Ints | Money, places: int, *, fixed: bool = False) -> Column:
    """`values / 10**places`, as `units.decimal_text` spells it. `fixed` keeps the trailing zeros."""
    size = np.abs(values)
    largest = int(size.max(initial=0))
    width = max(len(str(largest)), places + 1)
    # Row k holds the number without its last k digits, so that rows run from the last digit to the first.
    heads = np.zeros((width + 1, len(values)), dtype=np.min_scalar_type(largest))
    heads[0] = size
    for place in range(len(str(largest))):
        np.floor_divide(heads[place], 10, out=heads[place + 1])
    digits = (heads[:-1] - 10 * heads[1:]).astype(np.uint8)
    shown = heads[:-1] > 0
    shown[:places] = digits[:places] > 0 if not fixed else True
    for place in range(1, places):
        shown[place] |= shown[place - 1]
    shown[places] = True
    digits = (digits + ord("0")) * shown
    sign, point = (values < 0) * _MINUS, shown[:places][-1:] * _POINT
    backward = np.vstack([digits[:places], point, digits[places:], sign])
    return backward[backward.any(axis=1)][::-1].T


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


def join(columns: Sequence[Column]) -> bytes:
    """One CSV line for each row."""
    return join_runs(columns, [0])[0]


def join_runs(
    columns: Sequence[Column], firsts: Sequence[int], before: str = "", between: str = ","
) -> list[bytes]:
    """The lines of each run of rows, where the runs begin at `firsts`. The separators are ASCII."""
    blank = (before + between.join("\0" * column.shape[1] for column in columns) + "\n").encode()
    table = np.tile(np.frombuffer(blank, dtype=np.uint8), (len(columns[0]), 1))
    left = len(before)
    for column in columns:
        table[:, left : left + column.shape[1]] = column
        left += column.shape[1] + len(between)
    return [
        table[first:end].tobytes().translate(None, b"\0") for first, end in pairwise([*firsts, len(table)])
    ]
