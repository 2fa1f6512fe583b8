"""An interval's plan and journal entries, in the API's terms."""

import numpy as np

from gridsettle.results import Plan
from gridsettle.reward import reward_rate
from gridsettle.settlement import Schedule, Trades, call_price
from gridsettle.units import Ints, kwh_text, money_text, price_text, sum_by
from gridsettle_oracle.bids.evidence import is_void
from gridsettle_oracle.service import models
from gridsettle_oracle.settling.envelope import Envelope
from gridsettle_oracle.settling.settler import Recorded

_MOVED_KW = 1e-3


def grid_state(plan: Plan) -> models.GridState | None:
    if plan.grid is None or plan.unlimited_kw is None:
        return None
    flow = plan.grid.after
    return models.GridState(
        feasible=plan.grid.feasible,
        limited_bids=int((np.abs(plan.clearing.power_kw - plan.unlimited_kw) > _MOVED_KW).sum()),
        rounds=len(plan.grid.rounds),
        shed_kwh=plan.grid.shed_kwh,
        max_loading_percent=None if flow is None else float(np.nanmax(flow.loading_percent, initial=0)),
        min_voltage_pu=None if flow is None else float(np.nanmin(flow.voltage_pu)),
        max_voltage_pu=None if flow is None else float(np.nanmax(flow.voltage_pu)),
        note=plan.grid.note,
    )


def summary_of(
    interval: Recorded, envelope: Envelope, grid: models.GridState | None, area_names: tuple[str, ...]
) -> models.Interval:
    schedule, readings = interval.packed.schedule, interval.readings and interval.readings.readings
    net_wh = readings.net_wh if readings else schedule.scheduled_wh
    if len(area_names) != len(schedule.a):  # the areas have been redrawn since
        area_names = tuple(f"area {number}" for number in range(len(schedule.a)))
    return models.Interval(
        start=schedule.start,
        state="settled" if readings else "committed",
        void=is_void(envelope),
        price=price_text(call_price(schedule)) if len(schedule.trades) else None,
        import_price=price_text(schedule.import_price),
        export_price=price_text(schedule.export_price),
        grid_fee=price_text(schedule.grid_fee),
        q=price_text(schedule.q),
        trade_count=len(schedule.trades),
        traded_kwh=kwh_text(int(schedule.trades.energy_wh.sum())),
        balance_kwh=kwh_text(int(net_wh.sum())),
        areas=_areas(schedule, net_wh, area_names),
        revision=max(len(interval.revisions) - 1, 0),
        estimated=int(readings.estimated.sum()) if readings else 0,
        grid=None if is_void(envelope) else grid,
    )


def trades_of(trades: Trades, member: Ints) -> list[models.Trade]:
    columns = (member[trades.seller], member[trades.buyer], trades.energy_wh, trades.price)
    return [
        models.Trade(
            seller=seller,
            buyer=buyer,
            kwh=kwh_text(wh),
            price=price_text(price),
            value=money_text(wh * price),
        )
        for seller, buyer, wh, price in zip(*(column.tolist() for column in columns), strict=True)
    ]


def transactions_of(interval: Recorded) -> list[models.Transaction]:
    return [
        models.Transaction(
            hash=sent.hash,
            start=interval.packed.terms.start,
            purpose="commit" if entry is interval.schedule else "correct" if entry.revision else "settle",
            revision=entry.revision,
            block=sent.block,
            gas_used=sent.gas,
        )
        for entry in (interval.schedule, *interval.revisions)
        for sent in (entry.mined.transactions if entry.mined else ())
    ]


def _areas(schedule: Schedule, net_wh: Ints, names: tuple[str, ...]) -> list[models.Area]:
    sides = (sum_by(schedule.area, np.maximum(sign * net_wh, 0), len(names)) for sign in (1, -1))
    return [
        models.Area(
            name=name,
            produced_kwh=kwh_text(produced_wh),
            consumed_kwh=kwh_text(consumed_wh),
            reward_rate=price_text(reward_rate(schedule.q, a, produced_wh, consumed_wh)),
        )
        for name, a, produced_wh, consumed_wh in zip(names, schedule.a, *sides, strict=True)
    ]
