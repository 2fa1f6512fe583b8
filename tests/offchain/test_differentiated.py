"""Markets with pair costs, worked by hand. Import is 0.30, export 0.05, and an interval one hour."""

from dataclasses import replace

import numpy as np
import pytest

from gridsettle.market import flow_market
from gridsettle.market.clearing import clear
from gridsettle.market.types import PairCosts, Paths
from support.markets import make_bids, make_market
from support.pair_costs import along_a_road, assert_sound, make_preferences, rows_of


def sells(member, kw, b=0.0, a=0.0):
    return member, 0, kw, a, b


def needs(member, kw):
    return member, -kw, -kw, 0, 0


def on_a_road(position_km, *rows, per_km=0.01, **changes):
    costs = PairCosts(per_km, along_a_road(*position_km))
    return cleared(make_market(len(position_km), pair_costs=costs, **changes), rows)


def with_rules(size, rules, *rows, renewable_cost=0.0, **changes):
    costs = PairCosts(preferences=make_preferences(size, *rules, renewable_cost=renewable_cost))
    return cleared(make_market(size, pair_costs=costs, **changes), rows)


def cleared(market, rows):
    clearing = clear(market, make_bids(*rows))
    assert_sound(market, make_bids(*rows), clearing)
    return clearing


def test_the_nearer_seller_goes_first_and_each_side_bears_half_the_distance():
    clearing = on_a_road([0, 2, 6], needs(0, 5), sells(1, 3), sells(2, 4))
    # Member 2 still exports, so its kWh is worth 0.05, the buyer's 0.11, and member 1's 0.09.
    assert rows_of(clearing.trades) == [(1, 0, 3000, 100_000), (2, 0, 2000, 80_000)]
    assert clearing.marginal == pytest.approx([0.11, 0.09, 0.05])
    assert clearing.price == 92_000
    assert clearing.welfare == pytest.approx(2 * 0.05 - 3 * 0.02 - 2 * 0.06)


def test_sloped_bids_stop_where_they_differ_by_the_pairs_cost_and_the_fee():
    clearing = on_a_road([0, 4], sells(0, 20, 0.10, 0.01), (1, -20, 0, 0.02, 0.28), grid_fee=20_000)
    # 0.10 + 0.01·P + 0.04 + 0.02 = 0.28 − 0.02·P
    assert rows_of(clearing.trades) == [(0, 1, 4000, 160_000)]


def test_a_range_of_prices_gives_its_middle():
    clearing = on_a_road([0, 4], sells(0, 2, 0.10), needs(1, 2))
    assert rows_of(clearing.trades) == [(0, 1, 2000, 200_000)]
    assert clearing.marginal == pytest.approx([0.18, 0.22])


@pytest.mark.parametrize(("km", "trades"), [(25, [(0, 1, 2000, 175_000)]), (25.001, [])])
def test_on_a_tie_a_local_trade_beats_the_supplier(km, trades):
    assert rows_of(on_a_road([0, km], sells(0, 3), needs(1, 2)).trades) == trades


@pytest.mark.parametrize("b", [0.0, 0.1], ids=["the long side", "equal bids"])
def test_sellers_equally_far_on_either_side_share_pro_rata(b):
    clearing = on_a_road([0, 1, 2, 9], sells(0, 2, b), needs(1, 4), sells(2, 6, b), sells(3, 5, b))
    assert [row[:3] for row in rows_of(clearing.trades)] == [(0, 1, 1000), (2, 1, 3000)]


def test_the_last_wh_goes_to_the_largest_remainder_and_then_to_the_earlier_name():
    clearing = on_a_road([0] * 4, sells(0, 1), sells(1, 1), sells(2, 1), needs(3, 1))
    assert clearing.trades.energy_wh.tolist() == [334, 333, 333]
    clearing = on_a_road([0] * 3, sells(0, 1), sells(1, 2), needs(2, 1))
    assert clearing.trades.energy_wh.tolist() == [333, 667]


def test_negative_prices_are_ordinary():
    tariff = {"import_price": -20_000, "export_price": -100_000}
    clearing = on_a_road([0, 2], (0, 3, 3, 0, 0), needs(1, 2), **tariff)
    assert rows_of(clearing.trades) == [(0, 1, 2000, -90_000)]


def test_100_mw_at_100000_a_kwh():
    tariff = {"import_price": 10**11, "export_price": 2 * 10**10}
    rows = sells(0, 100_000), needs(1, 99_000), needs(2, 1)
    clearing = on_a_road([0, 2, 4], *rows, per_km=1000, **tariff)
    assert clearing.trades.energy_wh.tolist() == [99_000_000, 1000]
    assert clearing.trades.price.tolist() == [21 * 10**9, 22 * 10**9]


