"""The supplier's prices and the reward's q in each interval, exact until they are rounded down."""

import math
from fractions import Fraction

import numpy as np

from gridsettle.files.wording import counted
from gridsettle.model import Tariff
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.settings import Formula
from gridsettle.units import MAX_PRICE, PRICE_SCALE, Ints


def read_tariff(folder: Folder, starts: Ints) -> tuple[Tariff, Ints]:
    """The tariff, and q."""
    section = folder.settings.tariff
    formulas = (section.import_, section.export, folder.settings.reward.q)
    follows_spot = any(formula.factor for formula in formulas)
    if section.spot and not follows_spot:
        folder.notice("no price follows the spot price; for one that does, write it like { factor = 1.0 }")
    spot = _spot(folder, starts) if follows_spot else [Fraction(0)] * len(starts)
    import_price, export_price, q = (_prices(folder, formula, spot) for formula in formulas)
    inverted = export_price > import_price
    if inverted.any():
        folder.notice(
            f"the import price is below the export price in {counted(int(inverted.sum()), 'interval')}, first "
            f"at {folder.local(starts[inverted][0])}; there the export price is lowered to match"
        )
    return Tariff(
        import_price, np.minimum(export_price, import_price), int(section.grid_fee * PRICE_SCALE)
    ), q


def _prices(folder: Folder, formula: Formula, spot: list[Fraction]) -> Ints:
    factor, add = Fraction(formula.factor), Fraction(formula.add)
    prices = {price: math.floor((factor * price + add) * PRICE_SCALE) for price in set(spot)}
    if max(map(abs, prices.values())) > MAX_PRICE:
        raise folder.settings_error(
            f"a spot formula gives a price beyond {MAX_PRICE // PRICE_SCALE:,} per kWh"
        )
    return np.array([prices[price] for price in spot], dtype=np.int64)


def _spot(folder: Folder, starts: Ints) -> list[Fraction]:
    table = folder.table(folder.file(folder.settings.tariff.spot[0]), ["time", "price"])
    moments, index = folder.moments(table["time"])
    order = np.argsort(moments[index])
    prices = table["price"].decimals()
    return [
        Fraction(prices[i] or 0) for i in order[np.searchsorted(moments[index][order], starts, "right") - 1]
    ]
