"""The reserve market by hand, and on seeded random bids against the pair form in cvxpy."""

from dataclasses import replace

import numpy as np
import pytest

from gridsettle.market.clearing import clear
from gridsettle.market.types import PairCosts
from gridsettle.reserve.market import clear_reserve
from support.markets import make_market, random_market
from support.pair_costs import along_a_road, cost_matrix, make_preferences, random_paths, rows_of
from support.reserves import battery, bids_and_reserve, load, random_assets, thermal, wind


def reserve_of(*assets, max_kw=np.inf, **changes):
    bids, reserve = bids_and_reserve(*assets)
    market = make_market(bids.member.max() + 1, **changes)
    reserve = replace(reserve, max_kw=np.zeros(len(bids)) + max_kw)
    return clear_reserve(market, bids, clear(market, bids), reserve)


def test_the_cheapest_offers_cover_the_need_at_one_price():
    result = reserve_of(wind(0, 10, 0.6), thermal(1, 2, 0.01), thermal(2, 9, 0.02, 0.005), minutes=15)
    assert result.need_kw == pytest.approx([6, 0, 0])
    assert result.sold_kw == pytest.approx([0, 2, 4])
    assert not result.unmet_kw.any()
    assert rows_of(result.contracts) == [(1, 0, 500, 40_000), (2, 0, 1000, 40_000)]


def test_each_kind_sells_only_the_headroom_that_energy_left():
    running, charging = thermal(1, 5, 0.01, b=0), battery(3, 2, 0.2, 0.03)
    result = reserve_of(wind(0, 20, 1), running, load(2, 4, 0.25, 0.02), charging, load(4, 3, 0, 0.01))
    assert result.sold_kw == pytest.approx([0, 0, 1, 4, 0])


def test_a_shortage_is_shared_pro_rata_and_does_not_raise_the_price():
    result = reserve_of(wind(0, 2, 1), wind(1, 12, 0.5), thermal(2, 4, 0.02))
    assert result.unmet_kw == pytest.approx([1, 3, 0])
    assert rows_of(result.contracts) == [(2, 0, 1000, 20_000), (2, 1, 3000, 20_000)]


@pytest.mark.parametrize(("price", "unmet_kw"), [(0, 0), (0.23, 0), (0.231, 2)])
def test_nobody_must_pay_more_than_a_called_kwh_can_save(price, unmet_kw):
    result = reserve_of(wind(0, 2, 1), thermal(1, 4, price), grid_fee=20_000)
    assert result.unmet_kw[0] == unmet_kw
    assert rows_of(result.contracts) == [(1, 0, 2000, price * 1e6)] * (not unmet_kw)


def test_only_the_output_that_is_sold_needs_reserve():
    result = reserve_of(wind(0, 10, 0.5), load(0, 6), wind(1, 3, 0.5), load(1, 4), thermal(2, 9, 0.01))
    assert result.need_kw == pytest.approx([2, 0, 0])


def test_a_members_own_offer_covers_its_need_with_no_contract():
    result = reserve_of(wind(0, 4, 0.5), thermal(0, 3, 0.01), wind(1, 4, 0.5))
    assert result.sold_kw == pytest.approx([0, 3, 0])
    assert result.unmet_kw == pytest.approx([0, 1])
    assert rows_of(result.contracts) == [(0, 1, 1000, 10_000)]


def test_energy_and_reserve_together_stay_within_the_connection():
    assets = wind(0, 20, 1), thermal(1, 3, np.nan, b=0), thermal(1, 9, 0.02), thermal(1, 1, 0.01)
    assert reserve_of(*assets, connection_kw=np.array([np.inf, 5])).sold_kw == pytest.approx([0, 0, 1, 1])


def test_the_dso_can_limit_a_seller_or_a_buyer():
    assets = wind(0, 6, 1), thermal(1, 9, 0.01), thermal(2, 9, 0.02)
    result = reserve_of(*assets, max_kw=[5, 2, np.inf])
    assert result.sold_kw == pytest.approx([0, 2, 3])
    assert (result.need_kw[0], result.unmet_kw[0]) == pytest.approx((6, 1))


@pytest.mark.parametrize(
    "changes",
    [
        {"design": "feed_in"},
        {"grid_fee": 250_001},
        {"barred": np.array([True, False])},
        {"design": "community", "community": np.array([0, 1])},
        {"pair_costs": PairCosts(preferences=make_preferences(3, (0, "only", 2, 0)))},
    ],
)
def test_no_contract_where_the_two_may_not_trade(changes):
    assets = [wind(0, 2, 1), thermal(1, 4, 0)] + [load(2, 1)] * ("pair_costs" in changes)
    result = reserve_of(*assets, **changes)
    assert not len(result.contracts) and not result.sold_kw.any()
    assert result.unmet_kw[0] == pytest.approx(2)


