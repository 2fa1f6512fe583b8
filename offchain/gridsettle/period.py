"""A scenario's intervals in order, with the batteries' charge carried from each to the next."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from gridsettle.battery import charge_after
from gridsettle.bidding import Storage, bids_for
from gridsettle.delivery import Delivery
from gridsettle.grid.dso import Dso
from gridsettle.grid.loop import Trial
from gridsettle.grid.paths import paths_of
from gridsettle.inputs import Inputs, ReserveBids
from gridsettle.interval import plan_interval
from gridsettle.market.clearing import clear
from gridsettle.market.sides import clip_to_connections
from gridsettle.market.types import Market, PairCosts
from gridsettle.model import Scenario
from gridsettle.peaks import reward_widths
from gridsettle.results import IntervalResult, Plan
from gridsettle.units import Floats, time_text

log = logging.getLogger(__name__)


class Period:
    """Use `results`, or call `inputs`, `plan_interval` and `deliver` for each interval in order."""

    def __init__(self, scenario: Scenario, dso: Dso | None = None) -> None:
        """Pass `dso` to reuse a grid that is already open."""
        self.scenario = scenario
        self.dso = dso or open_dso(scenario)
        batteries, tariff = scenario.assets.batteries, scenario.tariff
        self._storage = Storage(batteries.start_soc * batteries.capacity_kwh)
        self._stores = len(batteries.asset) > 0 and scenario.forecast_kw is not None
        self._delivery = Delivery(scenario)
        self._widths = reward_widths(scenario)
        self._pair_costs = pair_costs(scenario, self.dso)
        self._need_shares = _need_shares(scenario)
        cap = scenario.grid.redispatch_cap if scenario.grid else 0
        dearest = max(np.abs(tariff.import_price).max(), np.abs(tariff.export_price).max())
        self._redispatch_cap = int(dearest if cap is None else cap)
        self._reported: set[int | str] = set()

    def inputs(self, index: int) -> Inputs:
        scenario, members = self.scenario, self.scenario.members
        start = int(scenario.starts[index])
        active = members.active(start)
        bids, self._storage = bids_for(scenario, index, active, self._storage)
        market = Market(
            design=scenario.market.design,
            price_rule=scenario.market.price,
            minutes=scenario.minutes,
            import_price=int(scenario.tariff.import_price[index]),
            export_price=int(scenario.tariff.export_price[index]),
            grid_fee=scenario.tariff.grid_fee,
            community=members.community,
            connection_kw=members.connection_kw,
            renewable=members.renewable,
            barred=np.zeros(len(members), dtype=bool),
            pair_costs=self._pair_costs,
        )
        return Inputs(
            start=start,
            members=members.name,
            active=active,
            area=members.area,
            q=max(int(scenario.reward.q[index]), 0),
            a=self._widths,
            market=market,
            bids=bids,
            redispatch_cap=self._redispatch_cap,
            reserve=self._reserve_bids(start),
        )

    def deliver(self, index: int, plan: Plan) -> IntervalResult:
        """Take the interval's readings, and carry the batteries' charge on to the next."""
        self._report(plan)
        power_kw = self._delivery.power_kw(index, plan)
        readings = self._delivery.readings(index, plan.clearing, power_kw, plan.schedule.member)
        self._carry(index, plan.inputs, plan.clearing.power_kw if power_kw is None else power_kw)
        return IntervalResult(plan, readings, power_kw, self._storage.charge_kwh if self._stores else None)

    def results(self) -> Iterator[IntervalResult]:
        """Every interval. Power flows are solved in batches, on the bet that the DSO will not act.

        If it acts, or reserve may be called, batteries end up elsewhere and the rest of the batch is redone.
        """
        dso, index, count = self.dso, 0, len(self.scenario.starts)
        if dso is None:
            yield from (
                self.deliver(index, plan_interval(self.inputs(index), None)) for index in range(count)
            )
            return
        batch = 1 if self._stores else dso.engine.batch
        while index < count:
            cases = self._look_on(dso, range(index, min(index + batch, count)))
            batch = min(2 * batch, dso.engine.batch)
            for inputs, self._storage, first in cases:
                plan = plan_interval(inputs, dso, first)
                yield self.deliver(index, plan)
                index += 1
                if self._stores and (plan.clearing is not first.clearing or plan.reserve is not None):
                    batch = 1
                    break

    def _look_on(self, dso: Dso, indices: range) -> list[tuple[Inputs, Storage, Trial]]:
        opened = []
        for index in indices:
            inputs = self.inputs(index)
            clearing = clear(inputs.market, inputs.bids)
            opened.append((inputs, self._storage, clearing))
            self._carry(index, inputs, clearing.power_kw)
        trials = dso.check([(inputs.market, inputs.bids, clearing) for inputs, _, clearing in opened])
        return [(inputs, storage, trial) for (inputs, storage, _), trial in zip(opened, trials, strict=True)]

    def _carry(self, index: int, inputs: Inputs, power_kw: Floats) -> None:
        if not self._stores:
            return
        assets, before_kwh = self.scenario.assets, self._storage.charge_kwh
        battery_kw = self._delivery.battery_kw(index, power_kw, before_kwh)
        after_kwh = charge_after(assets.batteries, before_kwh, battery_kw, self.scenario.hours)
        present = inputs.active[assets.member[assets.batteries.asset]]
        self._storage = replace(self._storage, charge_kwh=np.where(present, after_kwh, before_kwh))

    def _reserve_bids(self, start: int) -> ReserveBids | None:
        if self._need_shares is None:
            return None
        assets, hour = (
            self.scenario.assets,
            datetime.fromtimestamp(start, ZoneInfo(self.scenario.timezone)).hour,
        )
        return ReserveBids(
            assets.reserve_a, assets.reserve_b, self._need_shares[hour], np.full(len(assets), np.inf)
        )

    def _report(self, plan: Plan) -> None:
        """Announce clipped bids once for each member, and each of the DSO's notes once."""
        clipped = set(plan.clearing.clipped) - self._reported
        if clipped:  # a floor from the DSO can pass a connection by the solver's last digit
            clipped &= set(clip_to_connections(plan.inputs.market, plan.inputs.bids)[1])
        for member in sorted(clipped):
            self._reported.add(member)
            log.warning(
                '%s: the bids of member "%s" were clipped to its connection of %g kW, and may be again',
                time_text(plan.inputs.start),
                plan.inputs.members[member],
                plan.inputs.market.connection_kw[member],
            )
        for part in (plan.grid, plan.reserve):
            if part is not None and part.note and part.note not in self._reported:
                self._reported.add(part.note)
                log.warning("%s: %s", time_text(plan.inputs.start), part.note)


def open_dso(scenario: Scenario) -> Dso | None:
    if scenario.grid is None:
        return None
    from gridsettle.grid.engines import open_engine

    return Dso(open_engine(scenario.grid, scenario.members), scenario.grid)


def pair_costs(scenario: Scenario, dso: Dso | None) -> PairCosts | None:
    rules = scenario.market
    if not rules.distance_cost and rules.preferences is None:
        return None
    paths = paths_of(dso.engine.network) if rules.distance_cost and dso else None
    return PairCosts(rules.distance_cost, paths, rules.preferences)


def _need_shares(scenario: Scenario) -> Floats | None:
    if scenario.reserve is None:
        return None
    from gridsettle.reserve.need import need_shares

    return need_shares(scenario)
