"""CSV files that are safe to open in a spreadsheet, and never left half written."""

import math
import re
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

# The full-width signs start a formula too, in East Asian locales.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


class Number(str):
    """A number that is already spelt, such as `money_text(...)`. It is written as it stands."""

    __slots__ = ()


Cell = str | int | float | bool | None
"""Every plain `str` counts as a user's text. None and nan leave the cell empty."""


def text_cell(text: str) -> str:
    """Quote `text` where it needs it, and put an apostrophe before what a spreadsheet would evaluate."""
    if _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def float_text(value: float, places: int = 6) -> Number:
    """Rounded, with no exponent and no trailing zeros. Empty unless finite."""
    if not math.isfinite(value):
        return Number()
    text = f"{value:.{places}f}"
    text = text.rstrip("0").rstrip(".") if places else text
    return Number("0" if text == "-0" else text)


def csv_line(cells: Iterable[Cell]) -> bytes:
    return (",".join(map(_cell_text, cells)) + "\n").encode()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Cell]]) -> None:
    """Write UTF-8 rows as they come. `path` changes only once all of them are written."""
    with replacing(path) as file:
        file.write(csv_line(header))
        file.writelines(map(csv_line, rows))


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends, or vanishes if the block fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _cell_text(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str):
        return cell if isinstance(cell, Number) else text_cell(cell)
    if isinstance(cell, float | np.floating):
        return float_text(cell)
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    return str(int(cell))
