import csv
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from gridsettle.grid.dso import Dso
from gridsettle.inputs import Inputs
from gridsettle.interval import plan_interval, replan
from gridsettle.market.designs import DESIGNS
from gridsettle.market.types import Limits
from gridsettle.model import GridRules, Kind
from gridsettle.period import Period
from gridsettle.published import decode, encode
from gridsettle.scenario import load_scenario
from support.grids import empty_grid, engine_on, fresh_power_flow, members_on, meshed_grid, radial_grid
from support.markets import make_bids, make_market
from support.paths import EXAMPLES, EXPECTED


def within_limits(net, buses, plan):
    bids, power_kw = plan.inputs.bids, plan.clearing.power_kw
    solved = fresh_power_flow(net, np.array(buses)[bids.member], power_kw, power_kw * bids.q_ratio)
    loading = np.concatenate([solved.res_line.loading_percent, solved.res_trafo.loading_percent])
    return loading.max() <= 100 + 1e-4 and solved.res_bus.vm_pu.between(0.95 - 1e-6, 1.05 + 1e-6).all()


def planner(net, buses, folder):
    engine = engine_on(net, members_on(buses), folder, engine="power-grid-model")

    def plan(policy, bids, cap=10**6, **market):
        size = len(buses)
        everyone = np.ones(size, dtype=bool)
        inputs = Inputs(0, tuple(buses), everyone, 0 * everyone, 0, (1,), make_market(size, **market), bids)
        return plan_interval(replace(inputs, redispatch_cap=cap), Dso(engine, GridRules(folder, policy)))

    return plan


