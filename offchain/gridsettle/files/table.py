"""The one table reader: any common encoding, separator and decimal mark, title rows, and Excel."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from pathlib import Path

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.delimited import read_delimited
from gridsettle.files.limits import MAX_EXPORT_BYTES, MAX_SERIES_BYTES, check_size
from gridsettle.files.numbers import plain
from gridsettle.files.sheet import Codes, Sheet
from gridsettle.files.wording import key, listed, quoted, suggestion
from gridsettle.files.workbook import read_html, read_xls, read_xlsx
from gridsettle.units import Bools, Floats, Ints

TITLE_ROWS = 100
"""How far down the headings are looked for."""

# The decimal mark that goes with a separator, where no number shows it.
_USUAL_MARKS = {"": ".", ",": ".", ";": ","}


@dataclass(frozen=True, eq=False)
class Column:
    sheet: Sheet
    heading: str
    codes: Codes
    rows: Codes
    place: int = 0  # among the sheet's columns

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: int) -> str:
        return self.sheet.texts[self.codes[index]]

    def take(self, chosen: Bools | Ints | slice) -> "Column":
        return replace(self, codes=self.codes[chosen], rows=self.rows[chosen])

    def rewritten(self, texts: Sequence[str], index: np.ndarray) -> "Column":
        """A column in the same rows that holds `texts[index]`."""
        known = {"": 0}
        codes = np.array([known.setdefault(text, len(known)) for text in texts], np.uint32)
        return replace(self, sheet=replace(self.sheet, texts=list(known)), codes=codes[index])

    def mapped(self, change: Callable[[str], str]) -> "Column":
        texts, index = self.distinct()
        return self.rewritten([change(text) for text in texts], index)

    def sample(self, size: int = 60) -> list[str]:
        """Some of the cells that hold a value, from all over the column."""
        codes = self.codes[~self.sheet.numbers.blank[self.codes]]
        places = np.linspace(0, len(codes) - 1, min(size, len(codes))).astype(int)
        return [self.sheet.texts[code] for code in codes[places].tolist()]

    @property
    def filled(self) -> Bools:
        return self.codes != 0

    def texts(self) -> list[str]:
        return [self.sheet.texts[code] for code in self.codes.tolist()]

    def distinct(self) -> tuple[list[str], Codes]:
        """The column's texts once each, and each row's index into them."""
        used = self._used
        narrow = np.min_scalar_type(len(used))
        if len(self) < len(self.sheet.texts):
            index = np.searchsorted(used, self.codes).astype(narrow)
        else:
            place = np.zeros(len(self.sheet.texts), narrow)
            place[used] = np.arange(len(used))
            index = place[self.codes]
        return [self.sheet.texts[code] for code in used.tolist()], index

    def error(self, index: int, cause: str) -> InputError:
        return InputError(self.sheet.path, cause, int(self.rows[index]))

    def refuse(self, faulty: Bools, cause: str) -> None:
        """Refuse the first faulty row, as in `flex "2" must be from 0 to 1`."""
        if faulty.any():
            index = int(faulty.argmax())
            shown = quoted(self[index]) if self[index] else ""
            raise self.error(index, " ".join(filter(None, (quoted(self.heading)[1:-1], shown, cause))))

    def numbers(self, mark: str | None = None, cure: str = "") -> Floats:
        """Each row's number, or nan where it has none. `cure` tells how to state `mark` if it is in doubt."""
        numbers = self.sheet.numbers
        mark = mark or self.decimal_mark(cure)
        values = (numbers.with_point if mark == "." else numbers.with_comma)[self.codes]
        unread = np.isnan(values) & ~numbers.blank[self.codes]
        if unread.any() and numbers[self.codes[unread][:1]].valid[0]:
            self.refuse(unread, f'does not have "{mark}" as its decimal mark, as the rest of the column does')
        self.refuse(unread, "is not a number")
        return values

    def decimals(self, mark: str | None = None, cure: str = "") -> list[Decimal | None]:
        """As `numbers`, but exact."""
        mark = mark or self.decimal_mark(cure)
        self.numbers(mark)
        texts, index = self.distinct()
        values = [None if (number := plain(text, mark)) is None else Decimal(number) for text in texts]
        return [values[place] for place in index.tolist()]

    def decimal_mark(self, cure: str = "") -> str:
        """The mark that this column shows, else the rest of the file, else the file's separator."""
        numbers = self.sheet.numbers[self._used]
        shown = numbers.marks_shown()
        if len(shown) == 2:  # the rarer one will be refused
            counts = [
                np.isnan(read[self.codes]).sum()
                for read in (self.sheet.numbers.with_point, self.sheet.numbers.with_comma)
            ]
            return ".,"[int(np.argmin(counts))]
        doubtful = self._used[numbers.doubtful()]
        if shown or not len(doubtful):
            return shown or "."
        if len(self.sheet.marks_shown) == 1:
            return self.sheet.marks_shown
        usual = _USUAL_MARKS.get(self.sheet.separator)
        # Beside 870, a "1,020" is likelier a thousand and twenty than it is 1.02.
        hundreds = usual == "," and bool((numbers.with_point[~numbers.doubtful()] >= 100).any())
        if usual and not hundreds and all(usual in self.sheet.texts[code] for code in doubtful.tolist()):
            return usual
        cure = cure or "write it with no thousands separator, or with a fourth decimal"
        index = int(np.isin(self.codes, doubtful).argmax())
        raise self.error(
            index, f"the mark in {quoted(self[index])} may set off decimals or thousands; {cure}"
        )

    @cached_property
    def _used(self) -> np.ndarray:
        if len(self) < len(self.sheet.texts):
            return np.unique(self.codes)
        seen = np.zeros(len(self.sheet.texts), bool)
        seen[self.codes] = True
        return np.flatnonzero(seen)


