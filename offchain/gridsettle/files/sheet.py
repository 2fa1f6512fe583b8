"""A file as a grid of text cells, before anything is known about its headings.

Each distinct text is kept once and cells are indices into that list. So a long file takes a few bytes a
cell, and each date or number is parsed once however often it occurs.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gridsettle.errors import InputError
from gridsettle.files.numbers import Numbers

Codes = NDArray[np.unsignedinteger]

_BLOCK_CELLS = 2**13
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\0\x1a"))
_FENCES = ("```", "```csv")  # around a table that was copied from Markdown
# Spreadsheets keep a cell as text when it is written ="0123", or '=1+1.
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([-+=@].*)""")


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str  # a workbook's tab; "" for a text file
    form: str  # how it was read, in words
    separator: str  # "" in a workbook
    guessed_encoding: bool
    texts: Sequence[str]  # texts[0] is ""
    cells: Codes  # rows × columns, with no empty row
    rows: Codes  # each row's number, as a spreadsheet shows it

    @cached_property
    def numbers(self) -> Numbers:
        return Numbers.of(self.texts)

    @cached_property
    def marks_shown(self) -> str:
        return self.numbers.marks_shown()

    def row(self, index: int) -> list[str]:
        return [self.texts[code] for code in self.cells[index].tolist()]


def pack(path: Path, records: Iterable[Sequence[str]]) -> tuple[list[str], Codes, Codes]:
    """The texts, cells and row numbers of a `Sheet`."""
    raw_codes: defaultdict[str, int] = defaultdict(count(1).__next__, {"": 0})
    blocks = []
    for block in _blocks(records):
        widths = np.fromiter(map(len, block), np.int64, len(block))
        flat = np.fromiter(map(raw_codes.__getitem__, chain.from_iterable(block)), np.int64, widths.sum())
        blocks.append((_narrow(widths), _narrow(flat)))
    codes: defaultdict[str, int] = defaultdict(count().__next__)
    cleaned = _narrow(np.array([codes[_clean(text)] for text in raw_codes]))
    return list(codes), *_rectangle(path, blocks, cleaned)


def _blocks(records: Iterable[Sequence[str]]) -> Iterator[list[Sequence[str]]]:
    block, size, rest = [], 0, iter(records)
    while some := list(islice(rest, 32)):
        block += some
        size += sum(map(len, some)) + len(some)
        if size >= _BLOCK_CELLS:
            yield block
            block, size = [], 0
    yield block


def _rectangle(path: Path, blocks: list[tuple[Codes, Codes]], cleaned: Codes) -> tuple[Codes, Codes]:
    height = sum(int(np.count_nonzero(widths)) for widths, _ in blocks)
    width = max(int(widths.max(initial=0)) for widths, _ in blocks)
    if height * width > 10**7 + 20 * sum(len(flat) for _, flat in blocks):
        raise InputError(path, f"this is no table: one row has {width:,} cells, and most have far fewer")
    cells = np.zeros((height, width), cleaned.dtype)
    rows = np.zeros(height, np.min_scalar_type(sum(len(widths) for widths, _ in blocks)))
    kept = seen = 0
    blocks.reverse()
    while blocks:  # each block is freed once it is copied
        widths, flat = blocks.pop()
        written = np.flatnonzero(widths)
        part = np.zeros((len(written), width), cleaned.dtype)
        part[np.arange(width) < widths[written, None]] = cleaned[flat]
        filled = part.any(axis=1)
        end = kept + int(filled.sum())
        cells[kept:end], rows[kept:end] = part[filled], seen + 1 + written[filled]
        kept, seen = end, seen + len(widths)
    return cells[:kept], rows[:kept]


def _narrow(values: np.ndarray) -> Codes:
    return values.astype(np.min_scalar_type(values.max(initial=0)))


def _clean(text: str) -> str:
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")
    text = text.strip()
    if text[:1] in "='" and (match := _KEPT_AS_TEXT.fullmatch(text)):
        return match[2] or match[1].strip()
    return "" if text in _FENCES else text
