"""The market study against sums done by hand, and against plain runs."""

import runpy
import shutil
from dataclasses import replace

import numpy as np
import pytest

from gridsettle.errors import GridsettleError
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle.study import market_study
from gridsettle.study.markets.example import example_scenario
from gridsettle_oracle.cli import main
from support.paths import EXAMPLES, ROOT
from support.studies import LINE_KW, one_line, read_csv, write_scenario

CASE = ["level", "policy", "design", "price_rule"]


def test_three_homes_by_hand():
    study = market_study(EXAMPLES / "three-homes", levels=[1, 2], jobs=1)
    markets, gains = study.markets.set_index(CASE), study.gains.set_index([*CASE, "member"]).sort_index()
    assert len(markets) == 2 * (3 * 3 + 1)
    columns = ["welfare", "load_served_kwh", "local_share", "import_kwh", "export_kwh"]
    assert markets.loc[(1, "none", "feed_in", "none"), columns].tolist() == pytest.approx(
        [1.125, 5.25, 0, 3.75, 4.5]
    )
    assert markets.loc[(1, "none", "p2p", "marginal"), columns].tolist() == pytest.approx(
        [2.03125, 6, 3.75 / 4.5, 0.75, 0.75]
    )
    assert gains.loc[(1, "none", "p2p", "marginal"), "gain"].tolist() == pytest.approx(
        [0.425, 0.225, 0.25625]
    )
    assert markets.loc[(1, "none", "p2p", "marginal"), ["winners", "losers"]].tolist() == [3, 0]
    assert markets.loc[(2, "none", "p2p", "mid"), "generated_kwh"] == pytest.approx(12)
    # One community is the same problem as P2P.
    local = study.markets[study.markets["design"] != "feed_in"]
    assert (local.groupby("level")["welfare"].std() < 1e-9).all()


def test_members_gains_and_the_dsos_fee_add_up_to_the_welfare_gain():
    study = market_study(EXAMPLES / "communities", levels=[1], jobs=1)
    markets = study.markets.set_index(CASE)
    gains = study.gains.groupby(CASE)["gain"].sum().reindex(markets.index)
    assert (gains + 0.02 * markets["traded_kwh"]).tolist() == pytest.approx(
        markets["welfare_gain"].tolist(), abs=0.01
    )
    welfare = markets["welfare"].groupby("design").mean()
    assert welfare["feed_in"] < welfare["community"] < welfare["hybrid"] <= welfare["p2p"] + 1e-6


@pytest.mark.parametrize("policy", ["optimal", "tdf", "distance"])
def test_repricing_gives_the_bills_of_a_plain_run_under_that_rule(policy):
    whole = example_scenario()
    noon = slice(12, 13)
    scenario = replace(
        whole,
        starts=whole.starts[noon],
        forecast_kw=whole.forecast_kw[noon],
        tariff=replace(
            whole.tariff,
            import_price=whole.tariff.import_price[noon],
            export_price=whole.tariff.export_price[noon],
        ),
        reward=replace(whole.reward, q=whole.reward.q[noon]),
    )
    study = market_study(scenario, levels=[1], designs=["hybrid"], policies=[policy], jobs=1)
    plain = replace(
        scenario,
        market=replace(scenario.market, design="hybrid", price="sdr"),
        grid=replace(scenario.grid, policy=policy),
    )
    surplus = np.zeros(len(scenario.members))
    for result in Period(plain).results():
        assert result.plan.grid.violations_before
        bids = result.plan.inputs.bids
        surplus += (result.bills.account / 1e9).astype(float)
        surplus -= np.bincount(bids.member, bids.cost(result.plan.clearing.power_kw))
    by_rule = study.gains.query("design == 'hybrid'").groupby("price_rule")["surplus"].apply(list)
    assert by_rule["sdr"] == pytest.approx(surplus.tolist(), abs=1e-3)
    assert by_rule["mid"] != pytest.approx(by_rule["sdr"], abs=1)


