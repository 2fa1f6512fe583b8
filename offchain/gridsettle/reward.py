"""The NRGcoin reward rate, q · exp(−(tp − tc)² / a), to the same integer as the contract."""

from fractions import Fraction

WAD = 10**18
FLAT = 2**128 - 1
"""The `a` of an area that never produces: its rate is q whatever the balance."""

_UNDERFLOW = -41446531673892822313
_LN2 = 54916777467707473351141471128
_SCALE = 3822833074963236453042738258902158003155416615667
_NUMERATOR = (
    1346386616545796478920950773328,
    57155421227552351082224309758442,
    -94201549194550492254356042504812,
    28719021644029726153956944680412240,
    4385272521454847904659076985693276,
)
_DENOMINATOR = (
    -2855989394907223263936484059900,
    50020603652535783019961831881945,
    -533845033583426703283633433725380,
    3604857256930695427073651918091429,
    -14423608567350463180887372962807573,
    26449188498355588339934803723976023,
)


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
    """e^x with 18 decimals, for x ≤ 0: the integer that Solady's `expWad` gives.

    The method and its coefficients are Remco Bloemen's, as published in Solady (MIT). With x = k·ln 2 + r,
    e^x is 2^k times a rational function of r, worked in 96 binary places.
    """
    if x <= _UNDERFLOW:
        return 0
    x = _divide_toward_zero(x << 96, WAD)
    k = (_divide_toward_zero(x << 96, _LN2) + 2**95) >> 96
    r = x - k * _LN2

    inner = ((r + _NUMERATOR[0]) * r >> 96) + _NUMERATOR[1]
    numerator = (((inner + r + _NUMERATOR[2]) * inner >> 96) + _NUMERATOR[3]) * r + (_NUMERATOR[4] << 96)
    denominator = 1 << 96
    for coefficient in _DENOMINATOR:
        denominator = (denominator * r >> 96) + coefficient
    return numerator // denominator * _SCALE >> (195 - k)


def _divide_toward_zero(dividend: int, divisor: int) -> int:
    """As the EVM divides a negative number by a positive one."""
    return -(-dividend // divisor)
