"""The sweep's sums as the study's tables. Compensation is for the whole period and the mean prosumer."""

import numpy as np
import pandas as pd

from gridsettle.study.reward.households import Households
from gridsettle.study.reward.sweep import CASES, Swept
from gridsettle.study.reward.terms import Terms
from gridsettle.units import PRICE_SCALE, Floats, Ints

REVERSE_LIMIT = 1.1  # of the load peak, which the grid is taken to be built for
STORAGE = (False, True)


def area_table(households: Households, counts: Ints, swept: Swept, storage_kwh: float) -> pd.DataFrame:
    """For each share: the energy fed in, the area's surplus and reverse peak, and the storage's use."""
    fed_kwh, _ = _metered_kwh(households)
    load_peak_kw = households.load_kw.sum(axis=1).max()
    stored_kwh = swept.surplus_kwh[0] - swept.surplus_kwh[1]
    return pd.DataFrame(
        {
            "share": counts / households.load_kw.shape[1],
            "prosumers": counts,
            "mean_fed_in_kwh": _mean_of_first(fed_kwh, counts),
            "surplus_kwh": swept.surplus_kwh[0],
            "reverse_peak_ratio": swept.reverse_peak_kw[0] / load_peak_kw,
            "reverse_peak_ratio_with_storage": swept.reverse_peak_kw[1] / load_peak_kw,
            "stored_kwh": stored_kwh,
            "storage_cycles": stored_kwh / (storage_kwh * counts),
            "storage_charged_share": swept.charged_share,
            "storage_full_share": swept.full_share,
        }
    )


def sensitivity_table(area: pd.DataFrame, swept: Swept, z: tuple[float, ...], terms: Terms) -> pd.DataFrame:
    names = [year.name for year in terms.years]
    keys = {"price_year": names, "z": z, "case": CASES, "storage": STORAGE, "share": area["share"]}
    mean = np.moveaxis(swept.paid, 3, 0) / area["prosumers"].to_numpy()
    return _long(keys, mean_compensation=mean)


def best_table(sensitivity: pd.DataFrame, area: pd.DataFrame) -> pd.DataFrame:
    """The best share among those at which the area sometimes has a surplus.

    Below them `a` can be so wide that the first prosumer earns all of q, which says nothing about balance.
    `peak` is false where the best share is only an end of that range.
    """
    shares = area["share"].to_numpy()
    curves = sensitivity["mean_compensation"].to_numpy().reshape(-1, len(shares))
    first = int((area["surplus_kwh"] > 0).argmax())
    best = first + curves[:, first:].argmax(axis=1)
    table = sensitivity.iloc[:: len(shares)][["price_year", "z", "case", "storage"]].reset_index(drop=True)
    return table.assign(
        best_share=shares[best],
        mean_compensation=curves[:, first:].max(axis=1),
        peak=(first < best) & (best < len(shares) - 1),
    )


def comparison_table(households: Households, area: pd.DataFrame, swept: Swept, terms: Terms) -> pd.DataFrame:
    """What the same feed-in earns under schemes that ignore the area's balance."""
    counts, mean_kwh = area["prosumers"].to_numpy(), area["mean_fed_in_kwh"].to_numpy()
    schemes = {f"fixed {rate:g}": rate * mean_kwh for rate in terms.fixed_rates}
    # Net metering sets feed-in against the household's own import over the period, and pays for no more.
    schemes["net metering"] = terms.retail_price * _mean_of_first(
        np.minimum(*_metered_kwh(households)), counts
    )
    for year, paid in zip(terms.years, swept.at_spot, strict=True):
        schemes[f"full q, {year.name}"] = paid / counts
    return _long({"scheme": list(schemes), "share": area["share"]}, mean_compensation=list(schemes.values()))


def budget_table(area: pd.DataFrame, swept: Swept, budget: float) -> pd.DataFrame:
    """The q that spends `budget` over the period: as a fixed price, or as a factor on the main price year.

    The reward is linear in q. Both are rounded down, and are nan where hardly anything earns it.
    """

    def spending(paid_at_one: Floats) -> Floats:
        earns = paid_at_one > budget * 1e-8
        return np.floor(budget / np.where(earns, paid_at_one, np.nan) * PRICE_SCALE) / PRICE_SCALE

    return _long(
        {"case": CASES, "storage": STORAGE, "share": area["share"]},
        a=np.repeat(swept.a[0, :, None], len(STORAGE), axis=1),
        q=spending(swept.weighted_kwh[0]),
        q_factor=spending(swept.paid[0, :, :, 0]),
    )


def first_share(area: pd.DataFrame, column: str, above: float) -> float | None:
    shares = area["share"][area[column] > above]
    return float(shares.iloc[0]) if len(shares) else None


def _metered_kwh(households: Households) -> tuple[Floats, Floats]:
    """Each household's export and import, as a prosumer."""
    net_kwh = (households.output_kw - households.load_kw) * (households.minutes / 60)
    export_kwh = np.maximum(net_kwh, 0.0).sum(axis=0)
    return export_kwh, export_kwh - net_kwh.sum(axis=0)


def _mean_of_first(values: Floats, counts: Ints) -> Floats:
    return np.cumsum(values)[counts - 1] / counts


def _long(keys: dict[str, object], **values: Floats | list[Floats]) -> pd.DataFrame:
    """A row for each combination of the keys, which are the axes of each array of values."""
    table = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(index=False)
    return table.assign(**{name: np.ravel(array) for name, array in values.items()})
