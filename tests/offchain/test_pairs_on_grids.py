"""Pair costs and reserve under every grid policy, judged by a fresh pandapower flow."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

from gridsettle.grid.distance import STALLED
from gridsettle.grid.dso import Dso
from gridsettle.grid.paths import paths_of
from gridsettle.inputs import Inputs
from gridsettle.interval import plan_interval, replan
from gridsettle.market.types import PairCosts
from gridsettle.model import GridRules
from gridsettle.published import decode, encode
from support.grids import empty_grid, engine_on, fresh_power_flow, members_on, meshed_grid, radial_grid
from support.markets import make_market
from support.pair_costs import assert_sound, random_preferences, rows_of
from support.reserves import bids_and_reserve, load, random_assets, thermal, wind

ACTING = ["optimal", "tdf", "distance"]


class Site:
    def __init__(self, net, buses, folder):
        self.net, self.buses, self.size = net, buses, len(buses)
        self.engine = engine_on(net, members_on(buses), folder)

    def plan(self, policy, assets, with_reserve=True, **changes):
        bids, reserve = bids_and_reserve(*assets)
        inputs = Inputs(
            start=0,
            members=members_on(self.buses).name,
            active=np.ones(self.size, dtype=bool),
            area=np.zeros(self.size, dtype=np.int64),
            q=0,
            a=(1,),
            market=make_market(self.size, **changes),
            bids=bids,
            reserve=reserve if with_reserve else None,
        )
        plan = plan_interval(inputs, Dso(self.engine, GridRules(Path("grid.json"), policy)))
        again = replan(decode(encode(plan.inputs))).schedule
        assert rows_of(again.trades) == rows_of(plan.schedule.trades)
        assert rows_of(again.reserve) == rows_of(plan.schedule.reserve)
        return plan

    def holds(self, plan, called=False):
        """Whether the grid carries the schedule, or the schedule with every contract called in full."""
        net_wh, contracts = plan.schedule.scheduled_wh.astype(float), plan.schedule.reserve
        if called:
            net_wh += np.bincount(contracts.seller, contracts.energy_wh, self.size)
            net_wh -= np.bincount(contracts.buyer, contracts.energy_wh, self.size)
        net = fresh_power_flow(self.net, self.buses, net_wh / 1000, np.zeros(self.size))
        loading = np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent]
        return loading.max() <= 100.02 and (net.res_bus.vm_pu - 1).abs().max() <= 0.05002  # whole Wh


@pytest.fixture(scope="module", params=[radial_grid, meshed_grid])
def village(request, tmp_path_factory):
    return Site(request.param(1), [f"b{bus}" for bus in range(10)], tmp_path_factory.mktemp("village"))


@pytest.fixture(scope="module")
def spur(tmp_path_factory):
    """Members 0 and 1 at the source, and 2 and 3 at the end of a 2 km line that carries about 1,000 kW."""
    net = empty_grid()
    pp.create_buses(net, 2, 20.0, name=["town", "end"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 2.0, 0.2, 0.1, 0.0, 1 / (20 * 3**0.5), name="spur")
    return Site(net, ["town", "town", "end", "end"], tmp_path_factory.mktemp("spur"))


@pytest.mark.parametrize("policy", ACTING)
@pytest.mark.parametrize(("seed", "design"), [(0, "p2p"), (1, "community"), (2, "hybrid")])
def test_preferences_and_reserve_under_each_policy(village, policy, seed, design):
    rng = np.random.default_rng(seed)
    costs = PairCosts(0.02, paths_of(village.engine.network), random_preferences(rng, 10, 4))
    assets = [*random_assets(rng, 10, kw=16), wind(9, 120, 0.5)]
    plan = village.plan(policy, assets, pair_costs=costs, design=design, community=np.arange(10) % 2)
    assert plan.grid.violations_before and plan.grid.feasible
    assert len(plan.schedule.reserve)
    assert village.holds(plan) and village.holds(plan, called=True)
    assert_sound(plan.inputs.market, plan.inputs.bids.within(plan.inputs.limits), plan.clearing)


@pytest.mark.parametrize("policy", ACTING)
def test_reserve_behind_a_weak_line_is_limited_and_a_dearer_seller_steps_in(spur, policy):
    plan = spur.plan(
        policy, [wind(0, 3000, 0.5), thermal(1, 2000, 0.02), thermal(2, 2000, 0.01), thermal(3, 2000, 0.015)]
    )
    assert spur.holds(plan, called=True)
    assert 990 < plan.reserve.sold_kw[2] + plan.reserve.sold_kw[3] < 1002
    assert not plan.reserve.unmet_kw.any()
    assert "limited" in plan.reserve.note


def test_a_plant_whose_failure_would_overload_the_line_is_limited_and_not_its_sellers(spur):
    plan = spur.plan("tdf", [wind(0, 400, 1), thermal(1, 3000, 0.01), wind(2, 1500, 1), load(3, 1400)])
    assert spur.holds(plan, called=True)
    assert plan.reserve.unmet_kw[0] == 0
    assert 399 < plan.reserve.unmet_kw[2] < 410


def test_check_only_reports(spur):
    plan = spur.plan("check", [wind(0, 3000, 0.5), thermal(1, 2000, 0.02), thermal(2, 2000, 0.01)])
    assert not spur.holds(plan, called=True)
    assert plan.reserve.sold_kw == pytest.approx([0, 0, 1500])
    assert plan.reserve.note == "with all reserve called, there is an overload at spur"


def test_reserve_that_the_grid_carries_is_left_alone(spur):
    plan = spur.plan("optimal", [wind(0, 1000, 0.5), thermal(2, 2000, 0.01)])
    assert np.isinf(plan.inputs.reserve.max_kw).all() and not plan.reserve.note


def test_reserve_under_which_the_power_flow_diverges_is_limited(spur):
    plan = spur.plan("tdf", [wind(0, 2e6, 1), thermal(2, 2e6, 0.01)])
    assert spur.holds(plan, called=True)
    assert 900 < plan.reserve.sold_kw[1] < 1002


def test_distance_raises_its_costs_until_the_nearer_plant_is_cheaper(spur):
    far, near = thermal(0, 2000, np.nan, b=0.100), thermal(2, 2000, np.nan, b=0.117)
    plan = spur.plan("distance", [far, near, load(3, 1500)], with_reserve=False)
    # round × 2 km × 2.5 per MWh first tops the 17 per MWh between the plants in round 4.
    assert [each.policy for each in plan.grid.rounds] == ["market", "distance", "distance", "distance"]
    assert [each.welfare for each in plan.grid.rounds] == pytest.approx([450, 450, 450, 424.5])
    assert [each.losses_kw for each in plan.grid.rounds] == pytest.approx([2.26] * 3 + [0], abs=0.01)
    assert rows_of(plan.schedule.trades) == [(2, 3, 1_500_000, 117_000)]
    assert spur.holds(plan) and plan.inputs.limits is None and not plan.grid.note


def test_distance_spares_a_trade_against_the_overload(spur):
    assets = [
        thermal(0, 2000, np.nan, b=0.100),
        load(1, 50),
        thermal(2, 2000, np.nan, b=0.107),
        load(3, 1500),
    ]
    costs = spur.plan("distance", assets, with_reserve=False).inputs.market.pair_costs
    assert (costs.feeding_seller.tolist(), costs.feeding_buyer.tolist()) == ([0], [3])


@pytest.mark.parametrize("demand_kw", [0, 100])
def test_distance_hands_an_export_over_to_tdf_and_says_so(spur, demand_kw):
    assets = [load(0, demand_kw), wind(2, 1300, 0)]
    plan, by_tdf = (spur.plan(policy, assets, with_reserve=False) for policy in ("distance", "tdf"))
    assert plan.grid.note == STALLED and plan.grid.rounds[-1].policy == "tdf"
    assert spur.holds(plan)
    assert rows_of(plan.schedule.trades) == rows_of(by_tdf.schedule.trades)
