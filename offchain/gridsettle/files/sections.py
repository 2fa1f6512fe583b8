"""Tables that stand one under another, each with its headings: a day's import, then its export."""

import re
from dataclasses import replace

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.dated import Dated
from gridsettle.files.wording import words

_MAX_SECTIONS = 50


def split_sections(dated: Dated) -> list[Dated]:
    """One table for each different row of headings."""
    sheet, first = dated.sheet, tuple(column.heading for column in dated.columns)
    if dated.by_day:
        return [dated]
    indices = np.searchsorted(sheet.rows, dated.columns[0].rows)
    numbers = {first: 0}
    starts, sections = [0], [0]
    for start in (np.flatnonzero(np.diff(indices) > 1) + 1).tolist():
        above = int(indices[start]) - 1
        if not sheet.numbers.valid[sheet.cells[above]].any() and _alike(first, sheet.row(above)):
            starts.append(start)
            sections.append(numbers.setdefault(tuple(sheet.row(above)), len(numbers)))
    if len(numbers) == 1:
        return [dated]
    section = np.repeat(sections, np.diff(starts, append=len(indices)))
    if len(numbers) > _MAX_SECTIONS:
        raise InputError(sheet.path, f"it holds more than {_MAX_SECTIONS} tables; export one meter at a time")
    return [_headed(dated.take(section == number), headings) for headings, number in numbers.items()]


def _alike(headings: tuple[str, ...], row: list[str]) -> bool:
    """Whether a row fills the same columns as the headings, and has a word in common with them."""
    ours, theirs = (set(re.findall(r"[a-z]{2,}", words(" ".join(cells)))) for cells in (headings, row))
    return list(map(bool, headings)) == list(map(bool, row)) and bool(ours & theirs)


def _headed(dated: Dated, headings: tuple[str, ...]) -> Dated:
    columns = zip(dated.columns, headings, strict=True)
    return replace(dated, columns=tuple(replace(column, heading=heading) for column, heading in columns))
