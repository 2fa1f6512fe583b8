"""An interval's readings, from the DSO's own sources alone, with estimates for those that are missing."""

from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gridsettle.delivery import Delivery
from gridsettle.files.wording import counted
from gridsettle.model import Kind
from gridsettle.results import Plan
from gridsettle.scenario.estimates import NONE, TimesOfDay
from gridsettle.settlement import Readings
from gridsettle.units import Bools, Ints
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.live.replay import in_scenario

_LOOK_BACK_DAYS = 35


class Meters:
    """One interval, for the members in `plan`'s schedule, in the order of its rows.

    A reading that was handed in holds over the scenario's own. Only a replay takes simulated ones.
    """

    def __init__(self, database: Database, community: Community, plan: Plan, ids: Ints, replay: bool) -> None:
        self._database, self._community, self._plan, self._replay = database, community, plan, replay
        self._scenario, self._start, self._all_ids = community.scenario, plan.inputs.start, ids
        self._ids: list[int] = ids[plan.schedule.member].tolist()
        size = len(self._scenario.members)
        self._index = np.array([community.index_of.get(member, size) for member in self._ids], dtype=np.int64)
        self._listed = self._index < size

    def readings(self, overdue: bool) -> Readings:
        own, known = self._from_scenario()
        net_wh, generation_wh, handed = self._handed(self._start)
        estimated = ~handed & (own.estimated | ~known)
        if estimated.any() and not overdue:
            raise Refusal("not_yet", f"{counted(int(estimated.sum()), 'reading')} still to come")
        net_wh = np.where(handed, net_wh, own.net_wh)
        if not (known | handed).all():
            net_wh = self._estimate(net_wh, known | handed)

        # Without its PV and wind output, a battery's owner cannot show that it passed on no grid energy.
        assets = self._scenario.assets
        has_battery = np.isin(self._index, assets.member[assets.batteries.asset])
        rewarded_wh = np.maximum(net_wh, 0) * self._plan.inputs.market.renewable[self._plan.schedule.member]
        rewarded_wh = np.where(
            has_battery, np.minimum(rewarded_wh, np.maximum(generation_wh, 0)), rewarded_wh
        )
        return Readings(net_wh, np.where(known & ~handed, own.rewarded_wh, rewarded_wh), estimated)

    def _from_scenario(self) -> tuple[Readings, Bools]:
        """Its readings and estimates, and for whom it has either."""
        scenario, plan, index = self._scenario, self._plan, self._community.setting.index(self._start)
        size, simulated = len(self._ids), scenario.metered is None
        found = Readings(np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, bool))
        if index is None or (simulated and not self._replay):
            return found, np.zeros(size, bool)
        if scenario.forecast_kw is not None:
            plan = in_scenario(self._community, index, plan, self._all_ids)
        if simulated and scenario.actual_kw is None:
            scenario = replace(scenario, actual_kw=scenario.forecast_kw)
        delivery = Delivery(scenario)
        listed = delivery.readings(
            index, plan.clearing, delivery.power_kw(index, plan), self._index[self._listed]
        )
        for name, values in vars(listed).items():
            getattr(found, name)[self._listed] = values
        if not simulated:
            return found, self._listed
        # A simulation knows nothing of a member with no assets, who then delivers as scheduled.
        unknown = ~np.isin(self._index, scenario.assets.member)
        found.net_wh[unknown] = self._plan.schedule.scheduled_wh[unknown]
        return found, np.ones(size, bool)

    def _handed(self, start: int) -> tuple[Ints, Ints, Bools]:
        """Net energy, PV and wind output, and who has a reading."""
        query = "SELECT member, net_wh, generation_wh, 1 FROM handed WHERE start = ?"
        rows = {member: values for member, *values in self._database.run(query, start)}
        table = np.array([rows.get(member, (0, NONE, 0)) for member in self._ids], dtype=np.int64).reshape(
            -1, 3
        )
        return table[:, 0], table[:, 1], table[:, 2] == 1

    def _estimate(self, net_wh: Ints, known: Bools) -> Ints:
        """The first there is of: the usual for the time, the forecast, a near reading, the others' import."""
        net_wh, known = net_wh.copy(), known.copy()
        past_wh, read = self._same_time_of_day()
        times, forecast_wh = TimesOfDay(np.zeros(len(read), np.int64)), self._forecast_wh()
        for row in np.flatnonzero(~known).tolist():
            if read[:, row].any():
                sides = (
                    times.usual_wh(np.maximum(sign * past_wh[:, row], 0), read[:, row]) for sign in (1, -1)
                )
                found = next(sides)[-1] - next(sides)[-1]
            elif forecast_wh is not None and self._listed[row]:
                found = forecast_wh[self._index[row]]
            else:
                found = self._nearest_wh(self._ids[row])
            if found is not None:
                net_wh[row], known[row] = found, True
        if not known.any():
            raise Refusal("not_yet", "no member has ever had a reading, so there is nothing to estimate from")
        mean_import_wh = -(-int(np.maximum(-net_wh[known], 0).sum()) // int(known.sum()))
        market = self._plan.inputs.market
        limit_wh = market.connection_kw[self._plan.schedule.member] * market.hours * 1000
        return np.where(known, net_wh, -np.minimum(mean_import_wh, limit_wh).astype(np.int64))

    def _same_time_of_day(self) -> tuple[Ints, Bools]:
        """Days × members, up to this interval: the real readings, and where there are any."""
        local = datetime.fromtimestamp(self._start, ZoneInfo(self._scenario.timezone))
        days_wh, days_read, metered = [], [], self._scenario.metered
        for days in range(_LOOK_BACK_DAYS, -1, -1):
            start = int((local - timedelta(days=days)).timestamp()) if days else self._start
            net_wh, _, read = self._handed(start)
            index = self._community.setting.index(start)
            if metered is not None and index is not None:
                rows = np.flatnonzero(self._listed & ~read)
                real = ~metered.estimated[index] & self._scenario.members.active(start)
                net_wh[rows], read[rows] = metered.net_wh[index, self._index[rows]], real[self._index[rows]]
            days_wh.append(net_wh)
            days_read.append(read)
        return np.array(days_wh), np.array(days_read)

    def _forecast_wh(self) -> Ints | None:
        """What each member's loads, PV and wind were expected to do."""
        scenario, index = self._scenario, self._community.setting.index(self._start)
        if scenario.forecast_kw is None or index is None:
            return None
        kind = scenario.assets.kind
        power_kw = (
            np.isin(kind, (Kind.PV, Kind.WIND)).astype(float) - (kind == Kind.LOAD)
        ) * scenario.forecast_kw[index]
        net_kw = np.bincount(scenario.assets.member, power_kw, len(scenario.members))
        return np.rint(net_kw * scenario.hours * 1000).astype(np.int64)

    def _nearest_wh(self, member: int) -> int | None:
        """The last reading before the interval; with none before, the first after."""
        query = "SELECT net_wh FROM handed WHERE member = ? AND start {} ? ORDER BY start {} LIMIT 1"
        before = self._database.value(query.format("<", "DESC"), member, self._start)
        return (
            self._database.value(query.format(">", "ASC"), member, self._start) if before is None else before
        )
