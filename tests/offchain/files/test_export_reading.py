"""Doubts, gaps, resampling, and the formats that are not plain tables."""

import random
from fractions import Fraction
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridsettle.errors import InputError
from gridsettle.files.meters.series import MJ_PER_WH, Series, resample
from support.exports import AUTUMN, ORDINARY, SPRING, read, readings, spans, unix, write

NOON = unix("2025-06-13T12:00+02:00")


def quarters(*values, heading="Start;Import kWh", day="13.06.2025"):
    return [heading, *(f"{day} {12 + i // 4}:{i % 4 * 15:02};{value}" for i, value in enumerate(values))]


def from_noon(*energies_wh):
    return {NOON + 900 * index: wh for index, wh in enumerate(energies_wh) if wh is not None}


@pytest.mark.parametrize(
    ("lines", "flag", "options", "expected"),
    [
        (quarters(2, 1, heading="Start;kWh"), "--direction", {"direction": "import"}, from_noon(2000, 1000)),
        (quarters(2, 1, heading="Start;Import"), "--unit", {"unit": "kW"}, from_noon(500, 250)),
        (quarters(2, 1, heading="Time;Import Wh"), "--stamp", {"stamp": "end"}, {NOON - 900: 2, NOON: 1}),
        (quarters("1.250", "1.100"), "--decimal", {"decimal": "point"}, from_noon(1250, 1100)),
        (quarters(2), "--minutes", {"minutes": "30"}, from_noon(1000, 1000)),
        (
            quarters(*(n * n for n in range(30)), heading="Time;Import Wh"),
            "--readings",
            {"readings": "cumulative"},
            from_noon(*range(1, 58, 2)),
        ),
        (quarters(-2, -1), "--direction", {"direction": "import"}, from_noon(0, 0)),
        (
            ["Start,Import Wh", "06/07/2025 12:00,2", "06/07/2025 12:15,1"],
            "--date-order",
            {"date_order": "mdy"},
            {NOON - 6 * 86400: 2, NOON - 6 * 86400 + 900: 1},
        ),
        (
            quarters("2;5", "1;4", heading="Start;Import house Wh;Import barn Wh"),
            "--column",
            {"column": "house + barn"},
            from_noon(7, 5),
        ),
        (
            quarters("A;2", "A;1", heading="Start;Meter;Import Wh") + quarters("B;5", "B;4")[1:],
            "--meter",
            {"meter": "B"},
            from_noon(5, 4),
        ),
        (
            quarters("2;5", "1;4", heading="Start;Export Wh;Xyzzy Wh"),
            "--direction",
            {"direction": "import"},
            from_noon(5, 4),
        ),
        (
            quarters(5, 1, 4, 2, 3, 1, heading="Start;Import index Wh"),
            "--readings",
            {"readings": "interval"},
            from_noon(5, 1, 4, 2, 3, 1),
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(tmp_path, lines, flag, options, expected):
    path = write(tmp_path, lines)
    with pytest.raises(InputError, match=flag):
        read(path)
    assert readings(read(path, **options)) == expected


def test_days_that_follow_each_other_settle_the_date_order(tmp_path):
    rows = spans("2025-06-01", 60)
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        path = write(tmp_path, ["Start,Usage Wh", *(f"{start:{form} %H:%M},4" for start, _ in rows)])
        assert list(readings(read(path, interval=60))) == [start.timestamp() for start, _ in rows]


def test_a_file_that_keeps_winter_time(tmp_path):
    rows = spans(SPRING, zone=ZoneInfo("Etc/GMT-1"))
    path = write(tmp_path, ["Start;Bezug Wh", *(f"{start:%F %R};4" for start, _ in rows)])
    with pytest.raises(InputError, match=r'row 106: Start "2025-03-30 02:00" does not exist.*--clock'):
        read(path)
    assert list(readings(read(path, clock="UTC+1"))) == [start.timestamp() for start, _ in rows]


def test_a_row_missing_from_the_repeated_hour_does_not_shift_the_others(tmp_path):
    rows = {int(start.timestamp()): (start, index * 7 % 50) for index, (start, _) in enumerate(spans(AUTUMN))}
    del rows[unix("2025-10-26T02:00+02:00")]
    path = write(tmp_path, ["Start;Bezug Wh", *(f"{start:%F %R};{wh}" for start, wh in rows.values())])
    assert readings(read(path)) == {start: wh for start, (_, wh) in rows.items()}


def test_a_change_from_hours_to_quarters(tmp_path):
    rows = spans(ORDINARY, 60, days=1) + spans("2025-06-14", 15, days=1)
    path = write(tmp_path, ["Time,Usage (W)", *(f"{end:%F %R},400" for _, end in rows)])
    assert readings(read(path)) == {start.timestamp(): 100 for start, _ in spans(ORDINARY, days=2)}


def test_blank_absent_and_marked_rows_are_missing_not_zero(tmp_path):
    lines = quarters(
        "3;ok", ";", "0;missing", "9;ok", "0;ok", "2;estimated", heading="Start;Import Wh;Status"
    )
    del lines[4]
    meter = read(write(tmp_path, lines))
    assert readings(meter) == from_noon(3, None, None, None, 0, 2)
    assert "1 value that the operator estimated" in meter.accounts[0]


def test_an_interval_with_a_part_missing_is_an_estimate(tmp_path):
    lines = ["Start;Import Wh", *(f"13.06.2025 12:{minute:02};10" for minute in (0, 5, 10, 15, 25))]
    register = read(write(tmp_path, lines)).registers["import"]
    assert (register.energy_wh.tolist(), register.estimated.tolist()) == ([30, 30], [False, True])


def test_running_total_over_a_gap_a_glitch_and_a_new_meter(tmp_path):
    totals = [5000, 5010, 0, 5030, *[""] * 4, 5080, 3, 10]
    register = read(write(tmp_path, quarters(*totals, heading="Zeit;Zählerstand Bezug Wh"))).registers[
        "import"
    ]
    assert dict(zip(register.starts, register.energy_wh, strict=True)) == from_noon(*[10] * 8, None, 7)
    assert register.estimated.tolist() == [False] * 3 + [True] * 5 + [False]


def test_a_mornings_rising_output_is_no_running_total(tmp_path):
    ramp = list(range(100, 1700, 100))
    assert readings(read(write(tmp_path, quarters(*ramp, heading="Start;Export Wh"))), "export") == from_noon(
        *ramp
    )


def test_a_running_total_from_zero_shows_itself_over_a_day(tmp_path):
    rows = spans(ORDINARY, days=1)
    lines = ["Time,Import Wh", f"{rows[0][0]:%F %R},0"]
    lines += [f"{end:%F %R},{number * number}" for number, (_, end) in enumerate(rows, 1)]
    assert list(readings(read(write(tmp_path, lines))).values()) == list(range(1, 192, 2))


def test_old_excel_workbook():
    meter = read(Path(__file__).with_name("old-excel.xls"))
    assert list(readings(meter).items()) == [
        (unix("2025-06-01T00:00+02:00") + 900 * index, wh) for index, wh in enumerate([1234, 500, 2000])
    ]


def test_net_values_are_split(tmp_path):
    meter = read(write(tmp_path, quarters(5, -3, heading="Start;Usage Wh")))
    assert (readings(meter), readings(meter, "export")) == (from_noon(5, 0), from_noon(0, 3))


def test_of_overlapping_files_the_later_holds_and_is_reported(tmp_path):
    meter = read(write(tmp_path, quarters(3, 2, 1), "a.csv"), write(tmp_path, quarters("", 2, 5, 4), "b.csv"))
    assert readings(meter) == from_noon(3000, 2000, 5000, 4000)
    assert (
        "disagrees with an earlier file on the import of 1 interval, first at 2025-06-13 12:30"
        in meter.warnings[0]
    )


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([*quarters(3, 2, 1), "13.06.2025 12:15;7"], "row 5: the value for 2025-06-13T10:15:00Z disagrees"),
        (quarters(3, "two", 1), 'row 3: Import kWh "two" is not a number'),
        ([*quarters(3, 2, 1, 2, 3), "31.06.2025 13:15;7"], 'row 7: Start "31.06.2025 13:15" is not a date'),
        (quarters(3, "9e9", 1), "row 3: the value for 2025-06-13T10:15:00Z is more than can be settled"),
        (["Date;Import kWh", "13.06.2025;9", "14.06.2025;8"], "24 hours apart"),
        (quarters("3;1", "2;1", heading="Start;Import kWh;Import night kWh"), "could each be import"),
        (["a;b", "1;2"], "does not look like a meter export"),
    ],
)
def test_faults(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, lines))