def test_curtailment_shedding_and_losses_on_one_line(tmp_path):
    folder = one_line(tmp_path, load_kw=[10, 80], pv_kw=[50, 0])
    study = market_study(folder, levels=[1, 2], designs=["p2p"], price_rules=["mid"], jobs=1)
    rows = study.markets.query("design == 'p2p'").set_index(["policy", "level"]).sort_index()
    assert set(rows.index.get_level_values("policy")) == {"optimal", "tdf", "distance", "check"}
    assert rows.loc["optimal", "curtailed_kwh"].tolist() == pytest.approx([0, 90 - LINE_KW], abs=0.05)
    assert rows.loc["optimal", "shed_kwh"].tolist() == pytest.approx([80 - LINE_KW] * 2, abs=0.05)
    assert rows.loc["check", "infeasible_intervals"].tolist() == [1, 2]
    # P²·R / U² on 0.1 mΩ at 400 V.
    assert rows.loc[("check", 1), "losses_kwh"] == pytest.approx(
        (40e3**2 + 80e3**2) * 1e-4 / 400**2 / 1000, rel=0.01
    )
    assert study.summary().count("p2p under optimal") == 2
    study.write(tmp_path / "out")
    assert "Grid policies" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_meters_alone_are_enough():
    scenario = replace(load_scenario(EXAMPLES / "three-homes"), forecast_kw=None)
    welfare = sum(result.plan.clearing.welfare for result in Period(scenario).results())
    assert market_study(scenario, levels=[1], jobs=1).markets["welfare"][0] == pytest.approx(welfare)


def test_the_example_imports_at_spot_plus_30_percent():
    scenario = example_scenario()
    assert scenario.tariff.import_price == pytest.approx(1.3 * scenario.tariff.export_price, abs=1)
    assert np.bincount(scenario.members.community).tolist() == [9, 10]


def test_names_stay_text_in_sheets_and_the_report(tmp_path):
    name = "=<b>x</b>"
    folder = write_scenario(
        tmp_path / "in",
        ["member", name, "plain"],
        ["asset,member,kind", f"pv,{name},pv", "load,plain,load"],
        {"pv": [2, 1], "load": [1, 2]},
    )
    assert main(["study", "markets", str(folder), "--out", str(tmp_path / "out"), "--jobs", "1"]) == 0
    assert {row["member"] for row in read_csv(tmp_path / "out" / "gains.csv")} == {f"'{name}", "plain"}
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x" in report and "<b>x" not in report


def test_a_runs_folder_is_not_written_to(tmp_path, capsys):
    folder = str(EXAMPLES / "three-homes")
    assert main(["clear", folder, "--out", str(tmp_path)]) == 0
    before = (tmp_path / "report.html").read_bytes()
    assert main(["study", "markets", folder, "--out", str(tmp_path)]) == 2
    assert "holds a run's statements" in capsys.readouterr().err
    assert (tmp_path / "report.html").read_bytes() == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"designs": ["p2b"]}, 'there is no design "p2b"'),
        ({"policies": ["tdf"]}, "no grid policies to compare"),
        ({"levels": [-1]}, "a level must be from 0"),
        ({"levels": []}, "at least one value"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(GridsettleError, match=cause):
        market_study(EXAMPLES / "three-homes", jobs=1, **options)


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(shutil.copy(ROOT / "examples" / "studies.py", tmp_path), run_name="__main__")
    shown = capsys.readouterr().out
    assert all(word in shown for word in ("best_share", "welfare_gain", "payback_years"))
    ours = [
        row for row in read_csv(tmp_path / "study-batteries" / "batteries.csv") if row["method"] == "ours"
    ]
    assert float(ours[0]["curtailed_kwh"]) > 0
    assert (ours[-1]["violations"], ours[-1]["curtailed_kwh"]) == ("0", "0")
