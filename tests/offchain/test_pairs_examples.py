"""The `reserve`, `preferences` and `distance` examples."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gridsettle.grid.distance import STALLED
from gridsettle.period import Period
from gridsettle.reserve.need import need_shares
from gridsettle.scenario import load_scenario
from support.pair_costs import assert_sound, best_pair_form, rows_of
from support.paths import EXAMPLES


@cache
def opened(name):
    return Period(load_scenario(EXAMPLES / name))


def results(name, policy=None):
    scenario, dso = opened(name).scenario, opened(name).dso
    rules = replace(scenario.grid, policy=policy or scenario.grid.policy)
    return list(Period(replace(scenario, grid=rules), replace(dso, rules=rules)).results())


def test_the_generated_history_gives_the_reserve_of_table_10():
    scenario = opened("reserve").scenario
    plants = [scenario.assets.name.index(f"g{peer}") for peer in range(12, 17)]
    need_mwh = need_shares(scenario)[12, plants] * [28.14, 6.19, 2.74, 3.33, 4.86]
    # 365 days can meet Table 9's probabilities only to within a day.
    assert need_mwh == pytest.approx([16.44, 3.67, 1.36, 1.58, 1.62], rel=0.006)


@pytest.mark.parametrize("policy", ["tdf", "optimal", "distance", "check"])
def test_the_reserve_hour_is_covered_called_and_paid(policy):
    (result,) = results("reserve", policy)
    reserve, bills = result.plan.reserve, result.bills
    assert result.plan.grid.feasible == (policy != "check")
    assert reserve.sold_kw.sum() > 20_000
    assert reserve.sold_kw.sum() + reserve.unmet_kw.sum() == pytest.approx(reserve.need_kw.sum())
    assert 0 < bills.called.energy_wh.sum() < reserve.contracts.energy_wh.sum()
    assert bills.trades.sum() == 0


def test_the_three_thermal_plants_sell_reserve_at_equal_marginal_cost():
    reserve = results("reserve")[0].plan.reserve
    a, b = np.array([0.753, 0.045, 1.092]), np.array([8.31, 10.65, 9.12])  # Table 10, per MWh
    price = (reserve.need_kw.sum() / 1000 + (b / a).sum()) / (1 / a).sum()
    assert reserve.sold_kw[-3:] == pytest.approx((price - b) / a * 1000)
    assert reserve.contracts.price == pytest.approx(price * 1000, abs=1)


def test_the_street_clears_as_the_pair_form_does():
    plans = [result.plan for result in results("preferences")]
    for plan in plans:
        assert_sound(plan.inputs.market, plan.inputs.bids, plan.clearing)
        assert plan.clearing.welfare == pytest.approx(best_pair_form(plan.inputs.market, plan.inputs.bids))
    # At 11:00 both PV plants still export at 0.05, and the engine's 5 kW cost 0.14. Add half the distance.
    names = plans[2].inputs.members
    assert [(names[s], names[b], wh, price) for s, b, wh, price in rows_of(plans[2].clearing.trades)] == [
        ("engine", "clinic", 5000, 141_000),
        ("farm", "bakery", 8000, 53_000),
        ("farm", "shop", 4000, 52_000),
        ("roof", "school", 6000, 52_000),
    ]


def test_distance_cures_the_first_hour_and_hands_over_the_second():
    cured, stalled = (result.plan for result in results("distance"))
    assert cured.grid.feasible and cured.grid.violations_before and cured.inputs.limits is None
    assert cured.grid.rounds[-1].losses_kw < cured.grid.rounds[0].losses_kw
    assert stalled.grid.feasible and stalled.grid.note == STALLED