@pytest.mark.parametrize("minutes", [1, 2, 5, 7, 10, 15, 20, 30, 60])
def test_resampling_loses_no_wh(minutes):
    chance, length = random.Random(minutes), minutes * 60
    starts = NOON + length * np.arange(60)
    energy_mj = np.array([chance.randrange(10**10) for _ in starts])
    register = resample(Series(starts, starts + length, energy_mj), 900)
    for start, total_wh in zip(register.starts.tolist(), np.cumsum(register.energy_wh), strict=True):
        shares = [min(max(Fraction(start + 900 - since, length), 0), 1) for since in starts.tolist()]
        exact_mj = sum(share * energy for share, energy in zip(shares, energy_mj.tolist(), strict=True))
        assert abs(total_wh - exact_mj / MJ_PER_WH) <= 0.5
    assert not register.estimated.any()


def nem12_day(value, quality="A"):
    return f"300,20250613,{','.join([value] * 48)},{quality},,,20250614000000,"


NEM12 = [
    "100,NEM12,202506140000,MDP,RETAILER",
    *("200,NMI0000001,E1E2B1Q1,1,E1,N1,M1,kWh,30,", nem12_day("0.5", "V"), "400,1,2,N,,", "400,3,48,A,,"),
    *("200,NMI0000001,E1E2B1Q1,2,E2,N2,M1,Wh,30,", nem12_day("100")),
    *("200,NMI0000001,E1E2B1Q1,3,B1,N3,M1,kWh,30,", nem12_day("0.9"), nem12_day("0.2")),
    *("200,NMI0000001,E1E2B1Q1,4,Q1,N4,M1,kVArh,30,", nem12_day("9")),
    "900",
]


