"""The reserve estimates, against Tables 8, 9 and 11 of Botelho's thesis and against hand calculations."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from gridsettle.errors import GridsettleError
from gridsettle.model import Kind, ReserveRules
from gridsettle.reserve.isodata import isodata
from gridsettle.reserve.monte_carlo import beta, draw, monte_carlo, weibull
from gridsettle.reserve.need import need_shares
from gridsettle.reserve.outputs import Outputs

SCHEDULED_MWH = {12: 28.14, 13: 6.19, 14: 2.74, 15: 3.33, 16: 4.86}
TABLE_9 = {  # case 1: output in p.u., and probability in percent
    12: (
        ".0141 .4483 .2115 .7971 .1106 .5913 .3213 .9009 .0598 .5181 .2651 .1614 .6821 .3819 .9652",
        "7.60 5.83 7.11 6.60 7.62 5.70 6.66 7.18 6.73 5.47 6.87 7.35 6.46 6.36 6.45",
    ),
    13: (
        ".0253 .4387 .2121 .7103 .1164 .6206 .3194 .9380 .0713 .5163 .2649 .8001 .1637 .3782",
        "7.12 5.77 7.11 7.64 7.10 7.21 6.90 8.12 7.85 6.56 6.80 8.28 7.17 6.37",
    ),
    14: (
        ".0349 .5325 .2871 .8010 .1636 .6598 .4091 .9289 .1071 .5971 .3493 .8643 .2229 .7307 .4713 .9877",
        "6.01 6.08 5.94 5.82 6.73 6.56 6.15 5.77 7.05 5.93 6.20 6.27 6.86 5.78 6.06 6.80",
    ),
    15: (
        ".0266 .3691 .1499 .6262 .0889 .4912 .2548 .7793 .4293 .2029 .7007 .5576 .3112 .8643",
        "17.78 6.36 7.36 5.8 10.76 6.07 5.9 5.95 6.51 5.91 5.24 5.76 5.61 4.98",
    ),
    16: (
        ".0285 .4342 .181 .7008 .0794 .5774 .3001 .8127 .5045 .2363 .7564 .131 .6383 .3619 .8786",
        "16.69 5.65 5.42 6.48 7.21 5.1 5.54 6.89 5.61 6.1 6.1 6.37 5.87 5.61 5.36",
    ),
}
METHODS = ["monte_carlo", "isodata"]
MONDAY = 1_748_822_400  # 2025-06-02T00:00Z


def shares_of(history_kw, kind, *, rated_kw=np.nan, timezone="UTC", starts=None, **rules):
    """The need, by hour, of a load and of one plant with an hourly history."""
    starts = MONDAY + 3600 * np.arange(len(history_kw)) if starts is None else starts

    class Assets(SimpleNamespace):
        def __len__(self):
            return 2

    scenario = SimpleNamespace(
        timezone=timezone,
        starts=MONDAY + 3600 * np.arange(24),
        assets=Assets(name=("home", "plant"), kind=[Kind.LOAD, kind], rated_kw=[np.nan, rated_kw]),
        reserve=replace(ReserveRules(starts, np.array([1]), np.array(history_kw, float)[:, None]), **rules),
    )
    load, plant = need_shares(scenario).T
    assert not load.any()
    return plant


@pytest.mark.parametrize(("peer", "reserve_mwh"), {12: 16.44, 13: 3.67, 14: 1.36, 15: 2.18, 16: 2.95}.items())
def test_table_9_scenarios_give_table_11(peer, reserve_mwh):
    share, percent = (np.array(row.split(), float) for row in TABLE_9[peer])
    need = Outputs(share, percent / 100).need_share()
    assert SCHEDULED_MWH[peer] * need == pytest.approx(reserve_mwh, abs=0.02)


@pytest.mark.parametrize(
    ("peer", "scale", "shape", "printed_mwh", "clipped_mwh"),
    [
        (12, 0.438362, 1.19391, 16.52, 17.10),
        (13, 0.463088, 1.38261, 3.57, 3.65),
        (14, 0.573135, 1.68556, 1.34, 1.38),
    ],
)
def test_table_8_weibull_gives_table_11_only_unclipped(peer, scale, shape, printed_mwh, clipped_mwh):
    unclipped, clipped = (draw(weibull(shape, scale), 0, top).need_share() for top in (np.inf, 1))
    assert SCHEDULED_MWH[peer] * unclipped == pytest.approx(printed_mwh, abs=0.02)
    assert SCHEDULED_MWH[peer] * clipped == pytest.approx(clipped_mwh, abs=0.02)


@pytest.mark.parametrize(
    ("peer", "shapes", "reserve_mwh"), [(15, (0.79392, 1.52982), 2.19), (16, (0.75537, 1.23097), 3.01)]
)
def test_table_8_beta_gives_table_11(peer, shapes, reserve_mwh):
    assert SCHEDULED_MWH[peer] * draw(beta(*shapes), 0).need_share() == pytest.approx(reserve_mwh, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "truth"), [(Kind.WIND, stats.weibull_min(2, scale=0.3)), (Kind.PV, stats.beta(0.8, 1.5))]
)
def test_monte_carlo_recovers_a_known_distribution(kind, truth):
    outputs = monte_carlo(truth.rvs(8000, random_state=1), kind, seed=0)
    assert outputs.need_share() == pytest.approx(1 - truth.mean(), abs=0.01)
    assert outputs.need_share(0.9) == pytest.approx(1 - truth.ppf(0.1), abs=0.01)


def test_the_seed_fixes_the_draws():
    history = np.random.default_rng(0).random(200)
    first, again, other = (shares_of(history, Kind.WIND, seed=seed)[0] for seed in (1, 1, 2))
    assert first == again != other
    assert first == pytest.approx(other, abs=1 / 2000)


def test_calm_hours_count_for_wind():
    windy = np.random.default_rng(0).weibull(2, 600) * 3
    always = shares_of(windy, Kind.WIND, rated_kw=10)[0]
    a_quarter_calm = shares_of(np.r_[windy, np.zeros(200)], Kind.WIND, rated_kw=10)[0]
    assert 1 - a_quarter_calm == pytest.approx(0.75 * (1 - always))


@pytest.mark.parametrize("method", METHODS)
def test_night_does_not_count_for_pv_but_an_outage_does(method):
    days = np.zeros((3, 24))
    days[:2, 8:16] = 6
    assert shares_of(days[:2].ravel(), Kind.PV, rated_kw=10, method=method) == pytest.approx(0.4)
    assert shares_of(days.ravel(), Kind.PV, rated_kw=10, method=method) == pytest.approx(0.6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [Kind.PV, Kind.WIND])
@pytest.mark.parametrize(
    ("history_kw", "rated_kw", "need"),
    [([3] * 50, 4, 0.25), ([3] * 50, np.nan, 0), ([0] * 50, np.nan, 1), ([5], 4, 0), ([1, np.nan], 4, 0.75)],
)
def test_histories_with_nothing_to_fit(method, kind, history_kw, rated_kw, need):
    assert shares_of(history_kw, kind, rated_kw=rated_kw, method=method) == pytest.approx(need)


@pytest.mark.parametrize("seed", range(20))
def test_lopsided_and_short_histories_still_fit(seed):
    random = np.random.default_rng(seed)
    history = random.beta(*10 ** random.uniform(-2, 2, 2), size=random.integers(2, 30))
    for kind in (Kind.PV, Kind.WIND):
        outputs = monte_carlo(history, kind, seed)
        assert outputs.probability.sum() == pytest.approx(1)
        assert 0 <= outputs.need_share() <= 1


@pytest.mark.parametrize("method", METHODS)
def test_same_hour_is_the_local_hour(method):
    days = np.zeros((3, 24))
    days[:, 10], days[:, 11] = 8, 2  # UTC, two hours behind Berlin's summer
    need = shares_of(
        days.ravel(), Kind.PV, rated_kw=10, timezone="Europe/Berlin", method=method, same_hour=True
    )
    assert need == pytest.approx([1] * 12 + [0.2, 0.8] + [1] * 10)


def test_an_hour_missing_from_the_history_takes_all_hours_and_says_so(caplog):
    need = shares_of([2, 6], Kind.WIND, rated_kw=10, method="isodata", same_hour=True)
    assert need == pytest.approx([0.8, 0.4] + [0.6] * 22)
    assert "nothing at 02:00, 03:00" in caplog.text


def test_an_empty_history_is_refused():
    with pytest.raises(GridsettleError, match='"plant" has no history'):
        shares_of([np.nan, np.nan], Kind.WIND)


@pytest.mark.parametrize(("coverage", "need"), [(0.2, 0.1), (0.25, 0.1), (0.5, 0.5), (0.8, 0.9), (1, 0.9)])
def test_coverage_is_the_least_reserve_that_suffices_that_often(coverage, need):
    outputs = Outputs(np.array([0.5, 0.1, 0.9]), np.array([0.5, 0.25, 0.25]))
    assert outputs.need_share(coverage) == pytest.approx(need)


def test_isodata_finds_separate_clusters_beside_a_constant_series():
    centres = np.array([[10, 500, 7], [20, 100, 7], [90, 300, 7]])
    points = np.repeat(centres, [100, 300, 600], axis=0)
    noise = np.random.default_rng(0).normal(size=points.shape) * [0.3, 1.5, 0]
    centroids, probability = isodata(points + noise)
    order = np.argsort(centroids[:, 0])
    assert centroids[order] == pytest.approx(centres, abs=0.5)
    assert probability[order] == pytest.approx([0.1, 0.3, 0.6])


def test_isodata_keeps_the_mean_with_as_many_clusters_as_table_9():
    history = np.random.default_rng(0).random((5000, 1))
    centroids, probability = isodata(history)
    assert 14 <= len(centroids) <= 16
    assert probability @ centroids == pytest.approx(history.mean())
