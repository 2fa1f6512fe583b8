"""The prices that the reward study pays, and those that it compares the reward with."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.model import Scenario
from gridsettle.study.reward.households import Households
from gridsettle.study.spot import PriceYear, default_years, read_years
from gridsettle.units import PRICE_SCALE, Floats

# The two fixed rates and the household price of Flygare's thesis, at 10 SEK to the euro.
_THESIS_PRICES = {"SEK": ((0.28, 0.56), 1.45), "EUR": ((0.028, 0.056), 0.145)}


@dataclass(frozen=True)
class Terms:
    currency: str
    years: tuple[PriceYear, ...]  # q in each; the first is the main one
    fixed_rates: tuple[float, ...]
    retail_price: float  # what net metering credits

    @property
    def q(self) -> Floats:
        return np.maximum([year.per_kwh for year in self.years], 0.0)


def terms_for(
    households: Households,
    scenario: Scenario | None,
    files: Sequence[Path],
    zone: str | None,
    fixed_rates: tuple[float, ...] | None,
    retail_price: float | None,
) -> Terms:
    """Price files come first, and then the scenario's own q. With neither, the years are made up."""
    starts, timezone = households.starts, households.timezone
    own_currency = scenario.currency if scenario else None
    years, currency = read_years(files, zone, starts, households.minutes, timezone, own_currency)
    currency = currency or "EUR"
    if scenario is not None and (scenario.reward.q > 0).any():
        years.append(PriceYear("scenario", scenario.reward.q / PRICE_SCALE, "the scenario's own q"))
    elif not years and currency != "EUR":
        raise GridsettleError("the scenario pays no reward; give it a q in [reward], or give a price file")
    years = years or default_years(starts, timezone)

    if scenario is not None:
        mean_q = float(np.maximum(years[0].per_kwh, 0.0).mean())
        usual_rates = (round(mean_q / 2, 6), round(mean_q, 6))
        usual_retail = float(scenario.tariff.import_price.mean()) / PRICE_SCALE
    elif currency in _THESIS_PRICES:
        usual_rates, usual_retail = _THESIS_PRICES[currency]
    elif fixed_rates and retail_price is not None:
        return Terms(currency, tuple(years), fixed_rates, retail_price)
    else:
        raise GridsettleError(
            f"the prices are in {currency}; give the fixed rates and the retail price in it too"
        )
    return Terms(
        currency,
        tuple(years),
        fixed_rates or usual_rates,
        usual_retail if retail_price is None else retail_price,
    )
