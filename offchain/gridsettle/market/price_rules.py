"""The price that a rule asks for, before it is moved to where no flexible bid trades at a loss."""

from collections.abc import Callable

import numpy as np

from gridsettle.market.types import Market
from gridsettle.units import Floats


def mid(market: Market, supply: Floats, demand: Floats) -> Floats:
    export, import_, _ = market.tariff
    return np.full(len(supply), (import_ + export) / 2)


def sdr(market: Market, supply: Floats, demand: Floats) -> Floats:
    """From the import price with no supply, down to the export price when supply meets demand."""
    export, import_, _ = market.tariff
    ratio = np.minimum(np.divide(supply, demand, out=np.ones(len(supply)), where=demand > 0), 1.0)
    if export <= 0:
        return import_ + (export - import_) * ratio
    return import_ * export / ((import_ - export) * ratio + export)


PRICE_RULES: dict[str, Callable[[Market, Floats, Floats], Floats]] = {"mid": mid, "sdr": sdr}
"""Every rule but `marginal`, which is the clearing price itself. Each takes one entry for each pool."""
