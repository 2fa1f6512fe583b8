"""Finding the rows of data in a download whose headings are unknown: they are the rows with dates.

Whatever the layout, the result has one row for each moment and a column that holds its date.
"""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.sheet import Codes, Sheet
from gridsettle.files.stamps import ABSENT, DAY, parse_span, parse_stamp
from gridsettle.files.table import TITLE_ROWS, Column
from gridsettle.files.times import serial_stamp
from gridsettle.files.wording import counted, words
from gridsettle.units import Bools, Ints

_SAMPLE_ROWS = 3 * TITLE_ROWS
_MAX_COLUMNS = 3000  # a value and a status for each minute of the day
_TIME_WORD = re.compile(
    r"time|dat[eoau]|zeit|tijd|\btid|aika|fecha|hor[ao]|czas|stamp|epoch|start|giorno|\b(?:day|tag|jour)\b"
)
_DATE_PARTS = (
    re.compile(r"year|jahr|annee|an[no]o?|jaar|a?ar|vuosi|rok"),
    re.compile(r"month|monat|mois|mese?|maand|mane?a?d|kuukausi|miesiac|mesic"),
    re.compile(r"day|tag|jour|dia|giorno|dag|paiva|dzien|den"),
)
_NUMBERED = re.compile(r"(?:[a-z]{1,10}\.? ?)?(\d{1,3})(?: ?[a-z]{1,2})?(?: ?[(\[]?[kM]?wh?[)\]]?)?")
_TOTAL = re.compile(r"total|totaal|sum|som|gesamt|yhteensa|razem|celkem|i alt|average|mean|\bmin|\bmax")
_ONLY_A_UNIT = re.compile(
    r"[(\[]?(?:in )?(?:\w{1,8} ?/ ?)?[km]?(?:wh?|varh?)[)\]]?|(?:price )?[(\[]\w{3}(?:/\w+)?[)\]]"
)


@dataclass(frozen=True)
class Dated:
    sheet: Sheet
    title: tuple[tuple[str, ...], ...]  # the rows above the headings
    columns: tuple[Column, ...]
    notes: tuple[str, ...] = ()
    by_day: bool = False  # it had a row or column a day; now the last column holds all values

    def take(self, chosen: Bools | Ints) -> "Dated":
        return replace(self, columns=tuple(column.take(chosen) for column in self.columns))


@lru_cache(maxsize=2**18)
def has_date(text: str) -> bool:
    stamp = parse_stamp(text) or (parse_span(text) or (None,))[0]
    return stamp is not None and stamp.dated


def find_dated(sheet: Sheet) -> list[Dated]:
    """The sheet's tables: none if it has no dates, and several where they stand side by side."""
    if sheet.cells.shape[1] > _MAX_COLUMNS:
        raise InputError(
            sheet.path, f"{sheet.cells.shape[1]:,} columns are over the limit of {_MAX_COLUMNS:,}"
        )
    if (by_column := _with_a_column_a_day(sheet)) is not None:
        return [by_column]
    sheet = _with_dates(sheet)
    counts = _date_counts(sheet)
    if not counts.any():
        return []
    place = int((counts >= 0.8 * counts.max()).argmax())
    first = _first_row(sheet, place)
    headings = sheet.row(first - 1) if first else []
    edges = [
        index for index, text in enumerate(headings) if text and text == headings[place] and counts[index]
    ]
    if len(edges) < 2 or edges[1] == place + 1:
        return [_dated(sheet, place, first)]
    bounds = zip([0, *edges[1:]], [*edges[1:], None], edges, strict=True)
    return [_dated(replace(sheet, cells=sheet.cells[:, a:b]), edge - a, first) for a, b, edge in bounds]


def _column(sheet: Sheet, place: int, first: int = 0, heading: str = "") -> Column:
    return Column(sheet, heading, sheet.cells[first:, place], sheet.rows[first:], place)


def _dates_in(column: Column) -> Bools:
    texts, index = column.distinct()
    return np.array([has_date(text) for text in texts], bool)[index]


def _date_counts(sheet: Sheet) -> Ints:
    codes, index = np.unique(sheet.cells[:_SAMPLE_ROWS], return_inverse=True)
    dated = np.array([has_date(sheet.texts[code]) for code in codes.tolist()])
    return dated[index].reshape(-1, sheet.cells.shape[1]).sum(axis=0)