def test_a_hybrid_buys_at_home_first_and_the_rest_from_others():
    assets = wind(0, 5, 1), thermal(1, 2, 0.03), thermal(2, 9, 0.01)
    result = reserve_of(*assets, design="hybrid", community=np.array([0, 0, 1]))
    assert rows_of(result.contracts) == [(1, 0, 2000, 30_000), (2, 0, 3000, 10_000)]


def test_distance_steers_reserve_and_each_side_bears_half():
    assets = wind(0, 3, 1), thermal(1, 9, 0.02), thermal(2, 9, 0.01)
    result = reserve_of(*assets, pair_costs=PairCosts(0.01, along_a_road(0, 1, 3)))
    assert rows_of(result.contracts) == [(1, 0, 3000, 25_000)]


def least_cost(market, bids, reserve, clearing, need_kw, worth):
    """Per hour, with a variable for each pair, and unmet need at its `worth`."""
    import cvxpy as cp

    owns = (bids.member == np.arange(market.size)[:, None]).astype(float)
    costs = cost_matrix(market)
    held, unmet = cp.Variable(len(bids), nonneg=True), cp.Variable(market.size, nonneg=True)
    pairs = cp.Variable(costs.shape, nonneg=True)
    net = cp.sum(pairs, axis=1) - cp.sum(pairs, axis=0)
    cost = reserve.a / 2 @ cp.square(held) + np.nan_to_num(reserve.b) @ held + worth * cp.sum(unmet)
    limits = [
        held <= np.maximum(bids.max_kw - clearing.power_kw, 0) * ~np.isnan(reserve.b),
        pairs <= 1e3 * np.isfinite(costs),
        owns @ held + unmet == need_kw + net,
        owns @ clearing.power_kw + net <= np.minimum(market.connection_kw, 1e3) + 1e-9,
    ]
    pair_cost = cp.sum(cp.multiply(np.nan_to_num(costs, posinf=0), pairs))
    return cp.Problem(cp.Minimize(cost + pair_cost), limits).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("seed", range(90))
def test_random_reserve_markets(seed):
    rng, size = np.random.default_rng(seed), 3 + seed % 8
    market = random_market(
        rng,
        size,
        design=["p2p", "community", "hybrid"][seed % 3],
        grid_fee=0,
        connection_kw=rng.choice([np.inf, 6.3333], size),
        barred=rng.random(size) < 0.1,
        pair_costs=PairCosts(rng.choice([0, 0.01]), random_paths(rng, size, size)),
    )
    bids, reserve = bids_and_reserve(*random_assets(rng, size))
    clearing = clear(market, bids)
    result = clear_reserve(market, bids, clearing, reserve)

    contracts, wh_per_kw = result.contracts, 1000 * market.hours
    worth = market.import_price - market.export_price
    sold_wh, bought_wh = (
        np.bincount(side, contracts.energy_wh, size) for side in (contracts.seller, contracts.buyer)
    )
    held_kw = np.bincount(bids.member, result.sold_kw, size)
    assert not (sold_wh * bought_wh).any()
    assert sold_wh - bought_wh == pytest.approx(
        (held_kw + result.unmet_kw - result.need_kw) * wh_per_kw, abs=3
    )
    assert (clearing.power_kw + result.sold_kw <= bids.max_kw + 1e-9).all()
    assert (clearing.net_wh + sold_wh <= market.connection_kw * wh_per_kw).all()
    assert ((contracts.price >= 0) & (contracts.price <= worth)).all()
    asked = np.where(result.sold_kw > 1e-5, reserve.b + reserve.a * result.sold_kw, 0)
    for seller in contracts.seller:
        prices = contracts.price[contracts.seller == seller]
        price = prices.max() if market.design == "hybrid" else prices.min()  # the dearest kW go last
        assert asked[bids.member == seller].max() <= price / 1e6 + 2e-6

    if market.design != "hybrid":
        cost = np.nansum((reserve.a / 2 * result.sold_kw + reserve.b) * result.sold_kw)
        cost += worth / 1e6 * result.unmet_kw.sum()
        cost += cost_matrix(market)[contracts.seller, contracts.buyer] @ contracts.energy_wh / wh_per_kw
        best = least_cost(market, bids, reserve, clearing, result.need_kw, worth / 1e6)
        assert cost == pytest.approx(best, abs=1e-6 + size * 0.03 / wh_per_kw)
