"""What a scenario's own files may say, and what they may not."""

import csv
import re
import shutil
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from gridsettle.errors import InputError
from gridsettle.model import Kind
from gridsettle.scenario import load_community, load_scenario
from support.exports import unix, write
from support.paths import EXAMPLES

ADDRESS = "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed"  # a test vector of EIP-55


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLES / "three-homes", tmp_path / "homes")


def edit(folder, name, old, new):
    """Replace text in a file; with no `old`, write it anew, or with no `new` either, remove it."""
    path = folder / name
    if old:
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
    elif new:
        path.write_text(new)
    else:
        path.unlink()


def assert_three_homes(scenario):
    assert scenario.starts.tolist() == [unix("2025-06-01T10:00Z") + 900 * index for index in range(3)]
    assert scenario.assets.name == ("h1_load", "h1_pv", "h2_load", "h3_load")
    assert (scenario.assets.a.tolist(), scenario.assets.b.tolist()) == ([0, 0, 0, 0.05], [0.4, 0, 0.4, 0.4])
    assert scenario.forecast_kw.tolist() == [[2, 8, 3, 4], [2, 12, 3, 4], [2, 4, 3, 4]]
    assert scenario.metered.net_wh.tolist() == [[1400, -800, -700], [2500, -750, -1000], [500, -750, -500]]
    assert not scenario.metered.estimated.any()


def test_three_homes(folder):
    scenario = load_scenario(folder)
    assert_three_homes(scenario)
    assert scenario.members.renewable.tolist() == [True, False, False]
    assert (scenario.tariff.import_price[0], scenario.tariff.export_price[0]) == (300_000, 50_000)
    assert (scenario.reward.q[0], scenario.reward.a, scenario.notices) == (100_000, 4, ())
    assert set(scenario.files) == set(folder.iterdir())


def test_a_live_community_needs_no_series(folder):
    assert_three_homes(load_community(folder))
    for name in ("forecast.csv", "meters.csv"):
        (folder / name).unlink()
    scenario = load_community(folder)
    assert (scenario.members.name, len(scenario.starts), scenario.metered) == (("h1", "h2", "h3"), 0, None)


def test_order_of_rows_changes_nothing(folder):
    for path in folder.glob("*.csv"):
        heading, *rows = path.read_text().splitlines()
        write(folder, [heading, *reversed(rows)], path.name)
    assert_three_homes(load_scenario(folder))


@pytest.mark.parametrize(
    ("separator", "mark", "date", "encoding", "order"),
    [
        (";", ",", "01.06.2025", "cp1252", None),
        (";", ",", "01/06/2025", "utf-8-sig", None),
        (";", ",", "1-6-2025", "cp1252", None),
        ("\t", ",", "1.6.25", "utf-16", None),
        (",", ".", "2025/6/1", "cp932", None),
        (",", ".", "6/1/2025", "cp1252", "mdy"),
    ],
)
def test_saved_from_a_spreadsheet(folder, separator, mark, date, encoding, order):
    for path in folder.glob("*.csv"):
        text = path.read_text().replace(",", separator).replace(".", mark).replace("2025-06-01", date)
        write(folder, text.replace("\n", separator + "\r\n"), path.name, encoding)
    if order:
        with pytest.raises(InputError, match=r"may have the day first or the month first.*date_order"):
            load_scenario(folder)
        edit(folder, "scenario.toml", "name", f'date_order = "{order}"\nname')
    assert_three_homes(load_scenario(folder))


def test_one_file_settles_the_dates_of_another(folder):
    write(folder, (folder / "forecast.csv").read_text().replace("2025-06-01", "6/1/2025"), "forecast.csv")
    scenario = load_scenario(folder)
    assert_three_homes(scenario)
    assert scenario.notices == (
        "forecast.csv: dates have the month first (only so do they match the other files)",
    )


def test_saved_as_workbooks(folder):
    def typed(text):
        return datetime.fromisoformat(text) if ":" in text else float(text) if text[0].isdigit() else text

    for path in list(folder.glob("*.csv")):
        book = openpyxl.Workbook()
        for row in csv.reader(path.read_text().splitlines()):
            book.active.append(list(map(typed, row)))
        book.save(path.with_suffix(".xlsx"))
        path.unlink()
    assert_three_homes(load_scenario(folder))


