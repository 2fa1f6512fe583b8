"""The NRGcoin reward rate, q · exp(−(tp − tc)² / a), to the same integer as the contract."""

from fractions import Fraction

WAD = 10**18
FLAT = 2**128 - 1
"""The `a` of an area that never produces: its rate is q whatever the balance."""


def reward_rate(q: int, a: int, produced_wh: int, consumed_wh: int) -> int:
    """The rate as a price, rounded down. `a` is in 1e-18 kWh², and 0 pays nothing."""
    if q <= 0 or a == 0:
        return 0
    if a == FLAT:
        return q
    exponent = (produced_wh - consumed_wh) ** 2 * 10**30 // a
    return q * _exp_wad(-exponent) // WAD


def width(case: int, z: float, peak_consumption_kw: float, peak_production_kw: float) -> int:
    """`a` for one of Flygare's six cases, in 1e-18 kWh²."""
    if peak_consumption_kw <= 0:
        return 0
    if peak_production_kw <= 0:
        return FLAT
    ratio = peak_consumption_kw / peak_production_kw
    if case == 1:
        return fixed_width(peak_consumption_kw)
    if case == 2:
        return fixed_width(z * peak_consumption_kw * ratio)
    return fixed_width(z * ratio ** (case - 2))


def fixed_width(a_kwh2: float) -> int:
    """A positive `a` in 1e-18 kWh², taken as the decimal that it prints as."""
    return max(1, min(int(Fraction(str(a_kwh2)) * WAD), FLAT))


def _exp_wad(x: int) -> int:
    from decimal import Decimal

    return int((Decimal(max(x, -100 * WAD)) / WAD).exp() * WAD)
