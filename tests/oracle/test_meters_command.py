"""`gridsettle meters` and `gridsettle prices`, on made files and on real downloads."""

import csv
from collections import Counter
from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from gridsettle_oracle.cli import main
from support.exports import write


@pytest.fixture
def command(capsys):
    def run(*words):
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return code, list(csv.DictReader(out.splitlines())), err

    return run


def total(rows, column):
    return sum(Decimal(row[column]) for row in rows)


def test_two_files_make_one_meter_and_gaps_stay_empty(command, tmp_path):
    times = [f"2025-06-13T10:{minute:02}Z" for minute in (0, 15, 30, 45)]
    paths = [
        write(tmp_path, ["Start,kWh", *map(",".join, zip(times, values, strict=True))], name)
        for name, values in (("a.csv", ["0.5", "", "", "0.25"]), ("b.csv", ["0", "1", "", "0"]))
    ]
    options = ["--timezone", "UTC", "--member", "=x", "--direction", "import", "--direction", "export"]
    code, rows, err = command("meters", *paths, *options)
    assert code == 0
    assert [list(row.values()) for row in rows] == [
        ["2025-06-13T10:00:00Z", "'=x", "0.5", "0"],
        ["2025-06-13T10:15:00Z", "'=x", "", "1"],
        ["2025-06-13T10:45:00Z", "'=x", "0.25", "0"],
    ]
    assert "a.csv: utf-8 text with commas; times mark the start" in err
    assert "import: 0.75 kWh in 2 intervals; 2 missing and left out" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--timezone", "Europe/Berln"], 'did you mean "Europe/Berlin"'),
        (["--timezone", "UTC", "--unit", "J"], 'unit "J" must be kWh'),
        (["--timezone", "UTC"], "has headings but no readings"),
    ],
)
def test_a_refusal_prints_no_rows(command, tmp_path, options, message):
    code, rows, err = command("meters", write(tmp_path, ["Start,Import kWh"]), *options)
    assert (code, rows) == (2, [])
    assert message in err


def test_prices_are_plain_decimals(command, tmp_path):
    lines = ["time,EUR/MWh", "2025-06-13 10:00,-0.01", "2025-06-13 11:00,-0.00", "2025-06-13 12:00,10000"]
    _, rows, _ = command("prices", write(tmp_path, lines), "--timezone", "Europe/Berlin")
    assert [row["price"] for row in rows] == ["-0.00001", "0", "10"]
    assert rows[0]["time"] == "2025-06-13T08:00:00Z"


@pytest.mark.parametrize(
    ("name", "zone", "direction", "imported", "exported", "uneven_days"),
    [
        ("nem12_solar.csv", "Australia/Brisbane", "auto", "270.738", "589.172", []),
        ("greenbutton_sce.xml", "America/Los_Angeles", "auto", "24.380", "0", [1]),
        ("fluvius.csv", "Europe/Brussels", "auto", "326.916", "56.629", [100]),
        ("fingrid_import.csv", "Europe/Helsinki", "import", "2263.170", "0", [92]),
        ("fingrid_export.csv", "Europe/Helsinki", "export", "0", "561.730", [92]),
        ("enedis.csv", "Europe/Paris", "auto", "4317.504", "0", [100, 92]),
        ("wienernetze_import.csv", "Europe/Vienna", "auto", "350.167", "0", [100]),
        ("wienernetze_export.csv", "Europe/Vienna", "auto", "0", "692.337", []),
    ],
)
def test_real_exports(command, shared_data, name, zone, direction, imported, exported, uneven_days):
    _, rows, _ = command(
        "meters", shared_data / "meters" / name, "--timezone", zone, "--direction", direction
    )
    assert (total(rows, "import_kwh"), total(rows, "export_kwh")) == (Decimal(imported), Decimal(exported))
    days = Counter(datetime.fromisoformat(row["time"]).astimezone(ZoneInfo(zone)).date() for row in rows)
    assert [count for count in days.values() if count != 96] == uneven_days


def test_real_export_with_no_direction(command, shared_data):
    code, _, err = command("meters", shared_data / "meters" / "fingrid_export.csv", "--timezone", "UTC")
    assert code == 2
    assert "--direction" in err


def test_real_blanks_are_left_out(command, shared_data):
    path = shared_data / "meters" / "wienernetze_import.csv"
    _, rows, err = command("meters", path, "--timezone", "Europe/Vienna")
    assert len(rows) == 31 * 96 + 4 - 480
    assert "480 blank values" in err


@pytest.mark.parametrize(("year", "per_mwh", "negative"), [(2018, "316450.53", 0), (2023, "349231.57", 422)])
def test_real_prices(command, shared_data, year, per_mwh, negative):
    _, rows, _ = command("prices", shared_data / "prices" / f"entsoe_se3_{year}.csv")
    assert len({row["time"] for row in rows}) == len(rows) == 7297 - 1  # one row is the skipped hour's blank
    assert total(rows, "price") * 1000 == Decimal(per_mwh)
    assert sum(Decimal(row["price"]) < 0 for row in rows) == negative
