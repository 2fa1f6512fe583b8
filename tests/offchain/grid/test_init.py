import shutil
from datetime import date

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridsettle.errors import GridsettleError
from gridsettle.grid.engines import open_engine
from gridsettle.model import Kind
from gridsettle.scenario import load_scenario
from gridsettle.sources import Options, example_names, init_scenario
from gridsettle_oracle.cli import main
from support.feeders import LANE, FreshFeeder
from support.grids import members_on, radial_grid
from support.paths import EXAMPLES


def column(scenario, asset):
    return scenario.forecast_kw[:, scenario.assets.name.index(asset)]


def flow_at(scenario, power_kw):
    """The power flow with every asset at this power and the batteries idle."""
    assets, engine = scenario.assets, open_engine(scenario.grid, scenario.members)
    p_kw = np.where(assets.kind == Kind.LOAD, -power_kw, power_kw)
    p, q = (np.bincount(assets.member, values)[None] for values in (p_kw, p_kw * assets.q_ratio))
    return engine, engine.solve(p, q)[0]


def made(folder, net, **options):
    pp.to_json(net, str(folder / "mine.json"))
    init_scenario(folder / "made", folder / "mine.json", Options(**options))
    return load_scenario(folder / "made")


def street():
    net = radial_grid(1, buses=6)
    pp.create_loads(net, range(1, 6), 0.004, 0.001, name=[f"house {i}" for i in range(1, 6)])
    pp.create_sgen(net, 1, 0.02, name="roof", type="PV", scaling=0.5)
    pp.create_storage(net, 2, 0.0, 0.02, sn_mva=0.005, soc_percent=30, min_e_mwh=0.002, name="cellar")
    return net


@pytest.mark.parametrize("name", example_names())
def test_examples_are_copied(tmp_path, name):
    assert main(["init", str(tmp_path / "a" / "b"), "--from", name]) == 0
    assert sorted(path.name for path in (tmp_path / "a" / "b").iterdir()) == sorted(
        path.name for path in (EXAMPLES / name).iterdir()
    )


