"""What was delivered in an interval, and the readings that say so."""

import numpy as np

from gridsettle.battery import power_range
from gridsettle.market.steps import total
from gridsettle.market.types import Clearing
from gridsettle.model import Kind, Scenario
from gridsettle.results import Plan, ReserveClearing
from gridsettle.settlement import Readings
from gridsettle.units import Floats, Ints


class Delivery:
    """From `meters.csv` if there is one, else from `actual.csv`, else just as scheduled."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        assets, size = scenario.assets, len(scenario.members)
        self._sun_or_wind = (assets.kind == Kind.PV) | (assets.kind == Kind.WIND)
        self._runs_free = self._sun_or_wind | ((assets.kind == Kind.LOAD) & (assets.flex == 0))
        self._battery_owner = assets.member[assets.batteries.asset]
        batteries = np.bincount(self._battery_owner, minlength=size)
        self._has_battery = batteries > 0
        self._has_only_batteries = batteries == np.bincount(assets.member, minlength=size)

    def power_kw(self, index: int, plan: Plan) -> Floats | None:
        """Each bid's real power, or None where only the members' meters tell."""
        scenario, bids, dispatch_kw = self._scenario, plan.inputs.bids, plan.clearing.power_kw
        if scenario.metered is not None:
            return None
        if scenario.actual_kw is None:
            return dispatch_kw
        actual_kw = scenario.actual_kw[index] * scenario.members.active(scenario.starts[index])[bids.member]
        # An asset that the DSO or its own bid held below its forecast keeps to that set point.
        uncut = np.abs(dispatch_kw) >= np.maximum(bids.max_kw, -bids.min_kw) * (1 - 1e-9)
        free = self._runs_free & uncut

        def following(order_kw: Floats) -> Floats:
            size_kw = np.where(free, actual_kw, np.minimum(np.abs(order_kw), actual_kw))
            return np.select(
                [bids.kind == Kind.BATTERY, bids.kind == Kind.LOAD], [order_kw, -size_kw], size_kw
            )

        power_kw = following(dispatch_kw)
        if plan.reserve is None:
            return power_kw
        short_kw = total(bids.member, dispatch_kw - power_kw, len(scenario.members))
        return following(dispatch_kw + _called_kw(plan.reserve, bids.member, short_kw, scenario.hours))

    def battery_kw(self, index: int, power_kw: Floats, charge_kwh: Floats) -> Floats:
        """A battery with a meter to itself did what that meter says. Any other follows its dispatch."""
        scenario, owner = self._scenario, self._battery_owner
        batteries, size = scenario.assets.batteries, len(scenario.members)
        power_kw = power_kw[batteries.asset]
        if scenario.metered is not None:
            missed_kw = scenario.metered.net_wh[index] / (1000 * scenario.hours) - total(
                owner, power_kw, size
            )
            share = batteries.power_kw / total(owner, batteries.power_kw, size)[owner]
            known = self._has_only_batteries & ~scenario.metered.estimated[index]
            power_kw = power_kw + (missed_kw * known)[owner] * share
        return np.clip(power_kw, *power_range(batteries, charge_kwh, scenario.hours))

    def readings(self, index: int, clearing: Clearing, power_kw: Floats | None, member: Ints) -> Readings:
        scenario, metered = self._scenario, self._scenario.metered
        estimated = np.zeros(len(scenario.members), dtype=bool)
        if metered is not None:
            net_wh, estimated = metered.net_wh[index].astype(np.int64), metered.estimated[index]
        elif scenario.actual_kw is not None and power_kw is not None:
            net_wh = self._wh(power_kw)
        else:
            net_wh = clearing.net_wh
        rewarded_wh = np.maximum(net_wh, 0) * scenario.members.renewable
        if len(self._battery_owner):
            generated_wh = self._generated_wh(index, clearing.power_kw if power_kw is None else power_kw)
            rewarded_wh = np.where(self._has_battery, np.minimum(rewarded_wh, generated_wh), rewarded_wh)
        return Readings(net_wh[member], rewarded_wh[member], estimated[member])

    def _generated_wh(self, index: int, power_kw: Floats) -> Ints:
        """PV and wind output: from its own meter where there is one, and otherwise as dispatched."""
        scenario, metered = self._scenario, self._scenario.metered
        generated_wh = np.zeros(len(scenario.members), dtype=np.int64)
        if scenario.forecast_kw is not None:
            generated_wh = self._wh(power_kw * self._sun_or_wind)
        if metered is None or metered.generation_wh is None:
            return generated_wh
        return np.where(metered.generation_wh[index] >= 0, metered.generation_wh[index], generated_wh)

    def _wh(self, power_kw: Floats) -> Ints:
        scenario = self._scenario
        net_kw = total(scenario.assets.member, power_kw, len(scenario.members))
        return np.rint(net_kw * scenario.hours * 1000).astype(np.int64)


def _called_kw(reserve: ReserveClearing, owner: Ints, short_kw: Floats, hours: float) -> Floats:
    """How much more each bid is told to give. A member that falls short calls its own reserve first."""
    contracts, size = reserve.contracts, len(short_kw)
    contract_kw = contracts.energy_wh / (1000 * hours)
    held_kw = total(owner, reserve.sold_kw, size)
    own_kw = np.clip(short_kw, 0.0, np.maximum(held_kw - total(contracts.seller, contract_kw, size), 0.0))
    bought_kw = total(contracts.buyer, contract_kw, size)
    share = np.clip((short_kw - own_kw)[contracts.buyer] / bought_kw[contracts.buyer], 0.0, 1.0)
    called_kw = own_kw + total(contracts.seller, contract_kw * share, size)
    return (
        reserve.sold_kw
        * np.minimum(np.divide(called_kw, held_kw, out=np.zeros(size), where=held_kw > 0), 1.0)[owner]
    )