def one_cable(amperes=100.0, km=0.001):
    """A stiff 0.4 kV source and one cable to bus `end`. At 100 A it carries √3 · 400 · 100 = 69.28 kW."""
    net = empty_grid()
    pp.create_buses(net, 2, 0.4, name=["source", "end"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, km, 0.2, 0.08, 0.0, amperes / 1000, name="cable")
    return net


@pytest.fixture(scope="module")
def ieee14():
    scenario = load_scenario(EXAMPLES / "ieee14")
    with (EXPECTED / "ieee14" / "welfare.csv").open() as file:
        expected = list(csv.DictReader(file))
    engine, net = Period(scenario).dso.engine, pp.from_json(str(scenario.grid.file))

    def day(policy):
        period = Period(scenario, Dso(engine, replace(scenario.grid, policy=policy)))
        plans = [result.plan for result in period.results()]
        assert [plan.grid.feasible for plan in plans] == [
            within_limits(net, scenario.members.bus, p) for p in plans
        ]
        return list(zip(plans, expected, strict=True))

    return day


def test_check_reports_and_leaves_the_market_alone(ieee14):
    day = ieee14("check")
    for plan, expected in day:
        assert plan.clearing.welfare == pytest.approx(float(expected["without_grid"]), abs=0.02)
        assert plan.grid.feasible == (expected["best_on_grid"] == expected["without_grid"])


def test_tdf_holds_the_14_bus_day_and_sheds_only_where_it_must(ieee14):
    for plan, expected in ieee14("tdf"):
        assert plan.grid.feasible
        least_kwh = float(expected["least_shed_kwh"])
        assert plan.grid.shed_kwh >= least_kwh and (plan.grid.shed_kwh > 0) == (least_kwh > 0)


def test_optimal_reaches_the_nonlinear_optimum_of_the_14_bus_day(ieee14):
    day = ieee14("optimal")
    for plan, expected in day:
        assert plan.grid.feasible
        assert plan.grid.shed_kwh == pytest.approx(float(expected["least_shed_kwh"]), rel=0.05)
        if expected["best_on_grid"]:
            assert 0.995 <= plan.clearing.welfare / float(expected["best_on_grid"]) <= 1.0001
    assert np.mean([len(plan.grid.rounds) for plan, _ in day]) <= 6


def random_day(rng, size):
    """A home on each bus, with a load and perhaps PV or an engine, in sun or on a cold evening."""
    sun, cold = [(1.0, 0.3), (0.6, 0.6), (0.0, 1.0)][rng.integers(3)]
    rows = []
    for member in range(size):
        load_kw = cold * rng.uniform(2, 24)
        rows.append((member, -load_kw, -load_kw * rng.choice([1, 1, 0.6]), rng.choice([0, 0.004]), 0.45))
        if rng.random() < 0.7:
            rows.append((member, 0, sun * rng.uniform(5, 50), 0, 0))
        elif rng.random() < 0.5:
            rows.append((member, 0, rng.uniform(5, 20), rng.uniform(0, 0.01), rng.uniform(0.1, 0.5)))
    return make_bids(*rows, q_ratio=0.2)


@pytest.mark.parametrize("grid", [radial_grid, meshed_grid])
@pytest.mark.parametrize("seed", range(6))
def test_optimal_is_feasible_and_no_worse_than_tdf_on_random_grids(grid, seed, tmp_path):
    rng = np.random.default_rng(seed)
    net, buses = grid(seed), [f"b{index}" for index in range(10)]
    plan = planner(net, buses, tmp_path)
    congested = 0
    for _ in range(5):
        bids = random_day(rng, 10)
        tdf, optimal = plan("tdf", bids), plan("optimal", bids)
        congested += bool(tdf.grid.violations_before)
        for found in (tdf, optimal):
            assert found.grid.feasible and within_limits(net, buses, found)
        assert optimal.grid.shed_kwh <= tdf.grid.shed_kwh
        if not tdf.grid.shed_kwh:
            assert optimal.clearing.welfare >= tdf.clearing.welfare - 0.001 * abs(tdf.clearing.welfare)
    assert congested


@pytest.mark.parametrize("policy", ["tdf", "optimal", "distance"])
def test_every_design_holds_the_grid_and_follows_from_its_published_inputs(policy, tmp_path):
    net, buses = meshed_grid(1), [f"b{index}" for index in range(10)]
    plan = planner(net, buses, tmp_path)
    rows = [(member, 0, 10 + 5 * member, 0, 0) for member in range(0, 10, 2)]
    rows += [(member, -4, -2, 0.01, 0.4) for member in range(10)]
    for design in DESIGNS:
        found = plan(policy, make_bids(*rows), design=design, community=np.arange(10) % 3, grid_fee=10_000)
        assert found.grid.violations_before and within_limits(net, buses, found)
        again = replan(decode(encode(found.inputs)))
        assert encode(again.inputs) == encode(found.inputs)
        assert repr(again.schedule) == repr(found.schedule)


def test_equal_bids_with_equal_effect_are_cut_pro_rata(tmp_path):
    plan = planner(one_cable(), ["end"] * 3, tmp_path)
    found = plan("optimal", make_bids((0, 0, 60, 0, 0), (1, 0, 30, 0, 0), (2, 0, 10, 0, 0)))
    assert found.clearing.power_kw == pytest.approx(np.array([60, 30, 10]) * 0.6928, rel=1e-3)
    assert not len(found.schedule.redispatch)


def test_neighbours_behind_one_transformer_share_its_cut(tmp_path):
    net = radial_grid(0, buses=4)
    net.line.length_km, net.line.max_i_ka, net.ext_grid.vm_pu = 0.01, 1.0, 1.0
    plan = planner(net, ["b0", "b1", "b2", "b3"], tmp_path)
    power_kw = plan("optimal", make_bids(*((member, 0, 40, 0, 0) for member in range(4)))).clearing.power_kw
    assert power_kw == pytest.approx([power_kw[0]] * 4, rel=1e-3) and 24 < power_kw[0] < 27


def test_the_dso_pays_the_loss_of_an_engine_that_it_forces_on(tmp_path):
    # 80 kW of load behind 69.28 kW of cable: the engine gives 10.72 kW at 0.50, and the market pays 0.30.
    plan = planner(one_cable(), ["end"] * 2, tmp_path)
    bids = make_bids((0, -80, -80, 0, 1.0), (1, 0, 20, 0, 0.5))
    found = plan("optimal", bids)
    orders = found.schedule.redispatch
    assert found.grid.shed_kwh == 0 and orders.member.tolist() == [1]
    assert orders.energy_wh[0] == pytest.approx(10_720, abs=30)
    assert orders.price[0] == pytest.approx(200_000, abs=20)
    assert plan("optimal", bids, cap=150_000).schedule.redispatch.price.tolist() == [150_000]


@pytest.mark.parametrize("policy", ["tdf", "optimal"])
def test_a_battery_takes_up_surplus_before_pv_is_cut(policy, tmp_path):
    plan = planner(one_cable(), ["end"] * 2, tmp_path)
    found = plan(policy, make_bids((0, 0, 80, 0, 0), (1, -20, 20, 0, 0.02)))
    assert found.unlimited_kw.tolist() == [80, 20]
    assert found.clearing.power_kw[0] == 80 and -13 < found.clearing.power_kw[1] < -10.7
    assert found.schedule.redispatch.price[0] == pytest.approx(30_000, abs=5)  # it buys at 0.05 and bid 0.02


@pytest.mark.parametrize("policy", ["tdf", "optimal"])
def test_flexible_load_gives_way_before_any_is_shed(policy, tmp_path):
    plan = planner(one_cable(), ["end"] * 2, tmp_path)
    found = plan(policy, make_bids((0, -60, -60, 0, 0.4), (1, -30, -5, 0, 0.9)))
    assert found.grid.feasible and found.grid.shed_kwh == 0 and found.clearing.power_kw[0] == -60


def test_shedding_is_the_least_that_the_cable_needs(tmp_path):
    found = planner(one_cable(), ["end"] * 2, tmp_path)(
        "optimal", make_bids((0, -60, -60, 0, 1), (1, -30, -30, 0, 1))
    )
    assert found.grid.shed_kwh == pytest.approx(90 - 69.28, abs=0.03)
    assert found.clearing.power_kw[0] == pytest.approx(2 * found.clearing.power_kw[1], rel=1e-3)


@pytest.mark.parametrize("policy", ["tdf", "optimal"])
def test_a_dispatch_that_collapses_the_voltage_is_brought_back(policy, tmp_path):
    # 0.2 Ω carries at most 400² / (4 · 0.2) = 200 kW, and 400² · 0.95 · 0.05 / 0.2 = 38 kW at 0.95 p.u.
    found = planner(one_cable(1000, km=1), ["end"], tmp_path)(policy, make_bids((0, -900, -900, 0, 1)))
    assert found.grid.before is None and found.grid.feasible
    assert -38.1 < found.clearing.power_kw[0] < (-37.5 if policy == "optimal" else -25)


@pytest.mark.parametrize("policy", ["tdf", "optimal"])
def test_a_grid_that_others_overload_settles_with_no_local_trades(policy, tmp_path):
    net = one_cable()
    pp.create_load(net, 1, 0.1)
    found = planner(net, ["end"] * 2, tmp_path)(policy, make_bids((0, 0, 5, 0, 0), (1, -3, -3, 0, 1)))
    assert not found.grid.feasible and not len(found.schedule.trades) and found.grid.shed_kwh == 0
    assert "overload at cable even with every member switched off" in found.grid.note
    assert found.schedule.scheduled_wh.tolist() == [5000, -3000]


def test_optimal_sheds_no_more_when_it_starts_far_beyond_the_limits():
    # More wind only widens the bids, so the least shedding of the 14-bus evening cannot grow.
    scenario = load_scenario(EXAMPLES / "ieee14")
    forecast_kw = scenario.forecast_kw * np.where(scenario.assets.kind == Kind.WIND, 8, 1)
    period = Period(replace(scenario, forecast_kw=forecast_kw, grid=replace(scenario.grid, policy="optimal")))
    for hour, least_kwh in ((6, 0), (18, 2321), (19, 12125), (23, 0)):
        outcome = plan_interval(period.inputs(hour), period.dso).grid
        assert outcome.feasible and not outcome.note and outcome.shed_kwh <= 1.05 * least_kwh


def test_a_price_rule_does_not_add_to_what_the_dso_pays(tmp_path):
    # At the mid price of 0.175 the battery that is made to charge would lose 0.155 a kWh, not 0.03.
    plan = planner(one_cable(), ["end"] * 2, tmp_path)
    found = plan("optimal", make_bids((0, 0, 80, 0, 0), (1, -20, 20, 0, 0.02)), price_rule="mid")
    assert found.clearing.price == 50_000
    assert found.schedule.redispatch.price[0] == pytest.approx(30_000, abs=5)


@pytest.mark.parametrize(
    ("cost", "load_kw", "market", "energy_wh", "paid"),
    [
        # Behind 5 kW of connection the engine must give 45 kW anyway, and the cable asks for 2 more.
        (0.5, (50, 66.28), {"connection_kw": np.array([5, np.inf])}, 2000, 2 * 0.2),
        # Its first 10 kW beat the import price at home, and the next 5 are exported at 0.05.
        (0.2, (10, 74.28), {"design": "feed_in"}, 5000, 5 * 0.15),
        (0.5, (10, 74.28), {"design": "feed_in"}, 15_000, 10 * 0.2 + 5 * 0.45),
    ],
)
def test_the_dso_pays_only_the_loss_that_it_causes(cost, load_kw, market, energy_wh, paid, tmp_path):
    own, other = load_kw
    bids = make_bids((0, 0, 60, 0, cost), (0, -own, -own, 0, 1), (1, -other, -other, 0, 1))
    orders = planner(one_cable(), ["end"] * 2, tmp_path)("optimal", bids, **market).schedule.redispatch
    assert orders.energy_wh.tolist() == pytest.approx([energy_wh], abs=30)
    assert orders.energy_wh[0] * orders.price[0] / 1e9 == pytest.approx(paid, abs=0.01)


def test_redispatch_stays_within_the_span_of_the_meter():
    # The engine takes the place of the member's own PV: 45 kWh are forced, behind 5 kW of connection.
    bids = make_bids((0, 0, 60, 0, 0.5), (0, 0, 50, 0, 0), (0, -50, -50, 0, 1))
    market, one = make_market(1, connection_kw=np.array([5.0])), np.ones(1, dtype=bool)
    limits = Limits(np.array([45.0, 0, -50]), bids.max_kw)
    orders = replan(Inputs(0, ("m",), one, 0 * one, 0, (1,), market, bids, limits, 10**6)).schedule.redispatch
    assert orders.energy_wh.tolist() == [10_000]


def test_tdf_goes_on_to_pv_when_a_battery_has_filled_its_connection(tmp_path):
    bids = make_bids((0, 0, 80, 0, 0), (1, -20, 20, 0, 0.02))
    found = planner(one_cable(), ["end"] * 2, tmp_path)("tdf", bids, connection_kw=np.array([np.inf, 3]))
    assert found.grid.feasible and found.clearing.clipped == ()
    assert found.clearing.power_kw[1] == pytest.approx(-3) and 68 < found.clearing.power_kw[0] < 72.3


def test_tdf_releases_a_battery_that_ends_up_overloading_the_grid_itself(tmp_path):
    # The battery is made to discharge for the main cable. That overloads its own spur of 6.93 kW.
    net = one_cable()
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 0.4, name="spur"), 0.001, 0.2, 0.08, 0.0, 0.01)
    bids = make_bids((0, -200, -200, 0, 1), (1, -20, 20, 0, 0.9))
    found = planner(net, ["end", "spur"], tmp_path)("tdf", bids)
    assert found.grid.feasible and 0 < found.clearing.power_kw[1] < 6.93


def test_an_engine_keeps_running_when_load_behind_its_full_connection_is_shed(tmp_path):
    # The connection leaves the load 80 + 10 kW, and the cable 69.28 + 10.
    bids = make_bids((0, -100, -100, 0, 1), (0, 0, 10, 0, 0.5))
    found = planner(one_cable(), ["end"], tmp_path)("optimal", bids, connection_kw=np.array([80.0]))
    assert found.clearing.power_kw == pytest.approx([-79.28, 10], abs=0.03)
    assert found.grid.shed_kwh == pytest.approx(10.72, abs=0.03)
