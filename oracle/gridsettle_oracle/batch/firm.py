"""A schedule that is already committed, as a plan in the scenario as it is now.

Since then the scenario may have gained members, assets and areas, which moves every index, and its
forecast may have changed. The schedule stays as it is, and the newcomers take no part in it.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridsettle.grid.dso import Dso
from gridsettle.grid.loop import Loop
from gridsettle.inputs import Inputs, ReserveBids
from gridsettle.interval import plan_interval, replan
from gridsettle.market.clearing import clear
from gridsettle.market.types import Limits
from gridsettle.results import Plan
from gridsettle.units import Ints
from gridsettle_oracle.chain.codec import PackedSchedule, pack_schedule
from gridsettle_oracle.settling.envelope import Envelope, renumbered, renumbered_trades

_Record = TypeVar("_Record")


@dataclass(frozen=True)
class _Places:
    """Where each of the former members, or bids, stands among `size` of them now."""

    index: Ints
    size: int

    def spread(self, former: NDArray[Any], rest: Any = 0) -> NDArray[Any]:
        values = np.empty(self.size, dtype=former.dtype)
        values[:] = rest
        values[self.index] = former
        return values

    def spread_fields(self, former: Any, now: _Record, *names: str) -> _Record:
        return replace(
            now, **{name: self.spread(getattr(former, name), getattr(now, name)) for name in names}
        )  # type: ignore[type-var]


def firm_plan(envelope: Envelope, packed: PackedSchedule, now: Inputs, dso: Dso | None) -> Plan:
    """`now` is what a scenario that fits would give for its interval today."""
    former = replan(envelope.inputs)
    members = _places(former.inputs.members, now.members)
    bids = _places(former.inputs.bids.name, now.bids.name)
    inputs = _widened(former.inputs, now, members, bids)

    # The chain keeps trades in the order of ids. Take the market's order, if it still clears the same.
    if pack_schedule(renumbered(former.schedule, envelope.ids)).chunks == packed.chunks:
        schedule = renumbered(former.schedule, members.index)
    else:
        index_of_id = np.zeros(int(envelope.ids.max(initial=0)) + 1, dtype=np.int64)
        index_of_id[envelope.ids[former.inputs.active]] = members.index[former.inputs.active]
        schedule = renumbered(packed.schedule, index_of_id)
    schedule = replace(schedule, a=inputs.a, area=inputs.area[schedule.member])
    clearing = replace(
        former.clearing,
        power_kw=bids.spread(former.clearing.power_kw),
        net_wh=_Places(schedule.member, members.size).spread(schedule.scheduled_wh),
        marginal=members.spread(former.clearing.marginal),
        trades=renumbered_trades(schedule.trades, schedule.member),
        routes=None,
        clipped=tuple(int(members.index[member]) for member in former.clearing.clipped),
    )
    reserve = former.reserve and replace(
        former.reserve,
        need_kw=members.spread(former.reserve.need_kw),
        unmet_kw=members.spread(former.reserve.unmet_kw),
        sold_kw=bids.spread(former.reserve.sold_kw),
        contracts=renumbered_trades(schedule.reserve, schedule.member),
    )
    plan = Plan(inputs, clearing, schedule, reserve)
    return plan if dso is None else _on_grid(plan, now, dso)


def _places(former: tuple[str, ...], now: tuple[str, ...]) -> _Places:
    if former == now:
        return _Places(np.arange(len(now)), len(now))
    index = {name: place for place, name in enumerate(now)}
    return _Places(np.array([index[name] for name in former], dtype=np.int64), len(now))


def _widened(former: Inputs, now: Inputs, members: _Places, bids: _Places) -> Inputs:
    a = list(now.a)
    for before, after in set(zip(former.area.tolist(), now.area[members.index].tolist(), strict=True)):
        a[after] = former.a[before]
    market = members.spread_fields(former.market, now.market, "connection_kw", "renewable", "barred")
    idle = replace(now.bids, min_kw=np.zeros(bids.size), max_kw=np.zeros(bids.size))
    arrays = [field.name for field in fields(idle) if field.name not in ("name", "member", "held")]
    offers = former.reserve
    return replace(
        former,
        members=now.members,
        active=members.spread(former.active),
        area=now.area,
        a=tuple(a),
        market=replace(market, design=former.market.design),
        bids=bids.spread_fields(former.bids, idle, *arrays),
        limits=former.limits and Limits(bids.spread(former.limits.min_kw), bids.spread(former.limits.max_kw)),
        reserve=offers
        and ReserveBids(
            a=bids.spread(offers.a),
            b=bids.spread(offers.b, np.nan),
            need_share=bids.spread(offers.need_share),
            max_kw=bids.spread(offers.max_kw, np.inf),
        ),
    )


def _on_grid(plan: Plan, now: Inputs, dso: Dso) -> Plan:
    """Power flows are too large to keep, so the DSO goes through its rounds again."""
    market, bids = replace(plan.inputs.market, design=now.market.design), plan.inputs.bids
    first = dso.check([(market, bids, clear(market, bids))])[0]
    again = plan_interval(replace(plan.inputs, market=market, limits=None, reserve=None), dso, first)
    outcome = again.grid
    assert outcome is not None
    if not np.allclose(again.clearing.power_kw, plan.clearing.power_kw, rtol=0, atol=1e-6):
        loop = Loop(dso.engine, dso.rules, bids, first)
        final = loop.attempt(dso.rules.policy, plan.inputs.market, plan.inputs.limits, plan.clearing)
        note = "the committed dispatch is kept, though the DSO would limit the bids otherwise today"
        outcome = replace(
            outcome, after=final.flow, violations_after=final.violations, feasible=final.feasible
        )
        outcome = replace(outcome, rounds=tuple(loop.rounds), shed_kwh=loop.shed_kwh(final), note=note)
    return replace(plan, unlimited_kw=first.clearing.power_kw, grid=outcome)
