from dataclasses import replace

import numpy as np
import pytest

from gridsettle.market.clearing import clear
from gridsettle.market.designs import DESIGNS
from gridsettle.market.pairing import traded_wh
from gridsettle.settlement import Readings, Schedule, settle
from support.markets import make_bids, make_market, pair_form, random_bids, random_market


def rows(trades):
    return list(
        zip(*(x.tolist() for x in (trades.seller, trades.buyer, trades.energy_wh, trades.price)), strict=True)
    )


def pv(member, kw, b=0.0):
    return (member, 0, kw, 0, b)


def load(member, kw):
    return (member, -kw, -kw, 0, 0.4)


@pytest.mark.parametrize("seed", range(120))
def test_welfare_equals_the_pair_form(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 9))
    bids = random_bids(rng, size)
    while not len(bids):
        bids = random_bids(rng, size)
    bids = replace(bids, spread=rng.choice([0, 0, 0.02], len(bids)))
    firm_kw = np.maximum(
        np.bincount(bids.member, bids.min_kw, size), -np.bincount(bids.member, bids.max_kw, size)
    )
    market = random_market(
        rng,
        size,
        minutes=60,
        design=str(rng.choice(["p2p", "p2p", "community", "feed_in"])),
        barred=rng.random(size) < 0.15,
        connection_kw=np.maximum(firm_kw, 0) + rng.choice([1, 3, np.inf], size),
    )
    same = market.community == market.community[:, None]
    allowed = {"p2p": None, "community": same, "feed_in": 0 * same}[market.design]

    result = clear(market, bids)

    fee = market.tariff[2]
    fees = fee * result.trades.energy_wh.sum() / 1000
    rounding = fee * size / 1000  # the fee is paid on whole Wh
    assert result.welfare - fees == pytest.approx(pair_form(market, bids, allowed), abs=1e-6 + rounding)


@pytest.mark.parametrize("rule", ["marginal", "mid", "sdr"])
@pytest.mark.parametrize("design", DESIGNS)
def test_properties_of_every_design(design, rule):
    for seed in range(150):
        rng = np.random.default_rng(seed)
        size = int(rng.integers(1, 12))
        bids = random_bids(rng, size)
        market = random_market(rng, size, design=design, price_rule=rule, barred=rng.random(size) < 0.1)
        result = clear(market, bids)
        trades = result.trades

        assert (result.power_kw >= bids.min_kw - 1e-9).all() and (result.power_kw <= bids.max_kw + 1e-9).all()
        exact_wh = np.bincount(bids.member, result.power_kw, size) * market.hours * 1000
        assert np.abs(result.net_wh - exact_wh).max() < 1
        local_wh = traded_wh(trades, size)
        assert (local_wh * result.net_wh >= 0).all() and (np.abs(local_wh) <= np.abs(result.net_wh)).all()
        assert (trades.energy_wh > 0).all() and not set(trades.seller) & set(trades.buyer)
        assert (trades.price >= market.export_price).all()
        assert (trades.price <= market.import_price - market.grid_fee).all()
        assert not market.barred[trades.buyer].any()
        if design != "hybrid":
            assert len(trades) <= max(len(set(trades.seller)) + len(set(trades.buyer)) - 1, 0)
        if design == "community":
            assert (market.community[trades.seller] == market.community[trades.buyer]).all()

        tariff = (market.import_price, market.export_price, market.grid_fee)
        nobody = np.zeros(size, dtype=np.int64)
        schedule = Schedule(
            0, market.minutes, *tariff, 0, (1,), np.arange(size), nobody, result.net_wh, trades
        )
        bills = settle(schedule, Readings(result.net_wh, nobody, nobody > 0))
        assert bills.trades.sum() == 0
        assert bills.services.sum() == -market.grid_fee * int(trades.energy_wh.sum())
        alone = result.net_wh * np.where(result.net_wh > 0, market.export_price, market.import_price)
        assert (bills.account >= alone).all()

        place, order = rng.permutation(size), rng.permutation(len(bids))
        back = np.argsort(place)
        table = np.column_stack([place[bids.member], bids.min_kw, bids.max_kw, bids.a, bids.b])[order]
        shuffled = clear(
            replace(market, community=market.community[back], barred=market.barred[back]), make_bids(*table)
        )
        assert shuffled.power_kw == pytest.approx(result.power_kw[order], abs=1e-9)
        assert np.abs(shuffled.net_wh[place] - result.net_wh).max() <= 1
        assert np.abs(traded_wh(shuffled.trades, size)[place] - local_wh).max() <= 2


def test_communities_are_ordered_by_welfare():
    strict = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        bids, market = random_bids(rng, 9), random_market(rng, 9, grid_fee=0)
        alone, apart, hybrid, p2p = (
            clear(replace(market, design=design), bids).welfare
            for design in ("feed_in", "community", "hybrid", "p2p")
        )
        one = clear(replace(market, design="community", community=np.zeros(9, dtype=np.int64)), bids).welfare
        assert one == pytest.approx(p2p, abs=1e-12)
        assert alone <= apart + 1e-12 and apart <= hybrid + 1e-12 and hybrid <= p2p + 1e-12
        strict += apart + 1e-6 < hybrid < p2p - 1e-6
    assert strict > 5


def test_a_range_of_prices_clears_at_its_middle():
    result = clear(make_market(2), make_bids(pv(0, 2, b=0.10), (1, -2, 0, 0, 0.21)))
    assert rows(result.trades) == [(0, 1, 2000, 155_000)]


