import numpy as np
import pandapower as pp
import pytest

from gridsettle.errors import InputError, SolverError
from gridsettle.grid.engines import open_engine
from gridsettle.model import GridRules
from support.derivatives import assert_matches_finite_differences
from support.grids import empty_grid, engine_on, fresh_power_flow, members_on, meshed_grid, radial_grid
from support.paths import EXAMPLES

ENGINES = ["pandapower", "power-grid-model"]
BUSES = ["b2", "b5", "b5", "b9"]
P_KW, Q_KVAR = np.array([30.0, -12.0, 4.0, 21.0]), np.array([-3.0, -5.0, 0.0, 2.0])


def mixed_grid():
    """A mesh with most of what pandapower offers, some of it open or out of service."""
    net = meshed_grid(4)
    mv, side, tertiary, twin, far, dead = 10, *range(11, 16)
    pp.create_buses(net, 5, [0.4, 10, 0.4, 0.4, 0.4], name=["side", "tertiary", "twin", "far", "dead"])
    pp.create_transformer3w_from_parameters(
        net, mv, tertiary, side, 20, 10, 0.4, 0.2, 0.1, 0.1, 6, 6, 6, 1, 1, 1, 0.3, 0.2, name="three"
    )
    pp.create_switch(net, 9, twin, "b")
    pp.create_switch(net, twin, far, "b", z_ohm=0.02, in_ka=0.1, name="breaker")
    pp.create_switch(net, far, dead, "b", closed=False)
    pp.create_switch(net, net.line.to_bus[9], 9, "l", closed=False)
    net.line.loc[10, "in_service"] = False
    net.line.loc[0, ["parallel", "df"]] = 2, 0.8
    net.trafo[["tap_side", "tap_changer_type"]] = "hv", "Ratio"
    net.trafo[["tap_neutral", "tap_step_percent", "tap_pos"]] = 0.0, 2.5, -1.0
    pp.create_loads(net, [far, tertiary, dead], 0.01, 0.002, scaling=0.5)
    pp.create_load(net, 3, 5.0, in_service=False)
    pp.create_sgen(net, 4, 0.004)
    pp.create_shunt(net, 6, -0.005, 0.001)
    pp.create_ward(net, 7, 0.001, 0.001, 0.002, 0.0)
    return net


def solve_one(engine, p_kw=P_KW, q_kvar=Q_KVAR):
    return engine.solve(p_kw[None], q_kvar[None])[0]


def assert_matches(engine, flow, net):
    voltage = dict(zip(engine.network.node_name, flow.voltage_pu, strict=True))
    loading = dict(zip(engine.network.branch_name, flow.loading_percent, strict=True))
    sent = dict(zip(engine.network.branch_name, flow.from_kw, strict=True))
    for name, expected in zip(net.bus.name, net.res_bus.vm_pu, strict=True):
        if name not in ("twin", "dead"):
            assert voltage[name] == pytest.approx(expected, abs=1e-6)
    for table, power in (("line", "p_from_mw"), ("trafo", "p_hv_mw")):
        for name, (_, result) in zip(net[table].name, net[f"res_{table}"].iterrows(), strict=True):
            if name in loading:
                assert loading[name] == pytest.approx(result.loading_percent, abs=1e-3)
                assert sent[name] == pytest.approx(1000 * result[power], abs=1e-3)
    return loading


@pytest.fixture(scope="module", params=ENGINES)
def mixed(request, tmp_path_factory):
    net, buses = mixed_grid(), ["b2", "side", "far", "b9"]
    return (
        net,
        buses,
        engine_on(net, members_on(buses), tmp_path_factory.mktemp("grid"), engine=request.param),
    )


def test_every_element_agrees_with_a_fresh_power_flow(mixed):
    net, buses, engine = mixed
    flow, fresh = solve_one(engine), fresh_power_flow(net, buses, P_KW, Q_KVAR)
    loading = assert_matches(engine, flow, fresh)
    assert set(net.line.name) - set(loading) == {"cable 9", "cable 10"}
    windings = [loading[f"three ({side})"] for side in ("hv", "mv", "lv")]
    assert max(windings) == pytest.approx(fresh.res_trafo3w.loading_percent[0], abs=1e-3)
    assert loading["breaker"] == pytest.approx(fresh.res_switch.loading_percent[1], abs=1e-3)
    assert flow.losses_kw == pytest.approx(-1000 * fresh.res_bus.p_mw.sum(), abs=1e-3)
    assert [engine.network.bus_name[bus] for bus in engine.network.member_bus] == buses
    assert [engine.network.bus_name[bus] for bus in engine.network.source_bus] == ["mv"]


def test_sensitivities_match_finite_differences(mixed):
    assert_matches_finite_differences(mixed[2], P_KW, Q_KVAR)


