"""The bids that a scenario's members make."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gridsettle import battery
from gridsettle.market.types import Bids
from gridsettle.model import Kind, Scenario
from gridsettle.units import Bools, Floats

if TYPE_CHECKING:
    from gridsettle.lookahead import Outlook


@dataclass(frozen=True)
class Storage:
    """All that one interval hands to the next."""

    charge_kwh: Floats
    outlook: "Outlook | None" = None


def bids_for(scenario: Scenario, index: int, active: Bools, storage: Storage) -> tuple[Bids, Storage]:
    """The storage comes back with a new outlook if the batteries had to plan again."""
    if scenario.forecast_kw is None:
        return _metered_bids(scenario, index), storage
    assets, batteries = scenario.assets, scenario.assets.batteries
    full_kw = assets.signed(scenario.forecast_kw[index])
    least_kw = full_kw * (1 - assets.flex)
    min_kw, max_kw = np.minimum(full_kw, least_kw), np.maximum(full_kw, least_kw)
    a, b, spread = assets.a, assets.b, np.zeros(len(assets))
    if len(batteries.asset):
        offer, storage = _battery_offer(scenario, index, storage)
        at, a, b = batteries.asset, a.copy(), b.copy()
        min_kw[at], max_kw[at] = battery.power_range(batteries, storage.charge_kwh, scenario.hours)
        a[at], b[at], spread[at] = a[at] + offer.a, offer.b, offer.spread
    present = active[assets.member]
    # Adding 0.0 turns −0.0 into 0.0, so that equal bids are also equal as published text.
    min_kw, max_kw = min_kw * present + 0.0, max_kw * present + 0.0
    return Bids(
        assets.name, assets.member, assets.kind, min_kw, max_kw, a, b, assets.q_ratio, spread
    ), storage


def _metered_bids(scenario: Scenario, index: int) -> Bids:
    """After the fact, each member bids its reading as a fixed quantity."""
    assert scenario.metered is not None
    net_kw = scenario.metered.net_wh[index] / (1000 * scenario.hours)
    none = np.zeros(len(net_kw))
    kind = np.where(net_kw > 0, np.where(scenario.members.renewable, Kind.PV, Kind.THERMAL), Kind.LOAD)
    return Bids(scenario.members.name, np.arange(len(net_kw)), kind, net_kw, net_kw, none, none, none, none)


def _battery_offer(scenario: Scenario, index: int, storage: Storage) -> tuple[battery.Offer, Storage]:
    if scenario.market.battery_strategy == "fixed":
        flat = np.zeros(len(storage.charge_kwh))
        return battery.offer(
            scenario.assets.batteries, battery.fixed_values(scenario), flat, flat == 0
        ), storage
    outlook = storage.outlook
    if outlook is None or not outlook.holds(scenario, index, storage.charge_kwh):
        from gridsettle.lookahead import look_ahead  # loads the solver

        outlook = look_ahead(scenario, index, storage.charge_kwh)
    return outlook.offer(scenario, index), replace(storage, outlook=outlook)