def test_fixed_quantities_that_balance_up_to_float_error_take_the_middle_of_the_band():
    result = clear(make_market(3), make_bids((0, 0.3, 0.3, 0, 0), load(1, 0.1), load(2, 0.2)))
    assert result.price == 175_000


def test_equal_bids_share_pro_rata():
    result = clear(make_market(3), make_bids(pv(0, 6, b=0.1), pv(1, 2, b=0.1), load(2, 4)))
    assert rows(result.trades) == [(0, 2, 3000, 100_000), (1, 2, 1000, 100_000)]


def test_the_last_wh_goes_to_the_earlier_name():
    result = clear(make_market(4), make_bids(pv(0, 1), pv(1, 1), pv(2, 1), load(3, 1)))
    assert result.trades.energy_wh.tolist() == [334, 333, 333]


def test_a_local_trade_beats_the_supplier_on_a_tie():
    result = clear(make_market(2), make_bids(pv(0, 1, b=0.3), load(1, 3)))
    assert rows(result.trades) == [(0, 1, 1000, 300_000)]


def test_a_member_serves_itself_before_it_buys_at_the_same_price():
    market = make_market(2, export_price=-50_000)
    result = clear(market, make_bids(pv(0, 2), load(0, 3), pv(1, 10)))
    assert result.power_kw.tolist() == [2, -3, 1]
    assert rows(result.trades) == [(1, 0, 1000, 0)]


def test_a_negative_price_is_rounded_down():
    # The seller's marginal cost at 1 kW is −0.1 + 0.0333333 = −0.0666667.
    result = clear(make_market(2, export_price=-200_000), make_bids((0, 0, 5, 0.1 / 3, -0.1), load(1, 1)))
    assert result.price == -66_667


def test_the_fee_counts_in_clearing():
    # The buyer's marginal value is 0.3 − 0.1·kW. It pays 0.10 + 0.05, so it takes 1.5 kW.
    result = clear(make_market(2, grid_fee=50_000), make_bids(pv(0, 5, b=0.1), (1, -3, 0, 0.1, 0.3)))
    assert rows(result.trades) == [(0, 1, 1500, 100_000)]
    assert result.marginal == pytest.approx([0.10, 0.15])


@pytest.mark.parametrize(("ask", "fee", "bid"), [(0.28, 20_000, 0.3), (8200.7, 100_100_000, 8300.8)])
def test_bids_a_fee_apart_tie_at_any_size_of_price(ask, fee, bid):
    market = make_market(2, import_price=round(2e6 * bid), grid_fee=fee)
    clearing = clear(market, make_bids((0, 0, 2, 0, ask), (1, -2, 0, 0, bid)))
    assert clearing.trades.energy_wh.tolist() == [2000] and clearing.price == round(ask * 1e6)


def test_a_fee_above_the_spread_stops_local_trade():
    result = clear(make_market(2, grid_fee=250_001), make_bids(pv(0, 2), load(1, 1)))
    assert not len(result.trades) and result.price is None
    assert result.welfare == pytest.approx(0.4 - 0.3 + 2 * 0.05)


@pytest.mark.parametrize(
    ("rule", "export", "price"),
    [("mid", 50_000, 175_000), ("sdr", 50_000, 133_333), ("sdr", -100_000, 200_000)],
)
def test_price_rules(rule, export, price):
    # r = 1/4, so sdr is 0.3·0.05 / (0.25/4 + 0.05), or a quarter of the way from 0.3 to −0.1.
    market = make_market(2, price_rule=rule, export_price=export)
    assert clear(market, make_bids(pv(0, 1), load(1, 4))).price == price


def test_a_price_rule_stops_where_a_flexible_bid_would_lose():
    market = make_market(2, price_rule="mid")
    assert clear(market, make_bids(pv(0, 1, b=0.22), load(1, 4))).price == 220_000
    assert clear(market, make_bids(pv(0, 9), (1, -4, 0, 0, 0.08))).price == 80_000


def test_hybrid_trades_inside_communities_first():
    market = make_market(4, design="hybrid", community=np.array([0, 0, 1, 1]))
    result = clear(market, make_bids(pv(0, 5), load(1, 2), pv(2, 1), load(3, 3)))
    assert rows(result.trades) == [(0, 1, 2000, 50_000), (2, 3, 1000, 300_000), (0, 3, 2000, 50_000)]


def test_bids_are_clipped_to_the_connection():
    market = make_market(2, connection_kw=np.array([3.0, 4.0]))
    result = clear(market, make_bids(pv(0, 9), load(0, 1), load(1, 6), load(1, 2)))
    assert result.power_kw == pytest.approx([4, -1, -3, -1])
    assert result.clipped == (1,)


def test_no_bids_clear_to_nothing():
    result = clear(make_market(3), make_bids())
    assert result.net_wh.tolist() == [0, 0, 0] and result.welfare == 0 and result.price is None


def test_the_largest_sizes_are_exact():
    members = 2001
    market = make_market(members, import_price=100_000 * 10**6)
    bids = make_bids(
        *(pv(m, 100_000) for m in range(1000)), *(load(m, 100_000) for m in range(1000, members))
    )
    result = clear(market, bids)
    assert result.price == 100_000 * 10**6
    assert result.trades.value.sum() == 1000 * 10**8 * 10**11
    assert set(traded_wh(result.trades, members)[1000:]) == {-99_900_099, -99_900_100}