def test_nem12(tmp_path):
    meter = read(write(tmp_path, NEM12), interval=30, zone=ZoneInfo("Australia/Adelaide"))
    starts = [unix("2025-06-13T00:00+10:00") + 1800 * index for index in range(48)]
    assert readings(meter) == dict.fromkeys(starts[2:], 600)
    assert readings(meter, "export") == dict.fromkeys(starts, 200)


@pytest.mark.parametrize("record", ["300,20250613,1,2,A", nem12_day("x"), "400,9,2,A,,", "700"])
def test_damaged_nem12_record(tmp_path, record):
    with pytest.raises(InputError, match="row 4"):
        read(write(tmp_path, [*NEM12[:3], record, "900"]))


def feed_entries(number, flow, power_of_ten, values, uom=72):
    reading = f"UsagePoint/1/MeterReading/{number}"
    periods = "".join(
        f"<IntervalReading><timePeriod><duration>900</duration><start>{NOON + 900 * index}</start>"
        f"</timePeriod><value>{value}</value></IntervalReading>"
        for index, value in enumerate(values)
    )
    return f"""
    <entry><link rel="up" href="{reading}/IntervalBlock"/>
      <content><IntervalBlock xmlns="http://naesb.org/espi">{periods}</IntervalBlock></content></entry>
    <entry><link rel="self" href="{reading}"/><link rel="related" href="ReadingType/{number}"/>
      <content><MeterReading xmlns="http://naesb.org/espi"/></content></entry>
    <entry><link rel="self" href="ReadingType/{number}"/><content><ReadingType xmlns="http://naesb.org/espi">
      <flowDirection>{flow}</flowDirection><powerOfTenMultiplier>{power_of_ten}</powerOfTenMultiplier>
      <uom>{uom}</uom></ReadingType></content></entry>"""


def test_green_button(tmp_path):
    therms = feed_entries(3, 1, 0, [9, 9], uom=169)
    entries = feed_entries(1, 1, -3, [270_000, 0]) + feed_entries(2, 19, 3, [0, 2]) + therms
    meter = read(write(tmp_path, f'<feed xmlns="http://www.w3.org/2005/Atom">{entries}</feed>'))
    assert (readings(meter), readings(meter, "export")) == (from_noon(270, 0), from_noon(0, 2000))


def test_xml_entities_are_not_expanded(tmp_path):
    text = f'<!DOCTYPE feed [<!ENTITY v "5">]><feed>{feed_entries(1, 1, 0, ["&v;"])}</feed>'
    with pytest.raises(InputError, match="entities is not read"):
        read(write(tmp_path, text))