def test_an_empty_folder_is_filled_but_nothing_is_overwritten(tmp_path, capsys):
    assert main(["init", str(tmp_path), "--from", "three-homes"]) == 0
    assert main(["init", str(tmp_path), "--from", "ieee14"]) == 2
    assert "is not an empty folder" in capsys.readouterr().err
    assert load_scenario(tmp_path).name == "Three homes"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["hamlet"], '"hamlet" is not a source'),
        (["absent.json"], "there is no such grid file"),
        (["three-homes", "--days", "2"], "takes no other option"),
        ([LANE / "Master.dss", "--pv-share", "40"], "from 0 to 1"),
        ([LANE / "Master.dss", "--pv-kw", "4"], "need --pv-share"),
        ([LANE / "Master.dss", "--days", "0"], "--days must be"),
        ([LANE / "Master.dss", "--load-scale", "1e9"], "more than can be settled"),
        ([EXAMPLES / "ieee14" / "grid.json"], "no load or generator that could become a member"),
    ],
)
def test_a_refusal_leaves_nothing(tmp_path, capsys, words, cause):
    assert main(["init", str(tmp_path / "a" / "b"), "--from", *map(str, words)]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_pandapower_file_keeps_its_power_flow(tmp_path, caplog):
    net = street()
    net.bus.loc[[3, 4, 5], "name"] = ["twin", "twin", "=1+1"]
    far, dead = pp.create_buses(net, 2, 0.4, name=[7, "dead"])
    pp.create_transformer(net, 6, far, "0.25 MVA 20/0.4 kV", name="second")
    pp.create_gen(net, far, 0.03, vm_pu=1.0, name="engine")
    pp.create_loads(net, [dead, 3, 3], [0.001, -0.002, 1.0], in_service=[True, True, False])
    scenario = made(tmp_path, net)
    members, assets = scenario.members, scenario.assets
    assert set(members.name) == {"bus 1+1", "b1", "b2", "bus 7", "twin", "twin (2)"}
    assert [members.area_names[area] for area in members.area].count("transformer") == 5
    assert members.area_names[members.area[members.name.index("bus 7")]] == "second"
    assert assets.kind[assets.name.index("engine")] == Kind.THERMAL
    battery = assets.batteries
    assert [*battery.power_kw, *battery.capacity_kwh, *battery.min_soc, *battery.start_soc] == [
        5,
        20,
        0.1,
        0.3,
    ]
    assert column(scenario, "roof")[[0, 48]] == pytest.approx([0, 10], abs=0.01)
    assert "isolated: load 5" in caplog.text and "no capacity: load 6" in caplog.text

    pp.runpp(net, numba=False)
    flow = flow_at(scenario, scenario.forecast_kw[48])[1]
    assert np.sort(flow.voltage_pu) == pytest.approx(np.sort(net.res_bus.vm_pu.dropna()), abs=1e-5)


def test_options_change_the_members(tmp_path):
    options = {"pv_share": 0.5, "pv_kw": 7, "load_scale": 1.5, "batteries": False}
    scenario = made(tmp_path, street(), start=date(2025, 6, 20), days=2, **options)
    assets = scenario.assets
    assert len(scenario.starts) == 192 and Kind.BATTERY not in assets.kind
    assert (column(scenario, "house 3") == 6).all()
    added = [name for name in assets.name if name.endswith(" pv")]
    assert len(added) == 2 and "b1 pv" not in added
    assert column(scenario, added[0]).max() == pytest.approx(7, abs=0.01)


def test_added_pv_is_seeded_and_grows_with_the_share(tmp_path):
    def chosen(name, **options):
        init_scenario(tmp_path / name, LANE / "Master.dss", Options(**options))
        return {asset for asset in load_scenario(tmp_path / name).assets.name if asset.endswith(" pv")}

    half = chosen("half", pv_share=0.5)
    assert half == chosen("again", pv_share=0.5) < chosen("all", pv_share=1)
    assert any(chosen(f"seed {seed}", pv_share=0.5, seed=seed) != half for seed in range(1, 5))


@pytest.mark.parametrize(("day", "count"), [(date(2016, 3, 27), 92), (date(2016, 10, 30), 100)])
def test_profiles_over_a_clock_change(tmp_path, day, count):
    times = pd.date_range(
        pd.Timestamp(day) - pd.Timedelta(days=1), periods=300, freq="15min", tz="Europe/Berlin"
    )
    net = street()
    net.load["profile"] = "H0"
    table = {"time": times.strftime("%d.%m.%Y %H:%M"), "H0_pload": np.arange(300) / 100, "H0_qload": 0.0}
    net["profiles"] = {"load": pd.DataFrame(table)}
    scenario = made(tmp_path, net, start=day)
    assert scenario.starts.tolist() == [time.timestamp() for time in times[96 : 96 + count]]
    assert column(scenario, "house 1") == pytest.approx(0.04 * np.arange(96, 96 + count))
    with pytest.raises(GridsettleError, match=r"lack some quarter-hours of --start .* --days 3"):
        init_scenario(tmp_path / "long", tmp_path / "mine.json", Options(start=day, days=3))


def test_an_opendss_feeder_becomes_a_scenario_that_stands_alone(tmp_path, caplog):
    shutil.copytree(LANE, tmp_path / "lane")
    init_scenario(tmp_path / "made", tmp_path / "lane" / "Master.dss")
    shutil.rmtree(tmp_path / "lane")
    scenario = load_scenario((tmp_path / "made").rename(tmp_path / "moved"))
    members, battery = scenario.members, scenario.assets.batteries
    assert members.name == ("barn phase 2", "end phase 1", "middle")
    assert members.phase.tolist() == [2, 1, 0] and members.area_names == ("Transformer.pole",)
    assert column(scenario, "cottage")[[0, 23, 24, 68, 95]].tolist() == [1, 1, 2, 4, 2]
    assert column(scenario, "roof").max() == 5
    assert [*battery.power_kw, *battery.capacity_kwh, *battery.min_soc, *battery.start_soc] == [
        3,
        10,
        0.1,
        0.4,
    ]
    assert "left as non-members" in caplog.text and "Load.welder" in caplog.text

    engine, flow = flow_at(scenario, scenario.forecast_kw.max(axis=0))
    saved = FreshFeeder(LANE / "Circuit.dss", members_on([])).solve([], [])[0]
    assert flow.voltage_pu == pytest.approx([saved[name] for name in engine.network.node_name], abs=1e-3)


def test_the_village_is_simbench_s_congested_day():
    village = load_scenario(EXAMPLES / "village")
    assert len(village.starts) == 96 and len(village.assets.batteries.asset) == 5
    assert "Open Database License" in village.credit
    assert np.abs(village.forecast_kw - village.actual_kw).max() > 10
    engine, flow = flow_at(village, village.actual_kw[13 * 4])
    assert engine.name == "power-grid-model"
    assert (round(flow.loading_percent.max()), round(flow.voltage_pu.max(), 3)) == (141, 1.059)
