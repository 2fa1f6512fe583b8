import zipfile
from datetime import datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pytest

from gridsettle.errors import InputError
from gridsettle.files.clock import find_zone, wall_times
from gridsettle.files.stamps import DAY, parse_span, parse_stamp
from gridsettle.files.table import read_table
from support.exports import unix, write


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850"]
)
def test_encodings_and_separators(tmp_path, encoding, separator):
    rows = [
        ["Our list, 2025"],
        [],
        ["Member", "Import (kWh)"],
        ["Müller", '"1234,5"'],
        [" René ", "2"],
        ["", ""],
    ]
    table = read_table(write(tmp_path, "\r\n".join(map(separator.join, rows)), encoding=encoding), ["member"])
    assert table["member"].texts() == ["Müller", "René"]
    assert table["import_kwh"].numbers().tolist() == [1234.5, 2]
    assert table.rows.tolist() == [4, 5]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "Łukasz Wąsik"),
        ("cp1250", "Šťastný"),
        ("cp1251", "Иванов Сергей"),
        ("cp1252", "Søren Ågård"),
    ],
)
def test_code_pages(tmp_path, encoding, name):
    assert read_table(write(tmp_path, ["member;bus", f"{name};1"], encoding=encoding))["member"].texts() == [
        name
    ]


@pytest.mark.parametrize(
    ("separator", "cells", "expected"),
    [
        (";", ["1.234,5", "2.000"], ["1234.5", "2000"]),
        (";", ["1 234,5", "−0,25"], ["1234.5", "-0.25"]),
        (";", ["1'234.5", "1.250"], ["1234.5", "1.25"]),
        (";", ["1,250", "2"], ["1.25", "2"]),
        (";", ["2,36E-06", '="7"'], ["0.00000236", "7"]),
        (",", ['"1,234.5"', '"2,000"'], ["1234.5", "2000"]),
        (",", ["1.250", ".5"], ["1.25", "0.5"]),
    ],
)
def test_numbers_are_exact(tmp_path, separator, cells, expected):
    table = read_table(write(tmp_path, [f"n{separator}x", *(f"a{separator}{cell}" for cell in cells)]))
    assert table["x"].decimals() == list(map(Decimal, expected))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["n;x", "a;1.250"], 'row 2: the mark in "1.250" may set off decimals or thousands'),
        (["n;x", "a;870", "b;1,020"], 'row 3: the mark in "1,020"'),
        (["n;x", "a;0,5", "b;0.5", "c;0,7"], 'row 3: x "0.5" does not have ","'),
        (["n,x", "a,1", "b,inf"], 'row 3: x "inf" is not a number'),
        (["n,x", "a,1,5"], 'row 2: "5" stands under no heading'),
        (["n,x", '"a,1', "b,2"], "row 2: a quotation mark is not closed"),
        (["n,x,X", "a,1,2"], 'row 1: there are two columns "x"'),
        (["n,y", "a,1"], 'row 1: there is no column "x"'),
        (["", " "], "the file is empty"),
    ],
)
def test_faults_name_their_row(tmp_path, lines, message):
    with pytest.raises(InputError) as refusal:
        read_table(write(tmp_path, lines), ["n", "x"])["x"].numbers()
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "lines",
    [
        ["sep=;", "n;x", "a;1,5"],
        ['"n,""x"""', '"a,""1.5"""'],
        ["<html><table><tr><td>n<td>x<tr><td>a</td><td>1,5</td></tr></table>"],
    ],
    ids=["declared separator", "each line in one cell", "web page"],
)
def test_what_spreadsheets_and_portals_wrap_a_table_in(tmp_path, lines):
    assert read_table(write(tmp_path, lines), ["n", "x"])["x"].numbers().tolist() == [1.5]


def test_workbook_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("data")
    sheet.append(["time", "x"])
    sheet.append([datetime.fromisoformat("2025-06-01 12:14:59.999"), 0.1 + 0.2])
    book.save(tmp_path / "named.csv")
    table = read_table(tmp_path / "named.csv", ["time"])
    assert (table["time"].texts(), table["x"].decimals()) == (["2025-06-01 12:15:00"], [Decimal("0.3")])


def test_size_is_refused_before_reading(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**21)
    with pytest.raises(InputError, match="2 MiB are over the limit of 1 MiB"):
        read_table(tmp_path / "huge.csv", max_bytes=2**20)


def test_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr("gridsettle.files.workbook.MAX_EXPORT_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "small.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", b" " * 2**21)
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        read_table(tmp_path / "small.xlsx")


def test_one_very_wide_row_does_not_fill_memory(tmp_path):
    with pytest.raises(InputError, match="this is no table"):
        read_table(write(tmp_path, ["a," * 20_000, *["a,b"] * 20_000]))


@pytest.mark.parametrize("content", [b"PK\x03\x04broken", b"\xd0\xcf\x11\xe0broken", bytes(range(256))])
def test_damaged_files_are_refused(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=r"damaged|neither text"):
        read_table(tmp_path / "file")


@pytest.mark.parametrize(
    "text",
    [
        "2025-03-14T15:30:00.000",
        "2025/3/14 15:30",
        "202503141530",
        "20250314 1530",
        "14.03.25 15.30",
        "14/03/2025 15h30",
        "14-03-2025, 15:30:00",
        "Fr, 14. März 2025 15:30 Uhr",
        "14 de marzo de 2025 15:30",
        "March 14, 2025 3:30\u202fPM",
        "2025. 03. 14. 15:30",
    ],
)
def test_spellings_of_one_moment(text):
    stamp = parse_stamp(text)
    assert stamp.dmy * DAY + stamp.seconds == unix("2025-03-14T15:30Z")


@pytest.mark.parametrize(
    "text", ["2025-02-30", "2025-03-14 25:00", "0,125", "12.5", "1.8.0", "h1", "1-1:1.29.0"]
)
def test_what_is_no_time(text):
    assert parse_stamp(text) is None


def test_an_offset_is_not_the_end_of_a_span():
    assert parse_span("2025-01-01 04:00:00-05:00") is None
    assert [stamp.seconds // 3600 for stamp in parse_span("01.01.2025 04:00-05:00")] == [4, 5]


@pytest.mark.parametrize("name", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "UTC-03:30"])
def test_wall_times_agree_with_the_standard_library(name):
    zone, starts = find_zone(name), np.arange(unix("2025-01-01T00:00Z"), unix("2026-01-01T00:00Z"), 1800)
    expected = [
        start + datetime.fromtimestamp(start, zone).utcoffset().total_seconds() for start in starts.tolist()
    ]
    assert wall_times(starts, zone).tolist() == expected