def test_every_optional_column(folder):
    members = [
        "member,area,community,phase,address,connection_kw,credit_limit,renewable,prefer_renewable,leaves,note",
        f"h2,south,b,L2,{ADDRESS.lower()},11,0.1,,0.02,,",
        "h1,north,b,,,,,no,,,hello",
        "h3,south,a,3,,,0,,,2025-06-01 12:30,",
    ]
    assets = [
        "asset,member,kind,b,reserve_b,rated_kw,units,capacity_kwh,value",
        *("h1_pv,h1,PV,,,9,,,", "h1_load,h1,load,,,,,,", "h2_load,h2,load,,,,,,", "h3_load,h3,load,,,,,,"),
        *("bank,h2,battery,,0.01,,3,,", "cell,h3,battery,,,,,5,0.2"),
    ]
    write(folder, members, "members.csv")
    write(folder, assets, "assets.csv")
    write(folder, ["member,rule,partner,per_kwh", "h3,only,h1,", "h2,avoid,h3,0.05"], "preferences.csv")
    write(folder, ["time,h1_pv", "2025-05-01 13:00,5", "2025-05-01 12:00,4"], "history.csv")
    edit(folder, "scenario.toml", "[reward]", '[reserve]\nmethod = "isodata"\ncoverage = 0.9\n[reward]')
    scenario = load_scenario(folder)

    members, assets, preferences = scenario.members, scenario.assets, scenario.market.preferences
    assert (members.area.tolist(), members.area_names) == ([0, 1, 1], ("north", "south"))
    assert (members.community.tolist(), members.phase.tolist()) == ([1, 1, 0], [0, 2, 3])
    assert (members.address, members.credit_limit) == (("", ADDRESS, ""), (None, 10**8, 0))
    assert (members.connection_kw.tolist(), members.renewable.any()) == ([np.inf, 11, np.inf], False)
    assert scenario.metered.net_wh[:, 2].tolist() == [-700, -1000, 0]
    assert assets.flex[assets.kind != Kind.BATTERY].tolist() == [0, 1, 0, 0]
    assert assets.batteries.power_kw == pytest.approx([7.68, 2.56])
    assert assets.batteries.capacity_kwh == pytest.approx([30.72, 5])
    assert not scenario.forecast_kw[:, assets.batteries.asset].any()
    assert (preferences.rule, preferences.partner.tolist()) == (("avoid", "only"), [2, 0])
    assert (preferences.cost.tolist(), preferences.renewable_cost.tolist()) == ([0.05, 0], [0, 0.02, 0])
    assert (scenario.reserve.history_kw.tolist(), scenario.reserve.history_asset.tolist()) == (
        [[4], [5]],
        [3],
    )
    assert scenario.notices == ('members.csv: no use is made of column "note"',)


