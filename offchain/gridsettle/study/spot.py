"""Price years: a year's spot prices laid over the study's own intervals, by date and time of day."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridsettle.errors import InputError
from gridsettle.files.prices import PriceOptions, Prices, read_prices
from gridsettle.outputs.kit.axes import local_seconds
from gridsettle.units import Floats, Ints

DEFAULT_MEAN = 0.045  # EUR per kWh
_LEAST_COVER = 0.5  # of the study's intervals
_SAMPLE_SECONDS = 300  # every interval and every price is a whole number of these


@dataclass(frozen=True)
class PriceYear:
    name: str
    per_kwh: Floats  # for each interval
    source: str  # where the prices come from, for the report


def default_years(starts: Ints, timezone: str) -> list[PriceYear]:
    """Three made-up years with the same mean, which differ in what they pay at noon."""
    hour = local_seconds(starts, timezone) % 86400 / 3600
    shapes = {
        "flat": (np.ones(len(starts)), "the same in every hour"),
        "day peak": (day_peak(hour), "a quarter higher at 14:00 and a quarter lower at 02:00"),
        "noon dip": (1 - 0.6 * np.exp(-(((hour - 13) / 3.5) ** 2)), "60% lower at 13:00 than at night"),
    }
    return [
        PriceYear(
            name, DEFAULT_MEAN * shape / shape.mean(), f"made up: a mean of {DEFAULT_MEAN} EUR/kWh, {how}"
        )
        for name, (shape, how) in shapes.items()
    ]


def day_peak(hour: Floats) -> Floats:
    return 1 + 0.25 * np.cos(2 * np.pi * (hour - 14) / 24)


def read_years(
    paths: Sequence[Path], zone: str | None, starts: Ints, minutes: int, timezone: str, currency: str | None
) -> tuple[list[PriceYear], str | None]:
    """Every year in the files that covers half of the intervals or more, and their one currency."""
    years: list[PriceYear] = []
    for path in paths:
        prices = read_prices(path, PriceOptions(zone=zone, usual_clock=ZoneInfo(timezone)))
        if currency and prices.currency and prices.currency != currency:
            raise InputError(path, f"its prices are in {prices.currency}, but the study is in {currency}")
        currency = currency or prices.currency
        found = _years_of(prices, starts, minutes)
        if not found:
            raise InputError(path, "in no year do its prices cover even half of the dates that are studied")
        for year, per_kwh in found.items():
            taken = any(other.name == str(year) for other in years)
            name = f"{year} ({len(years) + 1})" if taken else str(year)
            years.append(_filled(name, per_kwh, starts, prices.account))
    return years, currency


def _years_of(prices: Prices, starts: Ints, minutes: int) -> dict[int, Floats]:
    """Each interval's mean price in each year, and nan where there is none."""
    moments = pd.to_datetime(starts, unit="s")
    own = moments[len(starts) // 2].year
    first, last = pd.to_datetime([prices.starts[0], prices.ends[-1]], unit="s").year
    per_kwh = np.array(prices.per_kwh, dtype=float)
    years = {}
    for year in range(first - 1, last + 2):
        shifted = (moments + pd.DateOffset(years=year - own)).as_unit("s").asi8
        samples = shifted[:, None] + np.arange(0, 60 * minutes, _SAMPLE_SECONDS)
        index = np.searchsorted(prices.starts, samples, side="right") - 1
        mean = np.where((index >= 0) & (samples < prices.ends[index]), per_kwh[index], np.nan).mean(axis=1)
        if np.isfinite(mean).mean() >= _LEAST_COVER:
            years[year] = mean
    return years


def _filled(name: str, per_kwh: Floats, starts: Ints, source: str) -> PriceYear:
    missing = np.isnan(per_kwh)
    if not missing.any():
        return PriceYear(name, per_kwh, source)
    series = pd.Series(per_kwh)
    usual = series.groupby(starts % 86400).transform("mean").fillna(series.mean())
    gap = f"{missing.sum():,} of {len(starts):,} intervals lack a price and take their time of day's mean"
    return PriceYear(name, series.fillna(usual).to_numpy(), f"{source}; {gap}")
