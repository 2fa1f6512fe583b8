"""Battery siting on grids that can be sized by hand, and on the IEEE European low-voltage feeder."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gridsettle.errors import GridsettleError
from gridsettle.model import Kind
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle.sources import Options, init_scenario
from gridsettle.study import battery_study
from gridsettle_oracle.cli import main
from support.paths import EXAMPLES
from support.studies import LINE_KW, one_line

EXCESS_KW = 80 - LINE_KW  # 10.7


def peak_of(hours, usual=30, peak=80):
    return [usual] * 3 + [peak] * hours + [usual] * 3


def steps(study, method):
    return study.batteries[study.batteries["method"] == method]


def our_sites(study):
    return study.sites.query(f"method == 'ours' and step == {steps(study, 'ours')['step'].max()}")


@pytest.mark.parametrize("opendss", [False, True])
@pytest.mark.parametrize(
    ("hours", "units"),
    [(2, 5), (4, 8)],  # 10.7 kW needs 4.2 units of 2.56 kW; for four hours, 7.3 of 6.144 kWh at 96%
)
def test_ours_takes_the_fewest_units_that_carry_a_peak(tmp_path, opendss, hours, units):
    study = battery_study(one_line(tmp_path, peak_of(hours), opendss=opendss), jobs=1)
    before, after = steps(study, "ours").itertuples()
    assert before.shed_kwh == pytest.approx(hours * EXCESS_KW, rel=0.01)
    assert (after.units, after.violations, after.shed_kwh) == (units, 0, 0)
    assert our_sites(study)[["member", "duty"]].to_numpy().tolist() == [["far", "stay full"]]
    # On a flat tariff, batteries that follow prices have no reason to keep charge for the peak.
    loop = steps(study, "siting_loop")
    assert loop["units"].tolist() == [0, 1, 3, 5, 10]
    assert loop["infeasible_intervals"].min() == hours
    assert set(study.sites["member"]) == {"far"}


def test_payback_by_hand(tmp_path):
    study = battery_study(one_line(tmp_path, peak_of(2)), battery_price=500, lost_load_price=2, jobs=1)
    row, served_kwh = steps(study, "ours").iloc[-1], 2 * EXCESS_KW
    daily_gain = served_kwh * (0.40 - 0.30 / 0.96**2) * 24 / 8  # the period has eight hours
    assert row["cost"] == 5 * 10.24 * 500
    assert row["payback_years"] == pytest.approx(25_600 / (365 * daily_gain), rel=0.03)
    assert row["payback_with_lost_load_years"] == pytest.approx(
        25_600 / (365 * (daily_gain + 2 * served_kwh * 24 / 8)), rel=0.01
    )
    assert row["redispatch"] == pytest.approx(served_kwh * (0.30 * 1.02 / 0.96**2 - 0.30), rel=0.02)


def test_where_prices_mark_the_peak_batteries_trade_and_the_loop_stops(tmp_path):
    scenario = load_scenario(one_line(tmp_path, peak_of(2)))
    tariff = replace(scenario.tariff, import_price=np.array(peak_of(2, 100_000, 350_000)))
    study = battery_study(replace(scenario, tariff=tariff), jobs=1)
    assert steps(study, "siting_loop")[["units", "violations"]].to_numpy().tolist() == [
        [0, 2],
        [1, 2],
        [3, 2],
        [5, 0],
    ]
    assert our_sites(study)[["units", "duty"]].to_numpy().tolist() == [[5, "trade"]]


def test_batteries_that_stay_empty_take_what_would_be_curtailed(tmp_path):
    study = battery_study(one_line(tmp_path, [0] * 8, pv_kw=peak_of(2, usual=60)), jobs=1)
    before, after = steps(study, "ours").itertuples()
    assert before.curtailed_kwh == pytest.approx(2 * EXCESS_KW, rel=0.01)
    assert (after.units, after.violations, after.curtailed_kwh) == (5, 0, pytest.approx(0, abs=0.005))


def test_load_is_raised_in_whole_steps_until_the_grid_breaks(tmp_path):
    folder = one_line(tmp_path, [5, 25, 5])
    assert battery_study(folder, jobs=1).setup.load_factor == 3
    calm = battery_study(folder, load_factor=2, jobs=1)
    assert calm.batteries[["units", "violations"]].to_numpy().tolist() == [[0, 0], [0, 0]]
    calm.write(tmp_path / "out")
    assert "in\n0 of 3 intervals" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_fault_that_no_battery_mends_is_reported(tmp_path, capsys):
    folder = one_line(tmp_path / "in", [30] * 3)
    with (folder / "scenario.toml").open("a") as settings:
        settings.write("max_voltage_pu = 0.99\n")  # below the source's own
    assert main(["study", "batteries", str(folder), "--out", str(tmp_path / "out"), "--jobs", "1"]) == 0
    assert "ours stops short" in capsys.readouterr().err
    ours = pd.read_csv(tmp_path / "out" / "batteries.csv").query("method == 'ours'")
    assert ours[["units", "infeasible_intervals"]].to_numpy().tolist() == [[0, 3]]


def test_a_scenario_with_no_grid_is_refused():
    with pytest.raises(GridsettleError, match=r"has no \[grid\]"):
        battery_study(EXAMPLES / "three-homes", jobs=1)


def adopt(folder, sites):
    """Add the banks to the scenario's files, as docs/studies.md says."""
    banks = sites.assign(asset=sites["member"] + " " + sites["duty"], kind="battery")
    banks = banks[["asset", "member", "kind", "units", "value", "start_soc"]]
    pd.concat([pd.read_csv(folder / "assets.csv"), banks]).to_csv(folder / "assets.csv", index=False)
    settings = folder / "scenario.toml"
    if (sites["duty"] != "trade").any():
        settings.write_text(settings.read_text().replace("[market]", '[market]\nbattery_strategy = "fixed"'))


