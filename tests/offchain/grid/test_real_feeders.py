"""Whole periods on real and on bad grids. A fresh pandapower or OpenDSS run judges each final dispatch."""

import runpy
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridsettle.errors import GridsettleError
from gridsettle.grid.dso import Dso
from gridsettle.grid.engines import open_engine
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle.sources import Options, init_scenario
from gridsettle_oracle.cli import main
from support.feeders import LANE, FreshFeeder
from support.grids import empty_grid, meshed_grid
from support.paths import EXAMPLES, ROOT

RURAL = "1-LV-rural1--2-sw"


def made(folder, source, **options):
    init_scenario(folder / "made", source, Options(**options))
    return load_scenario(folder / "made")


def powers(scenario, dispatch_kw):
    assets = scenario.assets
    return np.bincount(assets.member, dispatch_kw), np.bincount(assets.member, dispatch_kw * assets.q_ratio)


def side_by_side(net, copies):
    """Unconnected copies of a grid, so that one power flow solves many intervals."""
    step = 1 + max(net[table].index.max() for table in ("bus", "line", "trafo"))
    many = empty_grid()
    for table in ("bus", "line", "trafo", "switch", "ext_grid", "load"):
        many[table] = pd.concat([net[table]] * copies)
        shift = np.repeat(step * np.arange(copies), len(net[table]))
        many[table].index = many[table].index + shift if table != "switch" else range(len(shift))
        for column in many[table].filter(regex="bus$|^element$"):
            many[table][column] = many[table][column] + shift
    assert net.sgen.empty and net.storage.empty and net.gen.empty
    return many, step