def test_members_with_no_line_between_them_do_not_trade():
    none = np.zeros(0, dtype=np.int64)
    market = make_market(2, pair_costs=PairCosts(0.01, Paths(2, none, none, np.zeros(0), np.arange(2))))
    assert cleared(market, [sells(0, 1), needs(1, 1)]).price is None


def test_a_market_with_no_bids():
    assert on_a_road([0, 1]).welfare == 0


@pytest.mark.parametrize(("cost", "seller"), [(0.04, 0), (0.06, 1)])
def test_a_buyer_pays_for_renewable_energy_up_to_what_it_is_worth_to_it(cost, seller):
    rows = sells(0, 5, 0.10), sells(1, 5, 0.15), needs(2, 2)
    clearing = with_rules(3, [], *rows, renewable_cost=[0, 0, cost], renewable=np.array([False, True, True]))
    assert clearing.trades.seller.tolist() == [seller]


@pytest.mark.parametrize("rule", [(2, "prefer", 1, 0.02), (2, "avoid", 0, 0.02), (0, "avoid", 2, 0.02)])
def test_a_named_partner_changes_the_order(rule):
    clearing = with_rules(3, [rule], sells(0, 5), sells(1, 2), needs(2, 3))
    assert rows_of(clearing.trades) == [(0, 2, 1000, 60_000), (1, 2, 2000, 70_000)]


def test_only_bars_everyone_else_but_not_the_supplier():
    clearing = with_rules(3, [(2, "only", 1, 0)], sells(0, 5), sells(1, 2), needs(2, 3))
    assert rows_of(clearing.trades) == [(1, 2, 2000, 300_000)]


def test_own_assets_come_first_whatever_the_preferences():
    clearing = with_rules(3, [(2, "only", 1, 0)], sells(0, 5), sells(1, 2), needs(1, 2), needs(2, 2))
    assert not len(clearing.trades)


@pytest.mark.parametrize(("b", "trade"), [(0.10, (1, 2, 1000)), (0.25, (0, 1, 2000))])
def test_a_go_between_takes_its_better_side_and_passes_nothing_on(b, trade):
    # Selling gains 1 × (0.30 − b), and buying 2 × (b − 0.05).
    clearing = with_rules(3, [(2, "only", 1, 0)], sells(0, 5), (1, -2, 1, 0, b), needs(2, 3))
    assert [row[:3] for row in rows_of(clearing.trades)] == [trade]


def test_past_the_limit_of_the_search_a_go_between_keeps_its_larger_side(monkeypatch):
    monkeypatch.setattr(flow_market, "MAX_UNDECIDED", 0)
    clearing = with_rules(3, [(2, "only", 1, 0)], sells(0, 5), (1, -2, 1, 0, 0.10), needs(2, 3))
    assert [row[:3] for row in rows_of(clearing.trades)] == [(0, 1, 2000)]


def test_a_hybrid_trades_at_home_first_even_with_a_nearer_stranger():
    rows = sells(0, 5), needs(1, 3), needs(2, 4)
    clearing = on_a_road([0, 4, 2], *rows, design="hybrid", community=np.array([0, 0, 1]))
    assert rows_of(clearing.trades) == [(0, 1, 3000, 70_000), (0, 2, 2000, 290_000)]


def test_the_dsos_penalty_steers_but_is_not_in_welfare():
    costs = PairCosts(
        paths=along_a_road(0, 2, 3),
        penalty_per_km=0.01,
        feeding_per_km=0.025,
        feeding_seller=np.array([1]),
        feeding_buyer=np.array([0]),
    )
    market, rows = make_market(3, pair_costs=costs), [needs(0, 2), sells(1, 5), sells(2, 5)]
    clearing = cleared(market, rows)
    assert rows_of(clearing.trades) == [(2, 0, 2000, 65_000)]
    assert clearing.welfare == pytest.approx(8 * 0.05)


def test_a_price_rule_moves_only_the_trades_that_would_lose():
    market = make_market(3, price_rule="mid", pair_costs=PairCosts(0, along_a_road(0, 1, 2), None, 0.01))
    rows = [needs(0, 5), sells(1, 3), sells(2, 4, 0.20)]
    assert rows_of(cleared(market, rows).trades) == [(1, 0, 3000, 175_000), (2, 0, 2000, 200_000)]
    # Supply meets demand, so sdr asks for the export price.
    assert cleared(replace(market, price_rule="sdr"), rows).trades.price.tolist() == [50_000, 200_000]
