"""The share of its scheduled output that each wind or PV plant must cover with reserve."""

import logging
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.model import Kind, ReserveRules, Scenario
from gridsettle.reserve.isodata import isodata
from gridsettle.reserve.monte_carlo import monte_carlo
from gridsettle.reserve.outputs import Outputs
from gridsettle.units import Bools, Floats, Ints

log = logging.getLogger(__name__)

DAY = 86_400
WEEK = 7 * DAY


def need_shares(scenario: Scenario) -> Floats:
    """1 − m for each local hour of day and each asset, 24 × A. It is 0 for all but wind and PV."""
    rules, assets = scenario.reserve, scenario.assets
    shares = np.zeros((24, len(assets)))
    if rules is None:
        return shares
    hour = local_hours(rules.history_starts, scenario.timezone)
    for asset, history_kw in zip(rules.history_asset, rules.history_kw.T, strict=True):
        if not np.isfinite(history_kw).any():
            raise GridsettleError(f'asset "{assets.name[asset]}" has no history to estimate its reserve from')
        share = output_share(history_kw, assets.rated_kw[asset])
        shares[:, asset] = plant_need(share, Kind(assets.kind[asset]), hour, rules)
    missing = np.setdiff1d(local_hours(scenario.starts, scenario.timezone), hour)
    if rules.same_hour and len(missing):
        log.warning(
            "the generation history has nothing at %s: reserve there is estimated from all hours",
            ", ".join(f"{each:02d}:00" for each in missing),
        )
    return shares


def plant_need(share: Floats, kind: Kind, hour: Ints, rules: ReserveRules) -> Floats:
    """One plant's 1 − m in each hour of day, from its output and the local hour at `rules.history_starts`."""
    known = np.isfinite(share)
    counted = known & daylight(share, rules.history_starts) if kind == Kind.PV else known
    if not rules.same_hour:
        return np.full(24, _need_share(share[counted], kind, rules))
    own_hour = [hour == each if known[hour == each].any() else known for each in range(24)]
    return np.array([_need_share(share[counted & rows], kind, rules) for rows in own_hour])


def output_share(history_kw: Floats, rated_kw: float) -> Floats:
    """Output from 0 to 1. A rating of nan takes the history's peak."""
    scale_kw = np.nanmax(history_kw) if np.isnan(rated_kw) else rated_kw
    return np.clip(history_kw / (scale_kw if scale_kw > 0 else 1), 0, 1)


def daylight(share: Floats, starts: Ints) -> Bools:
    """Where a PV plant produced at that time of day on some day of that week.

    Nothing is scheduled at night, so its zeros are no shortfall. A day of snow or repairs is one.
    """
    slot = starts // WEEK * DAY + starts % DAY
    return np.isin(slot, slot[share > 0])


def local_hours(starts: Ints, timezone: str) -> Ints:
    zone = ZoneInfo(timezone)
    return np.array([datetime.fromtimestamp(start, zone).hour for start in starts.tolist()], dtype=np.int64)


def _need_share(share: Floats, kind: Kind, rules: ReserveRules) -> float:
    if not len(share):  # it has never produced then, so nothing of a schedule can be relied on
        return 1.0
    if rules.method == "isodata":
        centroids, probability = isodata(share[:, None])
        return Outputs(centroids[:, 0], probability).need_share(rules.coverage)
    return monte_carlo(share, kind, rules.seed).need_share(rules.coverage)