def _with_a_column_a_day(sheet: Sheet) -> Dated | None:
    """A table with dates for headings and a row for each time of day."""
    for index in range(min(TITLE_ROWS, len(sheet.rows) - 3)):
        headings = sheet.row(index)
        days = [place for place, text in enumerate(headings) if place and has_date(text)]
        if len(days) < 2 or has_date(headings[0]):
            continue
        times = _column(sheet, 0, index + 1, "interval").mapped(_time_of_day)
        rows = np.flatnonzero(times.filled)
        if len(rows) < 23 or not sheet.numbers.valid[sheet.cells[index + 1 :, days]].any():
            return None
        times = times.take(np.tile(rows, len(days)))
        dates = replace(times, heading="date").rewritten(headings, np.repeat(days, len(rows)))
        values = Column(sheet, "values", sheet.cells[index + 1 :][rows][:, days].T.ravel(), times.rows)
        title = (*(tuple(sheet.row(above)) for above in range(index)), (headings[0],))
        return Dated(sheet, title, (dates, times, values), ("one column a day",), by_day=True)
    return None


def _with_dates(sheet: Sheet) -> Sheet:
    """Write out dates that are in three columns, kept as numbers, or given once above a day's rows."""
    for index in range(min(TITLE_ROWS, len(sheet.rows) - 1)):
        headings = [words(text) if not text[:1].isdigit() else "" for text in sheet.row(index)]
        parts = [
            next((i for i, text in enumerate(headings) if part.fullmatch(text)), -1) for part in _DATE_PARTS
        ]
        if min(parts) >= 0 and not any(map(has_date, sheet.row(index + 1))):
            columns = [_column(sheet, place, index + 1).texts() for place in parts]
            dates = ["-".join(cells) for cells in zip(*columns, strict=True)]
            return _led_by(sheet, index, "date", dates, without=parts)
        for place, heading in enumerate(headings):
            below = sheet.texts[sheet.cells[index + 1, place]]
            if _TIME_WORD.search(heading) and serial_stamp(below) and _date_counts(sheet).max() < 3:
                dates = [_serial_text(text) for text in _column(sheet, place, index + 1).texts()]
                return _led_by(sheet, index, sheet.row(index)[place], dates, without=[place])
    return _with_day_headers(sheet)


def _serial_text(text: str) -> str:
    stamp = serial_stamp(text)
    if stamp is None:
        return text
    return str(np.datetime64(stamp.ymd * DAY + stamp.seconds, "s")) + ("" if stamp.offset == ABSENT else "Z")


def _with_day_headers(sheet: Sheet) -> Sheet:
    def is_time(text: str) -> bool:
        return not has_date(text) and bool(parse_span(text) or parse_stamp(text))

    top = _column(sheet, 0).take(slice(_SAMPLE_ROWS)).texts()
    times = sum(map(is_time, top))
    if times < 2 or _date_counts(sheet).max() >= times / 2 or not any(map(has_date, top)):
        return sheet
    dates, current = [], ""
    for text in _column(sheet, 0).texts():
        current = text if has_date(text) else current
        dates.append(current if is_time(text) else "")
    return _led_by(sheet, -1, "", dates, without=[])


def _led_by(sheet: Sheet, heading_index: int, heading: str, below: list[str], without: list[int]) -> Sheet:
    """The sheet with a new first column. Its title rows keep what they held in the columns left out."""
    cells = ([""] * heading_index + [heading] if heading_index >= 0 else []) + below
    codes = {text: len(sheet.texts) + place for place, text in enumerate(dict.fromkeys(cells))}
    first = np.array([codes[text] if text else 0 for text in cells], np.uint32)
    rest = sheet.cells.astype(np.uint32)
    rest[max(heading_index, 0) :, without] = 0
    return replace(sheet, texts=[*sheet.texts, *codes], cells=np.column_stack([first, rest]))


def _first_row(sheet: Sheet, place: int) -> int:
    """Where the data begin. A title may hold a date or two as well, but no values beside them."""
    dated = _dates_in(_column(sheet, place).take(slice(_SAMPLE_ROWS))).tolist()
    runs = [list(rows) for is_dated, rows in groupby(range(len(dated)), dated.__getitem__) if is_dated]
    for run in runs[:-1]:
        values = np.delete(sheet.cells[run], place, axis=1)
        if len(run) > 3 or sheet.numbers.valid[values].any():
            return run[0]
    return runs[-1][0]


def _dated(sheet: Sheet, place: int, first: int) -> Dated:
    above = [sheet.row(index) for index in range(first)]
    headings, title = _headings(above, sheet.cells.shape[1])
    dates = _filled_down(sheet, _column(sheet, place, first, headings[place]))
    kept = _dates_in(dates)
    notes = _passed_over(sheet, dates, kept, first)
    columns = [
        (dates if index == place else _column(sheet, index, first, heading)).take(kept)
        for index, heading in enumerate(headings)
    ]
    dated = Dated(sheet, tuple(map(tuple, title)), tuple(columns), notes)
    return _unfolded(dated) or dated


