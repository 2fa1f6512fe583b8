"""Excel workbooks, and the web pages that some portals hand out under the name `.xls`."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from html.parser import HTMLParser
from pathlib import Path
from typing import Any

from gridsettle.errors import InputError
from gridsettle.files.encoding import read_text
from gridsettle.files.limits import MAX_EXPORT_BYTES
from gridsettle.files.sheet import Sheet, pack

_MAX_ROWS = 2**20  # Excel's own
_MAX_CELLS = 50_000_000


def read_xlsx(path: Path) -> list[Sheet]:
    import openpyxl

    try:
        _check_archive(path)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            tabs = [tab for tab in book.worksheets if tab.sheet_state == "visible"]
            for tab in tabs:
                tab.reset_dimensions()  # portals often declare a wrong size
            return [_sheet(path, tab.title, tab.values) for tab in tabs]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise _damaged(path) from error


def read_xls(path: Path) -> list[Sheet]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        return (
            timedelta(cell.value) if cell.value <= 1 else xlrd.xldate_as_datetime(cell.value, book.datemode)
        )

    try:
        book = xlrd.open_workbook(path, logfile=io.StringIO())
        tabs = [tab for tab in book.sheets() if not tab.visibility]
        return [_sheet(path, tab.name, (map(value, row) for row in tab.get_rows())) for tab in tabs]
    except InputError:
        raise
    except Exception as error:
        raise _damaged(path) from error


def read_html(path: Path) -> list[Sheet]:
    page = _Page()
    page.feed(read_text(path))
    if not page.rows:
        raise InputError(path, "this is a web page with no table in it; download the file again")
    return [Sheet(path, "", "a web page's table", "<td>", False, *pack(path, page.rows))]


def _damaged(path: Path) -> InputError:
    return InputError(path, "the workbook is damaged or has a password; save it again as .xlsx or CSV")


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(path, "this is no Excel workbook; unpack it, or save it as .xlsx or CSV")
        if sum(entry.file_size for entry in archive.infolist()) > MAX_EXPORT_BYTES:
            raise InputError(path, f"unpacked, it is over the limit of {MAX_EXPORT_BYTES // 2**20} MiB")


def _sheet(path: Path, name: str, rows: Iterable[Iterable[object]]) -> Sheet:
    return Sheet(path, name, "an Excel sheet", "", False, *pack(path, _records(path, rows)))


def _records(path: Path, rows: Iterable[Iterable[object]]) -> Iterator[Sequence[str]]:
    cells = 0
    for number, row in enumerate(rows, 1):
        record = [_text(value) for value in row]
        cells += len(record)
        if number > _MAX_ROWS or cells > _MAX_CELLS:
            raise InputError(path, f"a sheet is over the limit of {_MAX_ROWS:,} rows or {_MAX_CELLS:,} cells")
        yield record


def _text(value: object) -> str:
    """Excel keeps 15 digits of a number, and a time as a fraction of a day that may fall just short."""
    match value:
        case None:
            return ""
        case float():
            return f"{value:.15g}"
        case datetime():
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case date():
            return value.isoformat()
        case time():
            return _text(datetime.combine(date.min, value) - datetime.combine(date.min, time()))
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


class _Page(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._in_cell = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.rows.append([])
            self._in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self._in_cell = False

    def handle_data(self, data: str) -> None:
        if self._in_cell:
            self.rows[-1][-1] += data
