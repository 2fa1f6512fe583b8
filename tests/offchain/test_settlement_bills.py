"""Money is in billionths: 750 Wh at 0.25 per kWh is 750 × 250,000."""

from gridsettle.settlement import call_price, settle
from support.schedules import readings_of, redispatch_of, schedule_of, trades_of


def test_trades_are_firm_and_the_supplier_takes_the_rest():
    trades = trades_of((0, 1, 750, 250_000), (0, 2, 750, 250_000))
    schedule = schedule_of([1500, -750, -750], trades=trades, grid_fee=20_000)
    bills = settle(schedule, readings_of([1400, -800, -700]))
    assert bills.trades.tolist() == [375_000_000, -187_500_000, -187_500_000]
    assert bills.supplier.tolist() == [-30_000_000, -15_000_000, 2_500_000]
    assert bills.services.tolist() == [0, -15_000_000, -15_000_000]
    assert bills.reward.tolist() == [139_650_000, 0, 0]


def test_at_negative_prices_the_seller_pays():
    schedule = schedule_of(
        [100, -100], trades=trades_of((0, 1, 100, -20)), import_price=-10, export_price=-30
    )
    assert settle(schedule, readings_of([110, -105])).account.tolist() == [-2000 - 300, 2000 + 50]


def test_each_area_has_its_own_balance_and_rate():
    schedule = schedule_of([0, 0, 0], area=[0, 0, 1], a=(4 * 10**18, 10**18))
    bills = settle(schedule, readings_of([1000, -1000, 1000], [600, 0, 1000]))
    assert (bills.produced_wh, bills.consumed_wh) == ((1000, 1000), (1000, 0))
    assert bills.reward.tolist() == [600 * 100_000, 0, 1000 * 36_787]


def test_contracts_share_a_shortfall_and_a_surplus_by_size():
    # Row 0's shortfall of 200 Wh is shared as 150 and 50, and row 2's surplus of 80 Wh as 20 and 60.
    reserve = trades_of((1, 0, 300, 10), (2, 0, 100, 10), (2, 3, 300, 10))
    schedule = schedule_of([1000, 0, 0, 500], reserve=reserve, grid_fee=1000)
    bills = settle(schedule, readings_of([800, 900, 80, 500]))
    assert (bills.called.seller.tolist(), bills.called.energy_wh.tolist()) == ([1, 2], [150, 20])
    assert bills.trades.tolist() == [-170 * 299_000, 150 * 299_000, 20 * 299_000, 0]
    assert bills.services.tolist() == [-4000 - 170 * 1000, 3000, 4000, -3000]
    assert bills.supplier.tolist() == [970 * 50_000, 750 * 50_000, 60 * 50_000, 500 * 50_000]


def test_the_call_price_is_the_mean_by_volume_rounded_down():
    assert call_price(schedule_of([3, -3], trades=trades_of((0, 1, 2, 10), (0, 1, 1, 12)))) == 10
    assert call_price(schedule_of([3, -3], trades=trades_of((0, 1, 2, -1), (0, 1, 1, -2)))) == -2


def test_redispatch_is_paid_as_far_as_the_meter_shows_it():
    orders = redispatch_of((0, 400, 7), (1, 400, 7), (2, 400, 7), (3, -400, 7))
    bills = settle(schedule_of([1000] * 4, redispatch=orders), readings_of([2000, 700, 500, 1100]))
    assert bills.services.tolist() == [2800, 700, 0, 2100]


def test_100_mw_for_an_hour_at_100000_per_kwh_is_exact():
    schedule = schedule_of([0], minutes=60, import_price=10**11 + 1)
    assert settle(schedule, readings_of([-(10**8) - 1])).supplier.tolist() == [-10_000_000_100_100_000_001]
