"""A live plan in the shape of its scenario, for working out what the scenario's assets then did."""

from dataclasses import replace

import numpy as np

from gridsettle.market.types import Bids
from gridsettle.model import Kind
from gridsettle.results import Plan, ReserveClearing
from gridsettle.settlement import Trades
from gridsettle.units import Floats, Ints
from gridsettle_oracle.live.community import Community


def in_scenario(community: Community, index: int, plan: Plan, ids: Ints) -> Plan:
    """With one bid for each of the scenario's assets, and one row for each of its members.

    Where no offer names an asset, sun, wind and loads run as forecast, and the others stand still.
    """
    scenario, offered = community.scenario, plan.inputs.bids
    assets, size = scenario.assets, len(scenario.members)
    assert scenario.forecast_kw is not None
    member = np.array([community.index_of.get(each, size) for each in ids.tolist()], dtype=np.int64)
    member[member >= size] = -1
    asset = community.assets_named(member[offered.member], offered.name)
    sun_or_wind = np.isin(assets.kind, (Kind.PV, Kind.WIND))
    free_kw = (sun_or_wind.astype(float) - (assets.kind == Kind.LOAD)) * scenario.forecast_kw[index]

    def by_asset(values: Floats, rest: Floats) -> Floats:
        spread = rest.copy()
        spread[asset[asset >= 0]] = values[asset >= 0]
        return spread

    power_kw = by_asset(plan.clearing.power_kw, free_kw)
    if scenario.metered is not None:  # where dispatch stands in for output, no bid may raise a reward
        power_kw = np.where(sun_or_wind, np.minimum(power_kw, free_kw), power_kw)
    min_kw, max_kw = by_asset(offered.min_kw, free_kw), by_asset(offered.max_kw, free_kw)
    none = np.zeros(len(assets))
    bids = Bids(assets.name, assets.member, assets.kind, min_kw, max_kw, none, none, assets.q_ratio, none)

    reserve = None
    if plan.reserve is not None:
        held = plan.reserve.contracts
        kept = (member[held.seller] >= 0) & (member[held.buyer] >= 0)
        contracts = Trades(
            member[held.seller[kept]], member[held.buyer[kept]], held.energy_wh[kept], held.price[kept]
        )
        reserve = ReserveClearing(
            np.zeros(size), np.zeros(size), by_asset(plan.reserve.sold_kw, none), contracts
        )
    return Plan(
        inputs=replace(
            plan.inputs, active=scenario.members.active(plan.inputs.start), bids=bids, limits=None
        ),
        clearing=replace(plan.clearing, power_kw=power_kw, clipped=()),
        schedule=replace(plan.schedule, member=np.arange(size)),
        reserve=reserve,
    )
