from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from gridsettle.outputs import grid_record, write_outputs
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from support.grids import empty_grid, fresh_power_flow
from support.outputs import SETTINGS, Page, clear, read_rows, total, write_rows
from support.paths import EXAMPLES

CABLE = "=cable <b>"
SUN, EVENING = "2025-06-01T10:00:00Z", "2025-06-01T12:00:00Z"


def feeder():
    """One short cable that carries 100 A at 0.4 kV: about 69.3 kW."""
    net = empty_grid()
    pp.create_buses(net, 2, 0.4, name=["source", "end"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 0.001, 0.2, 0.08, 0, 0.1, name=CABLE)
    return net


def congested(folder, policy):
    """Two PV plants feed in 75 and 25 kW; then a quiet hour; then a load that cannot yield wants 90 kW."""
    folder.mkdir()
    grid = f'[grid]\nfile = "grid.json"\npolicy = "{policy}"\n'
    (folder / "scenario.toml").write_text(SETTINGS.format(minutes=60, import_price=0.3) + grid)
    pp.to_json(feeder(), str(folder / "grid.json"))
    write_rows(folder / "members.csv", [["member", "bus"], ["big", "end"], ["mill", "end"], ["small", "end"]])
    (folder / "assets.csv").write_text(
        "asset,member,kind,b,flex,q_ratio\nbig_pv,big,pv,0,1,0\nsmall_pv,small,pv,0,1,0\nmotor,mill,load,1,0,0\n"
    )
    (folder / "forecast.csv").write_text(
        f"time,big_pv,small_pv,motor\n{SUN},75,25,0\n2025-06-01T11:00:00Z,5,5,5\n{EVENING},0,0,90\n"
    )
    return folder


def records(out, time):
    found = defaultdict(list)
    for row in read_rows(out / "interventions.csv"):
        if row["time"] == time:
            found[row["record"]].append(row)
    return found


@pytest.fixture(scope="module")
def cleared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feeder")
    period = Period(load_scenario(congested(folder / "in", "optimal")))
    results = list(period.results())
    return period, results, write_outputs(period, results, folder / "out"), folder / "out"


def test_an_overload_is_explained(cleared):
    found = records(cleared[-1], SUN)
    [overload] = found["overload"]
    assert (overload["element"], overload["unit"], overload["limit"]) == (f"'{CABLE}", "percent", "100")
    assert float(overload["before"]) == pytest.approx(100 * 100 / 69.282, abs=0.1)
    assert 99 < float(overload["after"]) <= 100
    assert [(row["member"], row["share_percent"]) for row in found["fed_by"]] == [
        ("big", "75"),
        ("small", "25"),
    ]
    assert [(row["note"], row["share_percent"]) for row in found["taken_by"]] == [("non-members", "100")]
    assert [(row["asset"], row["before"]) for row in found["limit"]] == [("big_pv", "75"), ("small_pv", "25")]
    assert float(total(found["limit"], "kwh")) == pytest.approx(69.28 - 100, abs=0.5)
    assert set(found) == {"overload", "fed_by", "taken_by", "limit", "resolved"}
    assert not records(cleared[-1], "2025-06-01T11:00:00Z")


def test_shed_load_is_reported_in_every_place(cleared):
    *_, summary, out = cleared
    [shed] = records(out, EVENING)["shed"]
    assert (shed["member"], float(shed["kwh"])) == ("mill", pytest.approx(90 - 69.28, abs=0.5))
    assert [row["shed_kwh"] for row in read_rows(out / "intervals.csv")] == ["0", "0", shed["kwh"]]
    text = " ".join(summary.text().split())
    assert "congested in 2 of 3 intervals. The DSO resolved all" in text
    assert f"{float(shed['kwh']):.1f} kWh was load shed" in text
    page = Page(out / "report.html")
    assert f"{CABLE}: overloaded, 144.3% against a limit of 100.0%" in page.text
    assert "came from big (75%), small (25%)" in page.text
    assert page.row("motor")[2:4] == ["shed", "−90.00"]
    assert [svg["aria-label"] for svg in page.all("svg") if svg.get("class") == "drawing"] == [
        "Before the DSO acted",
        "After",
    ]


def test_a_power_flow_on_the_written_dispatch_gives_the_written_loading(cleared):
    dispatch = read_rows(cleared[-1] / "dispatch.csv")
    for interval in read_rows(cleared[-1] / "intervals.csv"):
        p_kw = [float(row["kw"]) for row in dispatch if row["time"] == interval["time"]]
        loading = fresh_power_flow(feeder(), ["end"] * 3, p_kw, [0] * 3).res_line.loading_percent[0]
        assert loading <= 100
        assert loading == pytest.approx(float(interval["max_loading_percent"]), abs=1e-3)
        assert interval["feasible"] == "true"


def test_rounds_run_from_the_free_market_to_the_final_one(cleared):
    rounds = read_rows(cleared[-1] / "rounds.csv")
    for interval in read_rows(cleared[-1] / "intervals.csv"):
        own = [row for row in rounds if row["time"] == interval["time"]]
        assert [int(row["round"]) for row in own] == list(range(1, int(interval["rounds"]) + 1))
        assert (own[-1]["welfare"], own[-1]["violations"]) == (interval["welfare"], "0")
    assert (rounds[0]["welfare"], rounds[0]["violations"]) == ("5.1237", "1")  # 100 kWh at the export price


def test_the_check_policy_is_never_called_resolved(tmp_path):
    summary = clear(congested(tmp_path / "in", "check"), tmp_path / "out")
    assert [row["feasible"] for row in read_rows(tmp_path / "out/intervals.csv")] == [
        "false",
        "true",
        "false",
    ]
    assert set(records(tmp_path / "out", SUN)) == {"overload", "fed_by", "taken_by", "unresolved"}
    assert "stayed so" in summary.text()
    assert Page(tmp_path / "out/report.html").text.count("not resolved") == 2


def test_a_power_flow_that_diverges_leaves_empty_cells_and_a_reason(cleared, tmp_path):
    period, results, *_ = cleared
    plan = results[1].plan
    outcome = replace(plan.grid, before=None, after=None, feasible=False, note="the power flow diverges")
    write_outputs(period, [replace(results[1], plan=replace(plan, grid=outcome))], tmp_path)
    [interval] = read_rows(tmp_path / "intervals.csv")
    assert (interval["feasible"], interval["max_loading_percent"], interval["min_voltage_pu"]) == (
        "false",
        "",
        "",
    )
    assert [row["record"] for row in read_rows(tmp_path / "interventions.csv")] == ["diverged", "unresolved"]
    assert "the power flow had no solution · not resolved" in Page(tmp_path / "report.html").text


def test_the_report_keeps_the_worst_interventions(cleared, tmp_path, monkeypatch):
    monkeypatch.setattr(grid_record, "MOST_EXPLAINED", 1)
    write_outputs(*cleared[:2], tmp_path)
    page = Page(tmp_path / "report.html")
    assert "The 1 worst of 2 congested intervals" in page.text
    assert "resolved by shedding" in page.text


def test_redispatch_rows_add_up_to_what_the_dso_paid(tmp_path):
    """A generator that costs 0.40 is forced on to spare the load, and earns less than that."""
    folder = congested(tmp_path / "in", "optimal")
    (folder / "assets.csv").write_text(
        "asset,member,kind,b,flex\ndiesel,big,thermal,0.4,1\nmotor,mill,load,1,0\n"
    )
    (folder / "forecast.csv").write_text(f"time,diesel,motor\n{SUN},50,90\n")
    clear(folder, tmp_path / "out")
    [paid] = records(tmp_path / "out", SUN)["redispatch"]
    big = read_rows(tmp_path / "out/statements.csv")[0]
    assert (paid["member"], paid["paid"], paid["kwh"]) == ("big", big["services"], big["export_kwh"])
    assert float(big["total"]) == pytest.approx(0.4 * float(paid["kwh"]), abs=0.01)


def test_reserve_files_agree_with_each_other_and_with_the_statements(tmp_path):
    clear(EXAMPLES / "reserve", tmp_path)
    contracts = read_rows(tmp_path / "reserve_contracts.csv")
    statements = {row["member"]: row for row in read_rows(tmp_path / "statements.csv")}
    assert total(contracts, "called_kwh") > 0
    for row in read_rows(tmp_path / "reserve.csv"):
        sold, bought = ([c for c in contracts if c[side] == row["member"]] for side in ("seller", "buyer"))
        amounts = [total(side, column) for column in ("kwh", "called_kwh") for side in (bought, sold)]
        assert amounts == [total([row], f"{name}_kwh") for name in ("bought", "sold", "called", "delivered")]
        assert float(row["need_kwh"]) == pytest.approx(
            float(row["bought_kwh"]) + float(row["unmet_kwh"]), abs=0.01
        )
        assert row["capacity"] == statements[row["member"]]["services"]
    assert Page(tmp_path / "report.html").all("h2")[3] == {"id": "reserve"}


def test_battery_rows_follow_the_physical_charge(tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / "scenario.toml").write_text(SETTINGS.format(minutes=60, import_price=0.3))
    (folder / "members.csv").write_text("member\nhome\n")
    (folder / "assets.csv").write_text("asset,member,kind\npv,home,pv\nload,home,load\nstore,home,battery\n")
    (folder / "forecast.csv").write_text(f"time,pv,load\n{SUN},2,0\n2025-06-01T11:00:00Z,0,2\n")
    clear(folder, tmp_path / "out")
    rows = read_rows(tmp_path / "out/batteries.csv")
    charge_kw, discharge_kw = (float(row["kw"]) for row in rows)
    assert charge_kw < 0 < discharge_kw
    expected_kwh = 5.12 + np.cumsum([-charge_kw * 0.96, -discharge_kw / 0.96])
    assert [float(row["charge_kwh"]) for row in rows] == pytest.approx(expected_kwh, abs=1e-3)
    assert [float(row["charge_percent"]) for row in rows] == pytest.approx(expected_kwh / 0.1024, abs=0.01)
    assert Page(tmp_path / "out/report.html").row("store")[1:4] == ["home", "10.2", "5.1"]