TOML, P2P = "scenario.toml", 'design = "p2p"'
PREFERENCE = ("preferences.csv", "", "member,rule,partner,per_kwh\nh2,prefer,h1,0.01")


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([(TOML, "name", "format = 2\nnew = 1\nname")], "scenario.toml, row 1: format 2 is newer"),
        ([(TOML, "export", "exprot")], 'row 8: [tariff] exprot is not a setting (did you mean "export"?)'),
        ([(TOML, P2P, "grid_fee = 0.1")], "[market] grid_fee belongs under [tariff]"),
        ([(TOML, "0.30", "0,30")], 'row 7: "import = 0,30" is not valid TOML'),
        ([(TOML, "0.30", '"0.30"')], 'row 7: [tariff] import = "0.30" must be a number'),
        ([(TOML, "0.30", "nan")], "[tariff] import = NaN must be a finite number"),
        ([(TOML, "0.30", "0.3000001")], "has more than six decimals"),
        ([(TOML, "0.30", "0.01")], "row 8: [tariff] export is above the import price"),
        ([(TOML, "0.30", "{ factor = 1.3 }")], "[tariff] import needs the spot prices"),
        ([(TOML, "Berlin", "Berlim")], 'is not a time zone (did you mean "Europe/Berlin"?)'),
        ([(TOML, "= 15", "= 20")], "interval_minutes = 20 must be 5, 15, 30 or 60"),
        ([(TOML, "= 15", "= 5")], "forecast.csv: its rows are 15 minutes apart"),
        ([(TOML, 'currency = "EUR"', "")], "currency is missing"),
        ([(TOML, "a = 4.0", "a = 4.0\ncase = 6")], "[reward] case serves to work out a, which is given too"),
        ([(TOML, P2P, "distance_cost = 0.1")], "distance_cost needs a [grid]"),
        ([(TOML, P2P, 'design = "feed_in"\nprice = "mid"')], 'price makes no sense with design "feed_in"'),
        ([(TOML, P2P, '[grid]\npolicy = "distance"')], "[grid] file is missing"),
        ([(TOML, P2P, '[grid]\nfile = "grid.json"')], '[grid] file "grid.json" does not exist'),
        ([(TOML, P2P, '[grid]\nfile = "g"'), ("g", "", "{}")], "members.csv, row 2: bus is needed"),
        ([(TOML, P2P, "[reserve]"), ("forecast.csv", "", "")], "[reserve] covers errors of the forecast"),
        ([(TOML, P2P, "[reserve]")], "history.csv: there is no such file"),
        ([(TOML, "p2p", "feed_in"), PREFERENCE], 'preferences.csv, row 2: rule "prefer" makes no sense'),
        ([(TOML, P2P, 'price = "sdr"'), PREFERENCE], 'but price "sdr" sets one for all'),
        ([PREFERENCE, ("preferences.csv", "h1", "h2")], 'partner "h2" is the member itself'),
        ([("actual.csv", "", "time")], "actual.csv: it simulates what the meters say"),
        ([("meters.csv", "", ""), ("forecast.csv", "", "")], "there is nothing to settle"),
        ([("members.csv", "", "member,area\nh1,x\nh2,X\nh3,y")], 'row 3: area "X" is also spelt "x"'),
        ([("members.csv", "h3", "h1")], 'members.csv, row 4: member "h1" is also in row 2'),
        ([("members.csv", "member", "member,conection_kw")], '(did you mean "connection_kw"?)'),
        (
            [("members.csv", "member\nh1", "member,area\nh1,x")],
            "row 3: area is empty, but other members have",
        ),
        ([("members.csv", "member\nh1", f"member,address\nh1,{ADDRESS[:-1]}D")], "fails its checksum"),
        (
            [("members.csv", "member\nh1\nh2", "member,renewable\nh1\nh2,yes")],
            'row 3: renewable "yes" needs a pv',
        ),
        (
            [("members.csv", "member\nh1", "member,meter_file\nh1,x.csv")],
            'row 2: meter_file "x.csv" does not',
        ),
        ([("assets.csv", "h2,load", "h2,lod")], 'assets.csv, row 4: kind "lod" must be load, pv'),
        ([("assets.csv", "0.05,0.40", "-0.05,0.40")], 'row 5: a "-0.05" must not be below 0'),
        ([("assets.csv", "0.40,0.5", ",0.5")], "row 5: b is needed"),
        ([("assets.csv", "0.40,0.5", "0.40,50")], 'row 5: flex "50" must be from 0 to 1'),
        ([("assets.csv", "flex", "units")], "is only for batteries"),
        ([("assets.csv", "h2,load", "h2,battery")], 'row 4: b "0.40" makes no sense: a battery bids from'),
        ([("forecast.csv", "h1_pv", "h1_pw")], 'column "h1_pw" is not in assets.csv (did you mean "h1_pv"?)'),
        ([("forecast.csv", ",12,", ",-12,")], 'forecast.csv, row 3: h1_pv "-12" is negative'),
        ([("forecast.csv", ",12,", ",,")], "row 3: h1_pv has no value"),
        ([("forecast.csv", "12:15", "12:00")], 'row 3: time "2025-06-01 12:00" is also in row 2'),
        ([("forecast.csv", "12:15", "12:17")], "is not the start of a 15-minute interval"),
        ([("forecast.csv", "06-01 12:15", "03-30 02:15")], "the clocks skip that hour"),
        ([("meters.csv", "h2", "h22")], 'row 3: member "h22" is not in members.csv (did you mean "h2"?)'),
        (
            [("meters.csv", "h2", "h1")],
            'meters.csv, row 3: member "h1" at 2025-06-01 12:00+02:00 is also in row 2',
        ),
        ([("meters.csv", "0.8", "-0.8")], 'row 3: import_kwh "-0.8" is negative'),
    ],
)
def test_refusal_names_file_row_and_cause(folder, edits, message):
    for each in edits:
        edit(folder, *each)
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario(folder)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("members.MAX_MEMBERS", "members.csv, row 4: 3 rows are over the limit of 2"),
        ("folder.MAX_INTERVALS", "3 intervals are over the limit of 2"),
        ("folder.MAX_VALUES", "over the limit of 2 values"),
    ],
)
def test_limits(folder, monkeypatch, limit, message):
    monkeypatch.setattr(f"gridsettle.scenario.{limit}", 2)
    with pytest.raises(InputError, match=message):
        load_scenario(folder)