def fresh_voltages(master, members, p_kw, q_kvar):
    """Each row's lowest and highest voltage and highest loading, from OpenDSS on the original files."""
    import opendssdirect

    opendssdirect.Basic.AllowChangeDir(False)
    dss = opendssdirect.NewContext()
    dss.Text.Command(f'Redirect "{master}"')
    dss.Text.Command("Batchedit load..* enabled=no")
    dss.Text.Command("Set tolerance=1e-9 maxiterations=100")
    for index, (bus, phase) in enumerate(zip(members.bus, members.phase, strict=True)):
        dss.Text.Command(
            f"New Load.m{index} phases=1 bus1={bus}.{phase} kv=0.24 model=1 vminpu=0.5 vmaxpu=1.5"
        )
    found = []
    for row in zip(p_kw, q_kvar, strict=True):
        for index, (kw, kvar) in enumerate(zip(*row, strict=True)):
            dss.Text.Command(f"Load.m{index}.kw={-kw} kvar={-kvar}")
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        voltages = dss.Circuit.AllBusMagPu()
        found.append((min(voltages), max(voltages), max(dss.PDElements.AllPctNorm())))
    return np.array(found)


def test_on_the_european_feeder_ours_mends_all_with_fewer_units(shared_data, tmp_path):
    master, folder = shared_data / "feeders" / "LVTestCase" / "Master.dss", tmp_path / "feeder"
    init_scenario(folder, master, Options(load_scale=3))
    study = battery_study(folder, jobs=1)
    ours, loop = steps(study, "ours").iloc[-1], steps(study, "siting_loop").iloc[-1]
    assert "undervoltage" in set(study.violations.query("method == 'siting_loop' and step == 0")["kind"])
    assert (ours["violations"], ours["infeasible_intervals"], ours["shed_kwh"]) == (0, 0, 0)
    assert 0 < ours["units"] < loop["units"]

    adopt(folder, our_sites(study))
    scenario = load_scenario(folder)
    assets, banks = scenario.assets, scenario.assets.batteries
    power_kw = np.array([result.plan.clearing.power_kw for result in Period(scenario).results()])
    loads = assets.kind == Kind.LOAD
    assert -power_kw[:, loads] == pytest.approx(scenario.forecast_kw[:, loads], abs=1e-9)
    bank_kw = power_kw[:, banks.asset]
    soc = (
        banks.start_soc
        - np.cumsum(np.maximum(bank_kw / 0.96, bank_kw * 0.96), axis=0) / 4 / banks.capacity_kwh
    )
    assert soc.min() > 0.199 and soc.max() < 0.801 and (np.abs(bank_kw) <= banks.power_kw + 1e-9).all()

    owner = assets.member[:, None] == np.arange(len(scenario.members))
    secured, alone = (
        fresh_voltages(master, scenario.members, kw @ owner, kw * assets.q_ratio @ owner)
        for kw in (power_kw, power_kw * loads)
    )
    assert alone[:, 0].min() < 0.95
    assert (
        secured[:, 0].min() >= 0.95 - 1e-6
        and secured[:, 1].max() <= 1.05 + 1e-6
        and secured[:, 2].max() <= 100
    )
