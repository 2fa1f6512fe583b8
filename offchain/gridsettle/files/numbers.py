"""Numbers as people write them. Each text is read twice: with a decimal point, and with a decimal comma."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gridsettle.units import Bools, Floats

_SIGNS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_GROUPING = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[ '{other}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,2}})?",
        re.ASCII,
    )
    for mark, other in _GROUPING.items()
}
_NO_VALUE = {"", "-", "--", "---", "–", "—", "?", "n/a", "n/e", "na", "#n/a", "#nv", "nan", "null", "none"}
_NO_VALUE |= {"unavailable", "unknown"}
_LONGEST = 60


def plain(text: str, mark: str) -> str | None:
    """The number as Python writes it, or None if the text is no number with this decimal mark."""
    if not text.isascii():
        text = text.translate(_SIGNS)
    if len(text) > _LONGEST or not _PATTERNS[mark].fullmatch(text):
        return None
    return text.replace(_GROUPING[mark], "").replace(" ", "").replace("'", "").replace(mark, ".")


@dataclass(frozen=True)
class Numbers:
    """What each of a list of texts is worth; nan where it is no number."""

    with_point: Floats
    with_comma: Floats
    blank: Bools  # empty, or a usual sign for "no value"

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Numbers":
        point, comma = np.full((2, len(texts)), np.nan)
        blank = np.zeros(len(texts), bool)
        for index, text in enumerate(texts):
            if ":" not in text:  # most of an export's distinct texts are times
                point[index], comma[index] = (float(plain(text, mark) or "nan") for mark in ".,")
                blank[index] = text.lower() in _NO_VALUE
        return cls(point, comma, blank)

    @property
    def valid(self) -> Bools:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    def __getitem__(self, index: np.ndarray) -> "Numbers":
        return Numbers(self.with_point[index], self.with_comma[index], self.blank[index])

    def marks_shown(self) -> str:
        """The decimal marks that some text can only be read with."""
        point, comma = ~np.isnan(self.with_point), ~np.isnan(self.with_comma)
        return "." * bool((point & ~comma).any()) + "," * bool((comma & ~point).any())

    def doubtful(self) -> Bools:
        """Texts like 1.234, whose worth depends on the mark."""
        return np.abs(self.with_point - self.with_comma) > 0
