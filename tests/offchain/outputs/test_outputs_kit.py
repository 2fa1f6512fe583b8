import csv
import io
import re
from dataclasses import replace
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pytest

from gridsettle.grid.network import Flow, Network
from gridsettle.outputs import columns
from gridsettle.outputs.kit import figures
from gridsettle.outputs.kit.axes import number_axis, time_axis, time_bins, value_scale
from gridsettle.outputs.kit.charts import Series, area_chart, bar_chart, heat_map, line_chart
from gridsettle.outputs.kit.drawing import grid_drawing
from gridsettle.outputs.kit.layout import bus_layout
from gridsettle.outputs.kit.sheets import Number, csv_line, write_csv
from gridsettle.units import decimal_text

HOSTILE = '"><script>alert(1)</script>&'


def seconds(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def network(links, names=None):
    size, (tail, head) = np.max(links) + 1, np.array(links).T
    buses = tuple(f"b{bus}" for bus in range(size))
    return Network(
        node_name=buses,
        node_bus=np.arange(size),
        min_voltage_pu=np.full(size, 0.95),
        max_voltage_pu=np.full(size, 1.05),
        bus_name=buses,
        bus_xy=None,
        source_bus=np.array([0]),
        branch_name=names or tuple(map(str, links)),
        branch_kind=("line",) * len(links),
        from_node=tail,
        to_node=head,
        length_km=np.ones(len(links)),
        max_loading_percent=np.full(len(links), 100.0),
        member_bus=np.array([1]),
        member_nodes=None,
    )


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", "  =1", "＝1", "'=1"])
def test_text_that_a_spreadsheet_would_evaluate_gets_an_apostrophe(text):
    assert next(csv.reader(io.StringIO(csv_line([text]).decode(), newline=""))) == [f"'{text}"]


@pytest.mark.parametrize("text", ["h1", "'t Hof", 'a,"b"', "two\nlines", "a;b", "Müller", "1-2"])
def test_other_text_reads_back_unchanged(text):
    assert next(csv.reader(io.StringIO(csv_line([text, "x"]).decode(), newline=""))) == [text, "x"]


def test_numbers_stay_numbers():
    cells = [Number("-0.5"), -3, -1e-9, 1e-5, 1e20, np.nan, None, True, np.int64(7), np.float32(0.5)]
    assert csv_line(cells) == b"-0.5,-3,0,0.00001,100000000000000000000,,,true,7,0.5\n"


def test_a_failed_csv_leaves_the_earlier_one(tmp_path):
    def rows():
        yield [2]
        raise RuntimeError

    write_csv(tmp_path / "a.csv", ["n"], [[1]])
    with pytest.raises(RuntimeError):
        write_csv(tmp_path / "a.csv", ["n"], rows())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "n\n1\n")]


@pytest.mark.parametrize("places", [0, 3, 6, 9])
@pytest.mark.parametrize("digits", [0, 1, 2, 4, 9, 10, 18, 19, 30])
def test_columns_spell_decimals_as_the_scalar_function_does(places, digits):
    rng = np.random.default_rng(digits)
    values = [int(rng.integers(-9999, 9999)) * 10 ** int(rng.integers(30)) % 10**digits for _ in range(200)]
    values += [-value for value in values] + [10**digits - 1, 0]
    array = np.array(values, dtype=np.int64 if digits < 19 else object)
    spelt = columns.join([columns.decimals(array, places)]).decode().split()
    assert spelt == [decimal_text(value, places) for value in values]


def test_columns_keep_zeros_round_floats_and_may_be_empty():
    fixed = columns.decimals(np.array([99750, 0, -1]), 6, fixed=True)
    floats = columns.rounded(np.array([-4e-7, np.nan, 2.0**70]), 6)
    assert columns.join([fixed, floats]) == b"0.099750,0\n0.000000,\n-0.000001,1180591620717411303424\n"
    assert columns.join([columns.decimals(np.zeros(0, dtype=np.int64), 3), columns.names([])]) == b""


@pytest.mark.parametrize(
    ("amount", "text"),
    [
        (5_000_000, "0.01"),
        (-5_000_000, "−0.01"),
        (-4_999_999, "0.00"),
        (10**27 + 10**7, "1" + ",000" * 6 + ".01"),
    ],
)
def test_money_rounds_half_away_from_zero(amount, text):
    assert figures.money(amount) == text


@pytest.mark.parametrize(
    ("values", "zero", "ticks"),
    [
        ([0.05, 0.3], True, "0.00 0.05 0.10 0.15 0.20 0.25 0.30"),
        ([0.95, 1.059], False, "0.94 0.96 0.98 1.00 1.02 1.04 1.06"),
        ([-30_000, 70_000], True, "−40k −20k 0 20k 40k 60k 80k"),
        ([np.nan], False, "0.0 0.2 0.4 0.6 0.8 1.0"),
        ([100, 100], False, "94 96 98 100 102 104 106"),
    ],
)
def test_ticks_are_round_and_hold_the_values(values, zero, ticks):
    assert " ".join(text for _, text in value_scale(values, zero=zero).ticks) == ticks


