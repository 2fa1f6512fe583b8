"""A community settled from its meters alone: the period, estimates, and spot prices."""

import pytest

from gridsettle.errors import InputError
from gridsettle.scenario import load_scenario
from support.exports import AUTUMN, SPRING, spans, unix, write

HEADINGS = "time,member,import_kwh,export_kwh"
FIXED = "import = 0.3\nexport = 0.05"


@pytest.fixture
def load(tmp_path):
    def run(minutes=60, top="", tariff=FIXED, **tables):
        settings = f'currency = "EUR"\ntimezone = "Europe/Berlin"\ninterval_minutes = {minutes}\n{top}'
        write(tmp_path, f"{settings}\n[tariff]\n{tariff}", "scenario.toml")
        for name, lines in ({"members": ["member", "a"]} | tables).items():
            write(tmp_path, lines, f"{name}.csv")
        return load_scenario(tmp_path)

    return run


def hourly(member, *cells):
    return [f"2025-06-13 {hour}:00,{member},{cell}" for hour, cell in enumerate(cells) if cell is not None]


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize(("first_day", "count"), [(SPRING, 96 + 92), (AUTUMN, 96 + 100)])
def test_days_on_which_the_clocks_change(load, first_day, count, interleaved):
    rows = [(f"{start:%F %R}", index) for index, (start, _) in enumerate(spans(first_day, days=2))]
    lines = [
        f"{time},{name},0,{index}" for time, index in (sorted(rows) if interleaved else rows) for name in "ab"
    ]
    scenario = load(15, members=["member", "a", "b"], meters=[HEADINGS, *lines])
    assert scenario.starts.tolist() == [scenario.starts[0] + 900 * index for index in range(count)]
    assert scenario.metered.net_wh.tolist() == [[1000 * index] * 2 for index in range(count)]


def test_a_gap_takes_the_mean_of_the_last_seven_days_at_that_time(load):
    lines = [
        f"{start.isoformat()},a,{start.day + start.hour},0"
        for start, _ in spans("2025-10-19", 60, days=11)
        if (start.day, start.hour) not in ((19, 6), (28, 6))
    ]
    scenario = load(meters=[HEADINGS, *lines])
    gaps = scenario.metered.estimated[:, 0]
    assert scenario.starts[gaps].tolist() == [unix("2025-10-19T06:00+02:00"), unix("2025-10-28T06:00+01:00")]
    # The first has nothing before it and takes the 20th. The second takes the 21st to the 27th.
    assert scenario.metered.net_wh[gaps, 0].tolist() == [-(20 + 6) * 1000, -(24 + 6) * 1000]
    assert scenario.notices[0].startswith("a: 2 missing readings estimated, first at 2025-10-19 06:00+02:00")


def test_with_no_other_day_a_gap_takes_the_last_reading_of_its_direction(load):
    metered = load(meters=[HEADINGS, *hourly("a", "1,5", "2,", None, "4,0")]).metered
    assert metered.net_wh[:, 0].tolist() == [4000, 3000, 3000, -4000]
    assert metered.estimated[:, 0].tolist() == [False, True, True, False]


def test_with_no_other_day_a_forecast_comes_first(load):
    assets = ["asset,member,kind", "roof,a,pv", "house,a,load"]
    forecast = ["time,roof,house", "2025-06-13 0:00,0,1", "2025-06-13 1:00,5,2"]
    metered = load(assets=assets, forecast=forecast, meters=[HEADINGS, *hourly("a", "1.5,0")]).metered
    assert (metered.net_wh[:, 0].tolist(), metered.estimated[:, 0].tolist()) == ([-1500, 3000], [False, True])


@pytest.mark.parametrize(
    "export",
    [["Start;Import kWh"], ["Start;Import kWh", "13.06.2025 00:00;", "13.06.2025 01:00;"]],
    ids=["no rows", "blank rows"],
)
def test_a_dead_meter_stops_nobody_and_takes_the_others_mean_import(load, export):
    members = ["member,meter_file", "a,", "b,", "dead,dead.csv"]
    meters = [HEADINGS, *hourly("a", "1,0", "0,9"), *hourly("b", "2,0", "4,0")]
    metered = load(members=members, meters=meters, dead=export).metered
    assert metered.net_wh.tolist() == [[-1000, -2000, -1500], [9000, -4000, -2000]]
    assert metered.estimated.tolist() == [[False, False, True]] * 2


