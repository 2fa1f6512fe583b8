import pytest

from gridsettle.errors import GridsettleError
from gridsettle_oracle.wallet.amounts import NRG
from gridsettle_oracle.wallet.offers import offer_text, read_offers
from gridsettle_oracle.wallet.orders import read_time


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("1", 10**18),
        (" .5 ", 5 * 10**17),
        ("0.000000000000000001", 1),
        ("0.10000000000000000000000", 10**17),
        ("123456789012.345678901234567891", 123456789012_345678901234567891),
    ],
)
def test_amounts_are_exact(text, units):
    assert NRG.read(text, "the amount") == units


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (text, "is not a number")
            for text in ("", ".", "1,5", "1e3", "nan", "5 NRG", "1_000", "١٢", "0x10")
        ),
        ("0.0000000000000000001", "more than 18 decimals"),
        ("0", "must be above 0"),
        ("-1", "must be above 0"),
        ("9" * 20, "must be at most"),
    ],
)
def test_unclear_amounts_are_refused(text, cause):
    with pytest.raises(GridsettleError, match=cause):
        NRG.read(text, "the amount")


def test_offers_from_limits_and_curves():
    offers = read_offers(
        buys=[("heat", "2.5", "0.25"), ("battery", "3", "0.10")],
        sells=[("pv", "4.001", "-0.02"), ("battery", "5", "0.200001")],
        curves=[("engine", "1", "8", "0.015", "0.12")],
    )
    assert [(each.asset, each.min_w, each.max_w, each.a, each.b, each.spread) for each in offers] == [
        ("heat", -2500, 0, 0, 250_000, 0),
        ("battery", -3000, 5000, 0, 150_001, 50_001),
        ("pv", 0, 4001, 0, -20_000, 0),
        ("engine", 1000, 8000, 15 * 10**15, 120_000, 0),
    ]
    assert offer_text(offers[1]) == (
        '"battery": buy up to 3 kW for at most 0.1 per kWh, or sell up to 5 kW for at least 0.200002 per kWh'
    )


@pytest.mark.parametrize(
    ("buys", "sells", "curves", "cause"),
    [
        ([], [], [], "give --buy, --sell or --curve"),
        ([("a", "1", "0.2"), ("a", "2", "0.1")], [], [], "two offers"),
        ([], [("a", "1", "0.2")], [("a", "0", "1", "0", "0")], "two offers"),
        ([("a", "1", "0.3")], [("a", "1", "0.2")], [], "would buy at a higher price"),
        ([("a", "-1", "0.3")], [], [], "must be above 0"),
        ([("a", "0.0001", "0.3")], [], [], "more than 3 decimals"),
        ([("", "1", "0.3")], [], [], "not an asset's name"),
        ([], [], [("a", "2", "1", "0", "0")], "at least 2 kW"),
        ([], [], [("a", "0", "1", "-1", "0")], "at least 0"),
    ],
)
def test_senseless_offers_are_refused(buys, sells, curves, cause):
    with pytest.raises(GridsettleError, match=cause):
        read_offers(buys, sells, curves)


def test_a_time_needs_its_offset():
    assert read_time("2025-06-01T12:00+02:00", "--start") == 1_748_772_000
    for text in ("2025-06-01 12:00", "noon", "1969-01-01T00:00Z"):
        with pytest.raises(GridsettleError, match="not a time with an offset"):
            read_time(text, "--start")
