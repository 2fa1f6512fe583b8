"""One interval, from bids to its schedule."""

from dataclasses import replace

import numpy as np

from gridsettle.grid.dso import Dso
from gridsettle.grid.loop import Trial
from gridsettle.inputs import Inputs
from gridsettle.market.clearing import clear
from gridsettle.market.types import Clearing
from gridsettle.redispatch import redispatch
from gridsettle.results import Plan, ReserveClearing
from gridsettle.settlement import Schedule, Trades
from gridsettle.units import Ints


def plan_interval(inputs: Inputs, dso: Dso | None, first: Trial | None = None) -> Plan:
    """Clear, let the DSO limit the bids until the grid holds, clear the reserve, and fix the schedule.

    `first` is the market left alone with its power flow, where a batch has already solved that.
    """
    if dso is None:
        return replan(inputs)
    first = first or dso.check([(inputs.market, inputs.bids, clear(inputs.market, inputs.bids))])[0]
    final, outcome = dso.secure(inputs.bids, first)
    inputs = replace(inputs, market=final.market, limits=final.limits)

    reserve = None
    if inputs.reserve is not None:
        from gridsettle.reserve.check import secure_reserve

        # The limits on energy do not bind reserve: the DSO checks the called case on its own.
        offers, reserve = secure_reserve(dso, inputs.market, inputs.bids, final.clearing, inputs.reserve)
        inputs = replace(inputs, reserve=offers)

    schedule = _schedule(inputs, final.clearing, reserve)
    return Plan(inputs, final.clearing, schedule, reserve, first.clearing.power_kw, outcome)


def replan(inputs: Inputs) -> Plan:
    """The schedule that follows from the inputs alone. The DSO and the auditor check the oracle with it."""
    clearing = clear(inputs.market, inputs.bids.within(inputs.limits))
    reserve = None
    if inputs.reserve is not None:
        from gridsettle.reserve.market import clear_reserve

        reserve = clear_reserve(inputs.market, inputs.bids, clearing, inputs.reserve)
    return Plan(inputs, clearing, _schedule(inputs, clearing, reserve), reserve)


def _schedule(inputs: Inputs, clearing: Clearing, reserve: ReserveClearing | None) -> Schedule:
    market = inputs.market
    member, row = np.flatnonzero(inputs.active), np.cumsum(inputs.active) - 1
    orders = redispatch(market, inputs.bids, inputs.limits, clearing, inputs.redispatch_cap)
    return Schedule(
        start=inputs.start,
        minutes=market.minutes,
        import_price=market.import_price,
        export_price=market.export_price,
        grid_fee=market.grid_fee,
        q=inputs.q,
        a=inputs.a,
        member=member,
        area=inputs.area[member],
        scheduled_wh=clearing.net_wh[member],
        trades=_by_row(clearing.trades, row),
        reserve=Trades() if reserve is None else _by_row(reserve.contracts, row),
        redispatch=replace(orders, member=row[orders.member]),
    )


def _by_row(trades: Trades, row: Ints) -> Trades:
    return Trades(row[trades.seller], row[trades.buyer], trades.energy_wh, trades.price)