def test_a_diverging_case_leaves_the_others_as_they_are(mixed):
    engine = mixed[2]
    p_kw = np.array([P_KW, -1000 * np.abs(P_KW), P_KW * np.nan, P_KW])
    first, diverged, undefined, last = engine.solve(p_kw, np.tile(Q_KVAR, (4, 1)))
    assert diverged is None and undefined is None
    assert first.voltage_pu.tolist() == last.voltage_pu.tolist() == solve_one(engine).voltage_pu.tolist()
    with pytest.raises(SolverError, match="diverges"):
        engine.sensitivity(p_kw[1], Q_KVAR, np.array([0]), np.array([0]))


def test_nothing_asked_gives_nothing(mixed):
    nothing = np.array([], dtype=np.int64)
    assert mixed[2].solve(np.zeros((0, 4)), np.zeros((0, 4))) == []
    assert mixed[2].sensitivity(P_KW, Q_KVAR, nothing, nothing).per_kw.shape == (0, 4)


def test_two_buses_by_hand(tmp_path):
    # V·(V − 400 V) = 0.1 Ω · 41 kW gives 410 V, so 100 A·√3 flow and 1 kW is lost.
    net = empty_grid()
    pp.create_buses(net, 2, 0.4, name=[1, 2])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.1, 1e-6, 0, 0.1)
    flow = solve_one(engine_on(net, members_on(["2"]), tmp_path), np.array([41.0]), np.zeros(1))
    assert flow.voltage_pu == pytest.approx([1, 1.025])
    assert flow.loading_percent == pytest.approx([100 / np.sqrt(3)])
    assert (flow.from_kw[0], flow.to_kw[0], flow.losses_kw) == pytest.approx((-40, 41, 1))


def test_a_tap_that_pandapower_ignores_is_ignored_by_the_fast_engine(tmp_path, caplog):
    net = radial_grid(2)
    net.trafo["tap_side"] = "hv"
    net.trafo[["tap_neutral", "tap_step_percent", "tap_pos"]] = 0.0, 2.5, 1.0
    engine = engine_on(net, members_on(BUSES), tmp_path)
    assert engine.name == "power-grid-model" and not caplog.records
    assert_matches(engine, solve_one(engine), fresh_power_flow(net, BUSES, P_KW, Q_KVAR))


def test_the_fast_engine_takes_the_fourteen_buses():
    assert open_engine(GridRules(EXAMPLES / "ieee14" / "grid.json"), members_on("238")).name == ENGINES[1]


def test_a_voltage_controller_falls_back_and_says_so(tmp_path, caplog):
    net = radial_grid(3)
    pp.create_gen(net, 4, 0.005, vm_pu=1.01)
    engine = engine_on(net, members_on(BUSES), tmp_path)
    assert engine.name == "pandapower"
    assert len(caplog.messages) == 1 and "control a voltage" in caplog.text
    assert_matches(engine, solve_one(engine), fresh_power_flow(net, BUSES, P_KW, Q_KVAR))
    assert_matches_finite_differences(engine, P_KW, Q_KVAR)


def test_a_difference_between_the_engines_falls_back_or_is_refused(tmp_path, caplog):
    net = radial_grid(3)
    pp.create_load(net, 7, 0.02, const_z_p_percent=100)
    assert engine_on(net, members_on(BUSES), tmp_path).name == "pandapower"
    assert "the two differ on this grid by" in caplog.text
    with pytest.raises(InputError, match="power-grid-model cannot be used, as the two differ"):
        engine_on(net, members_on(BUSES), tmp_path, engine="power-grid-model")


def test_a_grid_that_diverges_without_its_members_still_opens(tmp_path):
    net = radial_grid(3)
    pp.create_load(net, 9, 2.0)
    engine = engine_on(net, members_on(["b9"]), tmp_path)
    idle, balanced = engine.solve(np.array([[0.0], [2000.0]]), np.zeros((2, 1)))
    assert idle is None and balanced.loading_percent.max() < 1


def test_limits_come_from_the_scenario_then_the_file_then_the_defaults(tmp_path):
    net = radial_grid(1, buses=2)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0.9, 0.0, np.nan], [1.1, 2.0, np.nan]
    net.line["max_loading_percent"] = 80.0
    network = engine_on(net, members_on(["b1"]), tmp_path, engine="pandapower").network
    assert network.min_voltage_pu.tolist() == [0.9, 0.95, 0.95]
    assert network.max_voltage_pu.tolist() == [1.1, 1.05, 1.05]
    assert network.max_loading_percent.tolist() == [80, 100]
    net.line["max_i_ka"] = np.nan
    rules = {"max_voltage_pu": 1.03, "max_loading_percent": 70, "engine": "pandapower"}
    network = engine_on(net, members_on(["b1"]), tmp_path, **rules).network
    assert network.max_voltage_pu.tolist() == [1.03] * 3
    assert network.max_loading_percent.tolist() == [np.inf, 70]