def test_members_join_and_leave(load):
    members = ["member,joins,leaves", "a,,2025-06-13 02:00", "b,2025-06-13 01:00,2025-06-13 03:00"]
    meters = [HEADINGS, *hourly("a", *["1,0"] * 4), *hourly("b", None, "2,0", "2,0")]
    scenario = load(members=members, meters=meters)
    assert scenario.metered.net_wh.tolist() == [[-1000, 0], [-1000, -2000], [0, -2000]]
    assert not scenario.metered.estimated.any()


def test_start_and_end_cut_the_period(load):
    meters = [HEADINGS, *hourly("a", "1,0", "2,0", "3,0", "4,0")]
    scenario = load(top="start = 2025-06-13 01:00:00\nend = '2025-06-13 03:00'", meters=meters)
    assert scenario.metered.net_wh[:, 0].tolist() == [-2000, -3000]


def test_a_mistyped_year_does_not_make_years_of_estimates(load):
    with pytest.raises(InputError, match=r"no member has a reading from 2025-06-13 00:00.* to 2052-06-13"):
        load(meters=[HEADINGS, *hourly("a", "1,0"), "2052-06-13 01:00,a,1,0"])


def test_files_with_their_own_options_and_a_correction_in_meters_csv(load):
    members = ["member,meter_file,direction,unit,connection_kw", "a,x.csv | y.csv,import | export,Wh,3"]
    x, y = (
        ["Start,Value", f"2025-06-13 00:00,{one}", f"2025-06-13 01:00,{two}"]
        for one, two in ((700, 0), (0, 3500))
    )
    scenario = load(members=members, x=x, y=y, meters=[HEADINGS, *hourly("a", "0.9,")])
    assert scenario.metered.net_wh[:, 0].tolist() == [-900, 3500]
    disagreement, connection = scenario.notices
    assert "meters.csv disagrees with the meter_file on the import of 1 interval" in disagreement
    assert "a: export is beyond its connection of 3 kW in 1 interval" in connection


def test_a_renewable_member_with_a_battery_needs_its_generation(load):
    assets = ["asset,member,kind", "roof,a,pv", "cell,a,battery"]
    with pytest.raises(InputError, match=r'members.csv, row 2: "a" has a battery.*generation_kwh'):
        load(assets=assets, meters=[HEADINGS, *hourly("a", "0,2")])
    metered = load(meters=[f"{HEADINGS},generation_kwh", *hourly("a", "0,2,1.5", "0,2,")]).metered
    assert (metered.generation_wh[:, 0].tolist(), metered.estimated[:, 0].tolist()) == (
        [1500, 1500],
        [False, True],
    )


SPOT = 'spot = "prices.csv"\nimport = { factor = 1.3, add = 0.01 }\nexport = { factor = 1 }\n'
TWO_HOURS = [HEADINGS, *hourly("a", "1,0", "1,0")]


def quarter_prices(currency, *per_mwh):
    times = [start for start, _ in spans("2025-06-13")]
    return [
        f"time,Price ({currency}/MWh)",
        *(f"{time:%F %R},{price}" for time, price in zip(times, per_mwh, strict=False)),
    ]


def test_spot_formulas_are_exact_and_round_down(load):
    scenario = load(
        tariff=SPOT, meters=TWO_HOURS, prices=quarter_prices("EUR", 70, 70, 70, 70.01, *[-100.01] * 4)
    )
    # 1.3 × 0.0700025 + 0.01 = 0.10100325, and 1.3 × −0.10001 + 0.01 = −0.120013, below the export price.
    assert scenario.tariff.import_price.tolist() == [101_003, -120_013]
    assert scenario.tariff.export_price.tolist() == [70_002, -120_013]
    assert "the export price is lowered" in scenario.notices[0]


def test_another_currency_needs_a_rate(load):
    with pytest.raises(InputError, match=r"prices.csv is in SEK, not EUR; add \[tariff\] spot_rate"):
        load(tariff=SPOT, meters=TWO_HOURS, prices=quarter_prices("SEK", *[700] * 8))
    assert load(tariff=SPOT + "spot_rate = 0.09").tariff.export_price.tolist() == [63_000] * 2


def test_a_missing_price_is_refused(load):
    with pytest.raises(
        InputError, match=r"prices.csv: there is no price for 1 interval, first at 2025-06-13 01:00"
    ):
        load(tariff=SPOT, meters=TWO_HOURS, prices=quarter_prices("EUR", 1, 2, 3, 4, 5, "", 7, 8))