def test_time_ticks_follow_the_local_clock_through_its_change():
    starts = seconds("2025-10-25 22:00") + 900 * np.arange(100)
    ticks = time_axis(starts, starts + 900, "Europe/Berlin").scale.ticks
    hours = [((at - starts[0]) / 3600, text) for at, text in ticks]
    assert hours[:3] == [(0, "26 Oct"), (4, "03:00"), (7, "06:00")]
    assert hours[-1] == (25, "27 Oct")


def test_a_year_is_gathered_into_local_days():
    starts = seconds("2024-12-31 23:00") + 900 * np.arange(35_040)
    bins = time_bins(starts, 15, "Europe/Berlin")
    sizes = bins.sum(np.ones(len(starts))).tolist()
    assert (bins.name, len(sizes), sizes.count(96), sizes[88], sizes[298]) == ("day", 365, 363, 92, 100)
    assert 4 <= len(bins.axis.scale.ticks) <= 9


def test_a_line_steps_where_its_values_say_and_breaks_at_a_gap():
    starts = 900 * np.arange(4)
    chart = line_chart("t", "kW", time_axis(starts, starts + 900, "UTC"), [Series("s", [0, 10, np.nan, 5])])
    assert re.findall(r' d="([^"]*)"', chart) == ["M0 2000H500V0H1000h0M1500 1000H2000h0"]


def test_areas_stack_upward_and_downward():
    axis = time_axis(np.array([0]), np.array([900]), "UTC")
    chart = area_chart("t", "kW", axis, [Series("a", [1]), Series("b", [2]), Series("c", [-2])])
    # The scale runs from −2 to 3, so a unit is 400 and zero lies at 1200.
    assert re.findall(r' d="M0 1200 0 (\d+)', chart) == ["2000", "0", "800"]


@pytest.mark.parametrize("values", [[1.0, -2.0], [0.0, 0.0], [np.nan, np.nan], [-1.0, -1.0]])
def test_every_chart_is_well_formed_and_keeps_text_as_text(values):
    series, axis = [Series(HOSTILE, values)] * 2, number_axis([1, 2], HOSTILE)
    for chart in (
        line_chart(HOSTILE, HOSTILE, axis, series, limits=[(HOSTILE, 1)]),
        area_chart(HOSTILE, HOSTILE, axis, series),
        bar_chart(HOSTILE, HOSTILE, [HOSTILE] * 2, series),
        heat_map(HOSTILE, HOSTILE, [HOSTILE], [HOSTILE] * 2, [values]),
    ):
        tree = ElementTree.fromstring(chart)
        assert tree.find(".//script") is None
        assert tree.find("figcaption").text == HOSTILE
        assert not re.search(r"\bnan\b|\binf\b", chart)


@pytest.mark.parametrize(
    "links",
    [[(0, 1), (1, 2), (1, 3), (3, 4)], [(0, 1), (1, 2), (2, 3), (3, 0), (3, 4)], [(0, 1), (2, 3), (3, 4)]],
)
@pytest.mark.parametrize(
    "place", [None, [[0, 0]] * 5, [[np.nan, 0]] * 5, [[0, 0], [1, 2], [2, 1], [3, 3], [0, 0]]]
)
def test_buses_are_drawn_apart_whatever_their_coordinates(links, place):
    xy = bus_layout(replace(network(links), bus_xy=place and np.array(place, dtype=float)))
    apart = np.linalg.norm(xy[:, None] - xy, axis=2) + np.eye(5)
    assert apart.min() > 0.1
    assert (xy.min(), xy.max()) == (0, 1)


def test_good_coordinates_are_kept():
    grid = replace(network([(0, 1), (1, 2)]), bus_xy=np.array([[10.0, 5], [14, 5], [12, 7]]))
    assert bus_layout(grid).tolist() == [[0, 0], [1, 0], [0.5, 0.5]]


def test_the_drawing_colours_each_branch_by_its_loading():
    grid = network([(0, 1), (1, 2), (1, 3)], names=(HOSTILE, "b", "c"))
    flow = Flow(np.array([1, 1, 1.06, 1]), np.array([141.0, 100, 10]), np.zeros(3), np.zeros(3), 0)
    tree = ElementTree.fromstring(grid_drawing("Before", grid, flow))
    assert [path.get("d").count("M") for path in tree.find("svg").findall("path")[:4]] == [1, 0, 1, 1]
    text = "".join(tree.itertext())
    assert f"{HOSTILE}: 141%" in text
    assert "voltage too high" in text
    assert "voltage too low" not in text
