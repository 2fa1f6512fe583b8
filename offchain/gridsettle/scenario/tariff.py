"""The supplier's prices and the reward's q in each interval, exact until they are rounded down."""

import logging
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.clock import find_zone, wall_times
from gridsettle.files.prices import PriceOptions, Prices, read_prices
from gridsettle.files.stamps import DAY
from gridsettle.files.wording import counted
from gridsettle.model import Tariff
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.settings import Formula
from gridsettle.units import MAX_PRICE, PRICE_SCALE, Ints

log = logging.getLogger(__name__)


def read_tariff(folder: Folder, starts: Ints) -> tuple[Tariff, Ints]:
    """The tariff, and q."""
    section = folder.settings.tariff
    formulas = (section.import_, section.export, folder.settings.reward.q)
    follows_spot = any(formula.factor for formula in formulas)
    if section.spot and not follows_spot:
        folder.notice("no price follows the spot price; for one that does, write it like { factor = 1.0 }")
    spot = _spot(folder, starts) if follows_spot and len(starts) else [Fraction(0)] * len(starts)
    import_price, export_price, q = (_prices(folder, formula, spot) for formula in formulas)
    inverted = export_price > import_price
    if inverted.any():
        folder.notice(
            f"the import price is below the export price in {counted(int(inverted.sum()), 'interval')}, "
            f"first at {folder.local(starts[inverted][0])}; there the export price is lowered to match"
        )
    return Tariff(
        import_price, np.minimum(export_price, import_price), int(section.grid_fee * PRICE_SCALE)
    ), q


def _prices(folder: Folder, formula: Formula, spot: list[Fraction]) -> Ints:
    factor, add = Fraction(formula.factor), Fraction(formula.add)
    prices = {price: math.floor((factor * price + add) * PRICE_SCALE) for price in set(spot)}
    if max(map(abs, prices.values()), default=0) > MAX_PRICE:
        raise folder.settings_error(
            f"a spot formula gives a price beyond {MAX_PRICE // PRICE_SCALE:,} per kWh"
        )
    return np.array([prices[price] for price in spot], dtype=np.int64)


def _spot(folder: Folder, starts: Ints) -> list[Fraction]:
    """Each interval's mean spot price per kWh, in the scenario's currency. Of two files, the later holds."""
    section = folder.settings.tariff
    options = PriceOptions(
        zone=section.spot_zone,
        unit=section.spot_unit,
        currency=folder.settings.currency,
        clock=find_zone(section.spot_timezone) if section.spot_timezone else None,
        usual_clock=folder.zone,
        date_order=folder.settings.date_order,
        known_days=frozenset(np.unique(wall_times(starts, folder.zone) // DAY).tolist()),
        usual_step=folder.step,
    )
    spot: dict[int, Fraction] = {}
    for name in section.spot:
        prices = read_prices(folder.file(name), options)
        log.info("%s", prices.account)
        rate = _rate(folder, name, prices.currency)
        means = {start: rate * price for start, price in _means(prices, starts, folder.step)}
        if differ := [start for start, price in means.items() if spot.get(start, price) != price]:
            folder.notice(
                f"{name} disagrees with an earlier price file in {counted(len(differ), 'interval')}, "
                f"first at {folder.local(differ[0])}; {name} holds, as it is named later"
            )
        spot |= means
    if absent := [start for start in starts.tolist() if start not in spot]:
        cause = (
            f"there is no price for {counted(len(absent), 'interval')}, first at {folder.local(absent[0])}"
        )
        raise InputError(folder.file(section.spot[-1]), cause)
    return [spot[start] for start in starts.tolist()]


def _means(prices: Prices, starts: Ints, step: int) -> Iterator[tuple[int, Fraction]]:
    """The time-weighted price of each interval that the prices cover in full."""
    firsts, ends = (
        np.searchsorted(prices.ends, starts, "right"),
        np.searchsorted(prices.starts, starts + step),
    )
    since, until = prices.starts.tolist(), prices.ends.tolist()
    for start, first, end in zip(starts.tolist(), firsts.tolist(), ends.tolist(), strict=True):
        seconds = {row: min(until[row], start + step) - max(since[row], start) for row in range(first, end)}
        if sum(seconds.values()) == step:
            yield (
                start,
                Fraction(sum(Fraction(prices.per_kwh[row]) * part for row, part in seconds.items()), step),
            )


def _rate(folder: Folder, name: str, currency: str | None) -> Fraction:
    own, rate = folder.settings.currency, folder.settings.tariff.spot_rate
    same = currency == {"€": "EUR", "£": "GBP"}.get(own, own.upper())
    if rate is None and currency and not same:
        cause = f"{name} is in {currency}, not {own}; add [tariff] spot_rate, in {own} for one {currency}"
        raise folder.settings_error(cause)
    if same and rate not in (None, 1):
        raise folder.settings_error(f"[tariff] spot_rate makes no sense: {name} is already in {own}")
    return Fraction(rate or 1)
