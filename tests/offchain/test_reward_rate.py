import math
from decimal import Decimal

import numpy as np
import pytest

from gridsettle.reward import FLAT, WAD, fixed_width, reward_rate, width


@pytest.mark.parametrize(
    ("produced_wh", "consumed_wh", "rate"),
    [
        (1500, 1500, 100_000),
        (1400, 1500, 99_750),
        (2500, 1750, 86_881),
        (500, 1250, 86_881),
        (2000, 0, 36_787),
    ],
)
def test_the_rate_is_q_times_the_bell_curve_rounded_down(produced_wh, consumed_wh, rate):
    assert reward_rate(100_000, 4 * WAD, produced_wh, consumed_wh) == rate


def test_the_rate_is_within_one_unit_of_the_exact_exponential_at_any_size():
    rng = np.random.default_rng(0)
    for balance_wh in rng.integers(0, 14_000, 500).tolist():
        exact = (2**47 - 1) * (-(Decimal(balance_wh) ** 2) / 4_000_000).exp()
        assert abs(reward_rate(2**47 - 1, 4 * WAD, balance_wh, 0) - math.floor(exact)) <= 1


def test_a_negative_q_or_an_area_with_no_consumption_pays_nothing():
    assert reward_rate(-5, 4 * WAD, 0, 0) == 0
    assert reward_rate(100_000, width(6, 100, 0, 50), 0, 0) == 0


def test_an_area_with_no_production_pays_q_whatever_the_balance():
    assert reward_rate(100_000, width(6, 100, 50, 0), 0, 2**55) == 100_000


@pytest.mark.parametrize(("case", "a_kwh2"), [(1, 20), (2, 1000), (3, 50), (4, 25), (5, 12.5), (6, 6.25)])
def test_each_case_at_peaks_of_20_kw_consumed_and_40_kw_produced(case, a_kwh2):
    assert width(case, 100, 20, 40) == int(a_kwh2 * 100) * WAD // 100


def test_a_width_is_the_decimal_that_was_typed_and_stays_in_range():
    assert fixed_width(0.1) == 10**17
    assert fixed_width(1e-30) == 1
    assert fixed_width(1e30) == FLAT
