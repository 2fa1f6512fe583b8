"""The kinds of cell in a scenario's lists: names, references, choices and bounded numbers."""

import re
from collections.abc import Sequence

import numpy as np

from gridsettle.files.table import Column
from gridsettle.files.wording import any_of, folded, listed, quoted, suggestion
from gridsettle.units import Floats, Ints

_LONGEST_NAME = 200
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")  # with those that reorder text
# Spreadsheets save TRUE and FALSE in their own language.
_YES = any_of("""
    y(es)? true 1 x ja wahr oui vrai si sim vero verdade(i)?ro waar san[dnt] tosi kylla tak pra[vw]da
""")
_NO = any_of("""
    no? false 0 nein falsch non faux falso nao nee onwaar ne[ij] falskt? usann epatosi ei nie falsz nepravda
""")


def name_order(column: Column, limit: int) -> Ints:
    """The rows sorted by their names, which must be there and distinct."""
    if len(column) > limit:
        raise column.error(limit, f"{len(column):,} rows are over the limit of {limit:,}")
    column.refuse(~column.filled, "is empty")
    names = plain_names(column)
    first: dict[str, int] = {}
    for index, name in enumerate(names):
        if first.setdefault(name, index) != index:
            raise column.error(
                index, f"{column.heading} {quoted(name)} is also in row {column.rows[first[name]]}"
            )
    return np.array(sorted(range(len(names)), key=names.__getitem__), dtype=np.int64)


def plain_names(column: Column) -> list[str]:
    names = column.texts()
    unfit = [len(name) > _LONGEST_NAME or bool(_CONTROL.search(name)) for name in names]
    column.refuse(np.array(unfit, bool), f"must be one line of at most {_LONGEST_NAME} characters")
    return names


def references(column: Column, names: Sequence[str], home: str = "members.csv") -> np.ndarray:
    """Each row's index into `names`."""
    column.refuse(~column.filled, "is empty")
    place = {name: index for index, name in enumerate(names)}
    texts, index = column.distinct()
    unknown = np.array([text not in place for text in texts], bool)
    if unknown.any():
        rows = unknown[index]
        column.refuse(rows, f"is not in {home}{suggestion(column[int(rows.argmax())], names)}")
    return np.array([place[text] for text in texts], np.min_scalar_type(len(names)))[index]


def choices(column: Column, allowed: Sequence[str]) -> Ints:
    """Each row's index into `allowed`, whatever its case."""
    words = [text.lower() for text in column.texts()]
    column.refuse(np.array([word not in allowed for word in words], bool), f"must be {listed(allowed, 'or')}")
    return np.array([allowed.index(word) for word in words], dtype=np.int64)


def answers(column: Column) -> list[bool | None]:
    words = [folded(text) for text in column.texts()]
    yes, no = (np.array([bool(said.fullmatch(word)) for word in words], bool) for said in (_YES, _NO))
    column.refuse(column.filled & ~yes & ~no, "must be yes or no")
    return [bool(answer) if word else None for answer, word in zip(yes, words, strict=True)]


def bounded(column: Column, default: float | Floats, low: float = -np.inf, high: float = np.inf) -> Floats:
    """Numbers from `low` to `high`, with `default` for an empty cell."""
    values = column.numbers()
    column.refuse(np.isnan(values) & column.filled, "is not a number; leave the cell empty for the default")
    bounds = f"be from {low:g} to {high:g}" if np.isfinite(high) else f"not be below {low:g}"
    column.refuse((values < low) | (values > high), f"must {bounds}")
    column.refuse(np.abs(values) > 1e12, "is too large")
    return np.where(np.isnan(values), default, values)


def positive(column: Column, default: float | Floats) -> Floats:
    values = bounded(column, default, 0)
    column.refuse(values == 0, "must be above 0; leave the cell empty for the default")
    return values
