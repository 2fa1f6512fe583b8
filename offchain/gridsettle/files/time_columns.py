"""Which columns of a download tell the time, and what their headings say about it."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from gridsettle.files.clock import find_zone
from gridsettle.files.dated import Dated, has_date
from gridsettle.files.stamps import ABSENT, Stamp, parse_span, parse_stamp
from gridsettle.files.table import Column
from gridsettle.files.times import Stamps
from gridsettle.files.wording import words

_START = re.compile(
    r"start|begin|\b(?:from|von|ab|van|vanaf|fra|fran|od|desde|dal|dalle|da)\b|debut|inici|inizio|\balk[ua]|"
    r"anfang|poczat|zacat|kezd|algus"
)
_END = re.compile(
    r"\bend|ende\b|\b(?:to|until|bis|tot|til|till|do|fin|fine|fim|final|hasta|alle|slutt?|lopp)\b|\beind|"
    r"\bslut|loppu|paatty|koniec|konec"
)
_HOUR = re.compile(
    r"\b(?:hour|hr|he|h|stunde|heure|hora|ora|uur|timme|time|tunti|godzina|godz|hodina|hodiny|klo)\b"
)
_NUMBER = re.compile(
    r"period|interval|slot|quart|viertel|cuarto|kwartier|\b(?:zeit|uhrzeit|tijd|tid|aika|hh|mtu)\b"
)
_MINUTE = re.compile(r"^min(?:ut\w*|uut)?$")
_LENGTH = re.compile(r"duration|dauer|duree|resolu|interval ?length|^pas\b|opplosning|oplosning|upplosning")
_ZONE_COLUMN = re.compile(r"time ?zone|zeitzone|tijdzone|tidszon|fuseau|zona horaria|\btz\b|\boffset\b")
_ZONES = (
    (r"\b(?:utc|gmt) ?([-+] ?\d\d?(?::?\d\d)?)", ""),
    (r"\b(?:ces?t|mes?z)\b", "Europe/Brussels"),
    (r"\bees?t\b", "Europe/Helsinki"),
    (r"\b(?:wet|bst)\b", "Europe/London"),
    (r"\baest\b", "UTC+10"),
    (r"\b(?:utc|gmt)\b", "UTC"),
)


@dataclass(frozen=True)
class Timed:
    """A column of dates, times of day, or both; with `until` where each cell holds a span."""

    stamps: Stamps
    until: Stamps | None = None

    @property
    def column(self) -> Column:
        return self.stamps.column

    @property
    def dated(self) -> bool:
        return bool((self.stamps.fields[:, :3] != ABSENT).any())

    @property
    def clocked(self) -> bool:
        """Whether it has times of day. A spreadsheet's dates all say midnight."""
        seconds = self.stamps.field("seconds")
        return bool(self.until or (seconds > 0).any() or not self.dated)

    @property
    def marks(self) -> str | None:
        heading = words(self.column.heading)
        start, end = bool(_START.search(heading)), bool(_END.search(heading))
        return None if start == end else "start" if start else "end"

    @property
    def zone(self) -> tzinfo | None:
        return named_zone(self.column.heading)


@dataclass(frozen=True)
class TimeColumns:
    timed: tuple[Timed, ...]
    number: Column | None  # the hour, or other interval, of the day
    counts_hours: bool
    length: Column | None
    rest: tuple[Column, ...]  # the columns that tell no time


def sort_columns(dated: Dated) -> TimeColumns:
    timed, rest = [], []
    for column in dated.columns:
        sample = column.sample()
        if sample and np.mean([_is_time(text) for text in sample]) > 0.7:
            if column.filled.mean() > 0.9:
                timed.append(column)
        elif column.heading or column.filled.any():
            rest.append(column)
    length = next((column for column in rest if _LENGTH.search(words(column.heading))), None)
    rest = [column for column in rest if column is not length]
    if offsets := next((column for column in rest if _ZONE_COLUMN.search(words(column.heading))), None):
        timed = [_with_offsets(column, offsets) for column in timed]
        rest.remove(offsets)
    read = [each for column in timed if (each := _timed(column, needed=len(timed) < 3 or column is timed[0]))]
    if any(each.clocked for each in read):
        return TimeColumns(tuple(read), None, False, length, tuple(rest))
    return _with_numbers(read, length, rest)


