"""What one column of an export holds, going by its heading and its cells."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from gridsettle.files.meters import words as said
from gridsettle.files.table import Column
from gridsettle.files.wording import words
from gridsettle.units import Ints

Course = Literal["interval", "cumulative", "constant", "doubtful"]

_WITH_UNIT = re.compile(r"(.*\d) ?([kM]?Wh?)", re.IGNORECASE)
_ID_DIGITS = 10
_MAX_REGISTERS = 50
_LARGE_KWH = 10  # for one interval of a household, and small for its meter's total
_RISES_IN_DOUBT, _RISES_FOR_SURE = 24, 48  # the sun rises for some 30 quarter-hours


def without_unit(column: Column) -> Column:
    """`0.25 kWh` in each cell as 0.25 under a heading with the unit."""
    matches = [_WITH_UNIT.fullmatch(text) for text in column.sample()]
    units = {match[2] for match in matches if match}
    if len(units) != 1 or not all(matches):
        return column
    unit = units.pop()
    bare = column.mapped(lambda text: text.removesuffix(unit).strip())
    return replace(bare, heading=f"{column.heading} ({unit})")


def without_remarks(column: Column) -> Column:
    """Under a unit, a cell that says in words that there are no data is a blank."""
    numbers = column.sheet.numbers
    if not said.unit_in(words(column.heading)) or (numbers.valid | numbers.blank)[column.codes].all():
        return column
    return column.mapped(lambda text: "" if text[:1].isalpha() and said.MISSING.search(words(text)) else text)


def names_values(heading: str) -> bool:
    text = words(heading)
    return bool(said.unit_in(text) or said.flow_in(text) or said.VALUE.search(text))


def holds_values(column: Column) -> bool:
    """Whether it holds measured numbers, and not ids or status codes."""
    numbers, heading = column.sheet.numbers[column.codes], words(column.heading)
    if numbers.blank.all():
        return names_values(column.heading)
    if said.unit_in(heading):
        return bool(numbers.valid.any())
    if numbers.valid.sum() < 0.5 * (~numbers.blank).sum():
        return False
    if is_status(column) or all(text.isdigit() and len(text) >= _ID_DIGITS for text in column.sample()):
        return False
    return bool(said.flow_in(heading)) or not is_identity(column)


def is_identity(column: Column) -> bool:
    repeats = len(column.distinct()[0]) <= max(len(column) / 2, 2)
    return repeats and bool(said.IDENTITY.search(words(column.heading)))


def is_other_figure(column: Column) -> bool:
    return bool(said.NOT_ENERGY.search(said.gist(column.heading)))


def is_status(column: Column) -> bool:
    return bool(said.STATUS.search(words(column.heading)))


def names_registers(column: Column) -> bool:
    """Whether its cells name a direction, a unit or another commodity."""
    texts = column.distinct()[0]
    return len(texts) <= _MAX_REGISTERS and any(
        said.flow_in(text)
        or said.unit_in(text)
        or said.OTHER_FLOW.search(text)
        or said.EITHER_FLOW.search(text)
        for text in map(words, texts)
    )


def combined(columns: list[Column], start: Ints | None = None) -> Ints:
    """A number for each distinct combination of the columns' cells, and of `start`."""
    group = np.zeros(len(columns[0]), np.int64) if start is None else start
    for column in columns:
        texts, index = column.distinct()
        if len(texts) > 1:
            group = np.unique(group * len(texts) + index, return_inverse=True)[1]
    return group


def course(column: Column, kwh_per_unit: float) -> Course:
    """A running total all but never falls, and either lies far above its steps or rises for long."""
    numbers = column.sheet.numbers[column.codes]
    commas = "," in (numbers.marks_shown(), column.sheet.marks_shown)
    values = (numbers.with_comma if commas else numbers.with_point) * kwh_per_unit
    values = values[values > 0]
    steps = np.diff(values)
    sizes = np.abs(steps[steps != 0])
    if not len(sizes):
        return "constant"
    rises, falls = sorted(((steps > 0).sum(), (steps < 0).sum()), reverse=True)  # rows may be newest first
    if falls > rises // 20:
        return "interval"
    if np.quantile(values, 0.05) >= max(30 * np.median(sizes), _LARGE_KWH):
        return "cumulative"
    even = np.allclose(sizes, sizes[0])  # then it shows no household's course, only a made-up one
    if rises < _RISES_IN_DOUBT or (even and values.max() < _LARGE_KWH):
        return "interval"
    return "cumulative" if rises >= _RISES_FOR_SURE and not even else "doubtful"