def pandapower_holds(scenario, net, dispatches):
    """For each dispatch, whether it is within the limits of the grid `net`."""
    many, step = side_by_side(net, len(dispatches))
    index = dict(zip(net.bus.name, net.bus.index, strict=True))
    buses = np.add.outer(step * np.arange(len(dispatches)), [index[bus] for bus in scenario.members.bus])
    p_mw, q_mvar = np.hstack([powers(scenario, dispatch_kw) for dispatch_kw in dispatches]) / 1000
    pp.create_sgens(many, buses.ravel(), p_mw, q_mvar)
    pp.runpp(many, numba=False)
    low, high = many.bus.get("min_vm_pu", 0.95), many.bus.get("max_vm_pu", 1.05)
    within = [
        many.res_bus.vm_pu.between(low - 1e-6, high + 1e-6),
        *(~(many[table].loading_percent > 100.001) for table in ("res_line", "res_trafo")),
    ]
    return pd.concat(within).groupby(lambda row: row // step).all().tolist()


def opendss_holds(scenario, dispatches):
    feeder, verdicts = FreshFeeder(scenario.grid.file, scenario.members), []
    for dispatch_kw in dispatches:
        voltage, loading = feeder.solve(*powers(scenario, dispatch_kw))
        live = [value for value in voltage.values() if value > 0]
        verdicts.append(
            0.95 - 1e-6 <= min(live) <= max(live) <= 1.05 + 1e-6 and max(loading.values()) <= 100.001
        )
    return verdicts


read_grid = cache(pp.from_json)


def holds(scenario, dispatches):
    if scenario.grid.file.suffix == ".dss":
        return opendss_holds(scenario, dispatches)
    return pandapower_holds(scenario, read_grid(str(scenario.grid.file)), dispatches)


def secured(period):
    """The plans of a period, once the fresh run agrees on where the DSO had to act and finds nothing left."""
    plans = [result.plan for result in period.results()]
    congested = [plan for plan in plans if plan.grid.violations_before]
    dispatches = [plan.clearing.power_kw for plan in plans] + [plan.unlimited_kw for plan in congested]
    assert holds(period.scenario, dispatches) == [True] * len(plans) + [False] * len(congested)
    assert all(plan.grid.feasible for plan in plans)
    return plans


def test_a_summer_week_in_the_village(tmp_path):
    period = Period(made(tmp_path, RURAL, start=date(2016, 7, 25), days=7))
    plans = secured(period)
    assert period.dso.engine.name == "power-grid-model" and len(plans) == 672
    assert max(plan.grid.before.loading_percent.max() for plan in plans) > 100
    assert sum(plan.grid.shed_kwh for plan in plans) == 0


def test_a_winter_week_in_the_village(tmp_path):
    period = Period(made(tmp_path, RURAL, start=date(2016, 1, 11), days=7))
    assert sum(plan.grid.shed_kwh for plan in secured(period)) == 0


def test_a_summer_day_at_medium_voltage(tmp_path):
    period = Period(made(tmp_path, "1-MV-rural--2-sw", start=date(2016, 7, 25), batteries=False))
    plans = secured(period)
    assert period.dso.engine.name == "power-grid-model"
    assert max(plan.grid.before.voltage_pu.max() for plan in plans) > 1.073


def test_a_day_with_single_phase_pv_on_the_european_feeder(tmp_path, shared_data):
    scenario = made(tmp_path, shared_data / "feeders" / "LVTestCase" / "Master.dss", pv_share=0.1)
    plans = secured(Period(scenario))
    assert len(scenario.members) == 55 and scenario.members.phase.all()
    assert max(plan.grid.before.voltage_pu.max() for plan in plans) > 1.06


def test_the_bundled_village_is_what_its_script_extracts(tmp_path):
    runpy.run_path(str(ROOT / "scripts" / "extract_village.py"))["main"](tmp_path)
    for path in tmp_path.iterdir():
        if path.name != "grid.json":  # which records pandapower's version
            assert path.read_bytes() == (EXAMPLES / "village" / path.name).read_bytes(), path.name


def test_simbench_refusals(tmp_path):
    with pytest.raises(GridsettleError, match=f'not a SimBench code \\(did you mean "{RURAL}"'):
        made(tmp_path, "1-LV-rural1-2-sw")
    with pytest.raises(GridsettleError, match="its profiles run from 2016-01-01 to 2016-12-31"):
        made(tmp_path, RURAL, start=date(2016, 12, 31), days=2)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    """Nine houses of 3 kW on a mesh, each with 25 kW of PV, at midnight, noon and in the evening."""
    folder, net = tmp_path_factory.mktemp("street"), meshed_grid(4)
    pp.create_loads(net, range(1, 10), 0.003, 0.001)
    pp.to_json(net, str(folder / "street.json"))
    return at(made(folder, folder / "street.json", pv_share=1, pv_kw=25), [0, 48, 88])


def on_grid(scenario, net, folder):
    pp.to_json(net, str(folder / "grid.json"))
    return replace(scenario, grid=replace(scenario.grid, file=folder / "grid.json"))


def at(scenario, rows):
    return replace(scenario, starts=scenario.starts[rows], forecast_kw=scenario.forecast_kw[rows])


@pytest.fixture(scope="module", params=["pandapower", "power-grid-model", "opendss"])
def sunny(request, tmp_path_factory, street):
    scenario = street
    if request.param == "opendss":
        scenario = at(
            made(tmp_path_factory.mktemp("lane"), LANE / "Master.dss", pv_share=1, pv_kw=40), [0, 48, 88]
        )
    return scenario, open_engine(replace(scenario.grid, engine=request.param), scenario.members)


def plans_under(policy, scenario, engine):
    rules = replace(scenario.grid, policy=policy)
    return [result.plan for result in Period(replace(scenario, grid=rules), Dso(engine, rules)).results()]


@pytest.mark.parametrize("policy", ["optimal", "tdf", "distance", "check"])
def test_every_policy_on_every_engine(sunny, policy):
    plans = plans_under(policy, *sunny)
    assert [bool(plan.grid.violations_before) for plan in plans] == [False, True, False]
    assert [plan.grid.feasible for plan in plans] == [True, policy != "check", True]
    assert holds(sunny[0], [plan.clearing.power_kw for plan in plans]) == [True, policy != "check", True]


@pytest.mark.parametrize("policy", ["optimal", "tdf", "check"])
def test_an_interval_that_diverges_leaves_the_others_alone(sunny, policy):
    scenario, engine = sunny
    forecast_kw = scenario.forecast_kw.copy()
    forecast_kw[1] = np.where(forecast_kw[0] > 0, 2000.0, 0.0)
    first, heavy, last = plans_under(policy, replace(scenario, forecast_kw=forecast_kw), engine)
    assert first.grid.feasible and last.grid.feasible and heavy.grid.before is None
    if policy == "check":
        assert not heavy.grid.feasible and "diverges" in heavy.grid.note
    else:
        assert heavy.grid.feasible and holds(scenario, [heavy.clearing.power_kw]) == [True]
        # The transformer carries 100 kW at most.
        assert heavy.grid.shed_kwh >= (forecast_kw[1].sum() - 110) / 4


def test_an_open_switch_and_a_line_out_of_service_carry_nothing(tmp_path, street):
    net = meshed_grid(4)
    pp.create_switch(net, net.line.to_bus[9], 9, "l", closed=False)
    net.line.loc[10, "in_service"] = False
    period = Period(on_grid(street, net, tmp_path))
    assert secured(period)[1].grid.violations_before
    assert not {"cable 9", "cable 10"} & set(period.dso.engine.network.branch_name)


def test_non_members_that_overload_the_grid_alone(tmp_path, street):
    """At noon the members' PV relieves the transformer. In the dark nothing can."""
    net = meshed_grid(4)
    pp.create_load(net, 0, 0.12)
    scenario = on_grid(street, net, tmp_path)
    night, noon, evening = results = list(Period(scenario).results())
    assert holds(scenario, [result.plan.clearing.power_kw for result in results]) == [False, True, False]
    assert noon.plan.grid.feasible
    for result in (night, evening):
        assert not result.plan.grid.feasible
        assert "even with every member switched off" in result.plan.grid.note
        assert result.bills.supplier.sum() < 0 and not result.bills.trades.any()


@pytest.mark.parametrize(("bus", "cause"), [("shed", "is isolated"), ("attic", "is not in this grid")])
def test_a_misplaced_member_stops_the_run_before_it_writes(tmp_path, capsys, bus, cause):
    made(tmp_path, LANE / "Master.dss")
    members = tmp_path / "made" / "members.csv"
    members.write_text(members.read_text().replace("middle,middle", f"middle,{bus}"))
    assert main(["clear", str(tmp_path / "made"), "--out", str(tmp_path / "out")]) == 2
    assert f'member "middle" is on bus "{bus}", which {cause}' in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