def named_zone(heading: str) -> tzinfo | None:
    text = words(heading)
    for pattern, name in _ZONES:
        if match := re.search(pattern, text):
            return find_zone(name or match[1].replace(" ", ""))
    return None


def title_zone(dated: Dated) -> tzinfo | None:
    """UTC, where a title row says that times are in it. One with a date only tells when the file was made."""
    lines = [words(" ".join(row)) for row in dated.title]
    said = any(re.search(r"\butc\b(?! ?[-+])", line) and not re.search(r"\d[:./-]\d", line) for line in lines)
    return find_zone("UTC") if said else None


def _is_time(text: str) -> bool:
    return bool(has_date(text) or parse_span(text) or parse_stamp(text))


def _with_offsets(column: Column, offsets: Column) -> Column:
    """Times with their zone from another column, where that is `UTC`, `CEST`, `+02:00` or the like."""
    joined = [f"{time} {zone}" for time, zone in zip(column.texts(), offsets.texts(), strict=True)]
    texts = [
        both if (stamp := parse_stamp(both)) and stamp.offset != ABSENT else time
        for both, time in zip(joined, column.texts(), strict=True)
    ]
    return column.rewritten(texts, np.arange(len(texts)))


def _timed(column: Column, needed: bool = True) -> Timed | None:
    texts, index = column.distinct()
    if any(map(parse_span, column.sample())):
        spans = [parse_span(text) for text in texts]
        starts, ends = ([span and span[side] for span in spans] for side in (0, 1))
        return Timed(Stamps.of(column, starts, index), Stamps.of(column, ends, index))
    stamps: list[Stamp | None] = [parse_stamp(text) for text in texts]
    return Timed(Stamps.of(column, stamps, index)) if needed or all(stamps) else None


def _with_numbers(timed: list[Timed], length: Column | None, rest: list[Column]) -> TimeColumns:
    """With no written time of day, look for one kept as numbers: hour 14, interval 57, 14.15 or 1415."""
    named = [column for column in rest if _counts_time(column)]
    minute = next((column for column in rest if _MINUTE.match(words(column.heading))), None)
    if not named:
        return TimeColumns(tuple(timed), None, False, length, tuple(rest))
    others = tuple(column for column in rest if column not in (*named, minute))
    if minute is not None:
        pairs = zip(named[0].texts(), minute.texts(), strict=True)
        clocks = [named[0].rewritten([f"{h}:{m:0>2}" for h, m in pairs], np.arange(len(minute)))]
    else:
        clocks = [clock for column in named if (clock := _as_clock(column)) is not None]
    if clocks:
        read = [each for clock in clocks if (each := _timed(clock))]
        return TimeColumns((*timed, *read), None, False, length, others)
    number = max(named, key=lambda column: len(column.distinct()[0]))
    hours = bool(_HOUR.search(words(number.heading))) and "half" not in words(number.heading)
    return TimeColumns(tuple(timed), number.mapped(lambda text: text.rstrip("ABab* ")), hours, length, others)


def _counts_time(column: Column) -> bool:
    heading = words(column.heading)
    named = (
        _HOUR.search(heading)
        or _NUMBER.search(heading)
        or _START.fullmatch(heading)
        or _END.fullmatch(heading)
    )
    if not (named and column.filled.any()) or re.search(r"\b[km]?wh?\b|watt|pri[cxs]|preis", heading):
        return False
    return all(re.fullmatch(r"\d{1,4}(?:[.,]\d+| ?[ABab*])?", text) for text in column.sample())


def _as_clock(column: Column) -> Column | None:
    texts = column.distinct()[0]
    if all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in texts):
        return column.mapped(lambda text: text.replace(".", ":"))
    if all(text.isdigit() for text in texts):
        if max(map(len, texts)) < 3 or any(int(text) % 100 > 59 for text in texts):
            return None
        return column.mapped(lambda text: f"{int(text) // 100}:{int(text) % 100:02}")
    if all(re.fullmatch(r"0(?:[.,]\d+)?|1", text) for text in texts):  # a spreadsheet's fraction of a day
        minutes = {text: round(float(text.replace(",", ".")) * 1440) for text in texts}
        return column.mapped(lambda text: f"{minutes[text] // 60}:{minutes[text] % 60:02}")
    return None