def _headings(above: list[list[str]], width: int) -> tuple[list[str], list[list[str]]]:
    """The headings, with a row of units joined to the row over it, and the title rows that remain."""
    while len(above) > 1 and sum(map(bool, above[-1])) == 1 and has_date("".join(above[-1])):
        above = above[:-1]
    if not above:
        return [""] * width, []
    last = [words(text) for text in above[-1] if text]
    units = sum(bool(_ONLY_A_UNIT.fullmatch(text)) for text in last)
    second_row = units == len(last) or (units >= len(last) / 2 and max(Counter(last).values()) > 1)
    if len(above) > 1 and second_row:
        joined = [f"{upper} {lower}".strip() for upper, lower in zip(above[-2], above[-1], strict=True)]
        return joined, above[:-2]
    return above[-1], above[:-1]


def _filled_down(sheet: Sheet, dates: Column) -> Column:
    """A date that is written only in a day's first row holds for the rows with a time below it."""
    blank = ~dates.filled
    if blank.mean() < 0.5 or (stamp := parse_stamp(dates[0])) is None or stamp.seconds > 0:
        return dates
    beside = sheet.cells[len(sheet.cells) - len(dates) :]
    codes, index = np.unique(beside[:, :4], return_inverse=True)
    total = np.array([bool(_TOTAL.match(words(sheet.texts[code]))) for code in codes.tolist()])
    totals = total[index].reshape(len(dates), -1).any(axis=1)
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(dates))))
    valued = sheet.numbers.valid[beside].any(axis=1)
    return replace(
        dates, codes=np.where(totals | (blank & ~valued), 0, dates.codes[source]).astype(dates.codes.dtype)
    )


def _passed_over(sheet: Sheet, dates: Column, kept: Bools, first: int) -> tuple[str, ...]:
    """Rows with no date are totals, notes or repeated headings. One with a damaged date is refused."""
    cells: Codes = sheet.cells[first:]
    others = np.flatnonzero(~kept & sheet.numbers.valid[cells].any(axis=1))
    last = int(np.flatnonzero(kept).max(initial=0))
    for index in others.tolist():
        text = dates[index]
        named = any(_TOTAL.search(words(cell)) for cell in sheet.row(first + index))
        if not named and (text[:1].isdigit() or (not text and index < last)):
            dates.refuse(np.arange(len(dates)) == index, "is not a date" if text else "has no date")
    if not len(others):
        return ()
    return (f"{counted(len(others), 'row')} with no date passed over, first row {dates.rows[others[0]]}",)


def _unfolded(dated: Dated) -> Dated | None:
    """A table with a row a day and a column for each time of day, as one with a row for each value."""
    labels = [_time_of_day(column.heading) for column in dated.columns]
    timed = [
        (label, column)
        for label, column in zip(labels, dated.columns, strict=True)
        if label and (dated.sheet.numbers.valid[column.codes].any() or not column.sample(1))
    ]
    if len(timed) < (4 if all(":" in label for label, _ in timed) else 23):
        return None
    names = [label for label, _ in timed]
    if (last := parse_stamp(names[-1])) and last.seconds == 0:
        names[-1] = "24:00"
    days = len(dated.columns[0])
    day_of = np.repeat(np.arange(days), len(timed))
    others = [column.take(day_of) for label, column in zip(labels, dated.columns, strict=True) if not label]
    others = [column for column in others if not _TOTAL.search(words(column.heading))]
    codes = np.column_stack([column.codes for _, column in timed]).ravel()
    unit = re.search(r"\b[km]?wh?\b", " ".join(words(column.heading) for column in dated.columns))
    values = Column(
        dated.sheet, f"values {unit[0] if unit else ''}".strip(), codes, dated.columns[0].rows[day_of]
    )
    times = replace(values, heading="interval").rewritten(names, np.tile(np.arange(len(timed)), days))
    notes = (*dated.notes, "one row a day")
    return replace(dated, columns=(*others, times, values), notes=notes, by_day=True)


def _time_of_day(heading: str) -> str:
    """The time, span or number of the interval that a heading names, or ""."""
    text = re.sub(r" ?[(\[]?\b[km]?wh?\b[)\]]? ?", "", words(heading))
    text = re.sub(r"^(\d\d?)\.(\d\d)$", r"\1:\2", text)
    if not has_date(text) and (parse_span(text) or (":" in text and parse_stamp(text))):
        return text
    numbered = _NUMBERED.fullmatch(text)
    return numbered[1] if numbered else ""