@dataclass(frozen=True)
class Table:
    """The rows under a sheet's headings. `table["import_kwh"]` also finds `Import (kWh)`."""

    sheet: Sheet
    heading_row: int
    columns: tuple[Column, ...]
    rows: Codes

    @property
    def path(self) -> Path:
        return self.sheet.path

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(column.heading for column in self.columns)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self._by_key

    def __getitem__(self, name: str) -> Column:
        """The column of that name; all blank if the table has none."""
        found = self._by_key.get(name, [])
        if len(found) > 1:
            raise self.heading_error(f"there are two columns {quoted(name)}")
        return found[0] if found else Column(self.sheet, name, np.zeros(len(self), np.uint8), self.rows)

    def take(self, chosen: Ints) -> "Table":
        """These rows, in this order."""
        if np.array_equal(chosen, np.arange(len(self))):
            return self
        rows = self.rows[chosen]
        columns = tuple(replace(column, codes=column.codes[chosen], rows=rows) for column in self.columns)
        return replace(self, columns=columns, rows=rows)

    def heading_error(self, cause: str) -> InputError:
        return InputError(self.path, cause, self.heading_row)

    @cached_property
    def _by_key(self) -> dict[str, list[Column]]:
        found: dict[str, list[Column]] = {}
        for column in self.columns:
            found.setdefault(key(column.heading), []).append(column)
        return found


def read_sheets(path: Path, headings: Collection[str] = (), max_bytes: int = MAX_EXPORT_BYTES) -> list[Sheet]:
    """The file's sheets that hold anything. Its content tells its format, whatever its name."""
    check_size(path, max_bytes)
    with path.open("rb") as file:
        head = file.read(1024)
    if head.startswith(b"PK\x03\x04"):
        reader = read_xlsx
    elif head.startswith(b"\xd0\xcf\x11\xe0"):
        reader = read_xls
    elif head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        reader = read_html
    else:
        return _filled(path, [read_delimited(path, headings)])
    check_size(path, MAX_EXPORT_BYTES)
    return _filled(path, reader(path))


def read_table(path: Path | str, required: Sequence[str] = (), max_bytes: int = MAX_SERIES_BYTES) -> Table:
    """The table whose headings include `required`, or with none given, the one under the first full row."""
    sheets = read_sheets(Path(path), required, max_bytes)
    found = [(sheet, index) for sheet in sheets if (index := _heading_index(sheet, required)) is not None]
    if len(found) > 1:
        names = listed(quoted(sheet.name) for sheet, _ in found)
        raise InputError(path, f"the sheets {names} each hold such a table; keep one")
    if found:
        return _table(*found[0])
    index = _first_full_row(sheets[0])
    headings = sheets[0].row(index)
    absent = next(name for name in required if name not in map(key, headings))
    others = [heading for heading in headings if key(heading) not in required]
    hint = suggestion(absent, others).replace("did you mean", "is it")
    raise InputError(path, f'there is no column "{absent}"{hint}', int(sheets[0].rows[index]))


def _filled(path: Path, sheets: list[Sheet]) -> list[Sheet]:
    filled = [sheet for sheet in sheets if len(sheet.rows)]
    if not filled:
        raise InputError(path, "the file is empty")
    return filled


def _heading_index(sheet: Sheet, required: Sequence[str]) -> int | None:
    if not required:
        return _first_full_row(sheet)
    rows = range(min(TITLE_ROWS, len(sheet.rows)))
    found = [index for index in rows if set(required) <= set(map(key, sheet.row(index)))]
    # A title may be the very word that a heading is.
    return max(found, key=lambda index: np.count_nonzero(sheet.cells[index]), default=None)


def _first_full_row(sheet: Sheet) -> int:
    widths = np.count_nonzero(sheet.cells[:TITLE_ROWS], axis=1)
    return int((widths >= np.median(widths[len(widths) // 2 :])).argmax())


def _table(sheet: Sheet, index: int) -> Table:
    cells, rows = sheet.cells[index + 1 :], sheet.rows[index + 1 :]
    if np.count_nonzero(sheet.cells[index]) > 1:
        repeats = (cells == sheet.cells[index]).all(axis=1)  # where files were joined end to end
        if repeats.any():
            cells, rows = cells[~repeats], rows[~repeats]
    columns = [
        Column(sheet, heading, cells[:, place], rows, place) for place, heading in enumerate(sheet.row(index))
    ]
    for column in columns:
        if not column.heading:
            column.refuse(column.filled, "stands under no heading; has the row a separator too many?")
    return Table(sheet, int(sheet.rows[index]), tuple(column for column in columns if column.heading), rows)
