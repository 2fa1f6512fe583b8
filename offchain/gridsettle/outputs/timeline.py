"""A few figures for each interval, which intervals.csv lists and the report draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from gridsettle.grid.network import Flow
from gridsettle.grid.outcome import GridOutcome
from gridsettle.model import Members
from gridsettle.outputs.blocks import Block
from gridsettle.units import Bools, Floats, Ints


@dataclass(frozen=True)
class MarketLine:
    start: Ints
    welfare: Floats
    traded: Bools  # whether there is a local price
    price: Ints
    import_price: Ints
    export_price: Ints
    reward_rate: Ints
    produced_wh: Ints
    consumed_wh: Ints
    traded_wh: Ints  # as scheduled
    local_wh: Ints  # with the reserve that was called
    covered_wh: Ints  # metered consumption that its member had bought locally
    to_supplier_wh: Ints
    from_supplier_wh: Ints
    corrected: Bools


@dataclass(frozen=True)
class GridLine:
    """The extremes are nan where the power flow diverged."""

    rounds: Ints
    congested: Bools  # the market left alone broke a limit
    feasible: Bools
    shed_kwh: Floats
    losses_kw: Floats
    loading_before: Floats
    min_voltage_before: Floats
    max_voltage_before: Floats
    loading_after: Floats
    min_voltage_after: Floats
    max_voltage_after: Floats


_Line = TypeVar("_Line", MarketLine, GridLine)


def joined(parts: Sequence[_Line]) -> _Line:
    first = parts[0]
    return type(first)(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(first)))


def market_line(block: Block, members: Members) -> MarketLine:
    plans, lines = [result.plan for result in block.results], block.lines
    traded_wh = np.zeros(len(plans), dtype=np.int64)
    np.add.at(traded_wh, block.trade_interval, block.trades.energy_wh)
    supplier_wh = lines.supplier_wh
    return MarketLine(
        start=block.starts,
        welfare=np.array([plan.clearing.welfare for plan in plans], dtype=float),
        traded=np.array([plan.clearing.price is not None for plan in plans]),
        price=np.array([plan.clearing.price or 0 for plan in plans], dtype=np.int64),
        import_price=np.array([plan.schedule.import_price for plan in plans], dtype=np.int64),
        export_price=np.array([plan.schedule.export_price for plan in plans], dtype=np.int64),
        reward_rate=_mean_reward_rate(block, members),
        produced_wh=lines.export_wh.sum(axis=1),
        consumed_wh=lines.import_wh.sum(axis=1),
        traded_wh=traded_wh,
        local_wh=lines.sold_wh.sum(axis=1),
        covered_wh=np.minimum(lines.bought_wh, lines.import_wh).sum(axis=1),
        to_supplier_wh=np.maximum(supplier_wh, 0).sum(axis=1),
        from_supplier_wh=np.maximum(-supplier_wh, 0).sum(axis=1),
        corrected=np.array([result.revision > 0 for result in block.results]),
    )


def grid_line(outcomes: Sequence[GridOutcome]) -> GridLine:
    return GridLine(
        np.array([len(outcome.rounds) for outcome in outcomes], dtype=np.int64),
        np.array([outcome.before is None or bool(outcome.violations_before) for outcome in outcomes]),
        np.array([outcome.feasible for outcome in outcomes]),
        np.array([outcome.shed_kwh for outcome in outcomes], dtype=float),
        np.array([outcome.after.losses_kw if outcome.after else np.nan for outcome in outcomes]),
        *_extremes([outcome.before for outcome in outcomes]),
        *_extremes([outcome.after for outcome in outcomes]),
    )


def _mean_reward_rate(block: Block, members: Members) -> Ints:
    """The areas' rates weighted by rewarded energy, or alike where there is none, rounded down."""
    rates = np.array([result.bills.reward_rate for result in block.results], dtype=object)
    weights = np.zeros(rates.shape, dtype=np.int64)
    np.add.at(weights.T, members.area, block.lines.rewarded_wh.T)
    weights[~weights.any(axis=1)] = 1
    return ((rates * weights).sum(axis=1) // weights.sum(axis=1)).astype(np.int64)


def _extremes(flows: Sequence[Flow | None]) -> tuple[Floats, Floats, Floats]:
    """The highest loading, and the lowest and highest voltage."""
    solved = np.array([flow is not None for flow in flows])

    def extreme(pick: np.ufunc, values: Callable[[Flow], Floats]) -> Floats:
        found = np.full(len(flows), np.nan)
        if solved.any():
            found[solved] = pick.reduce([values(flow) for flow in flows if flow], axis=1, initial=np.nan)
        return found

    return (
        extreme(np.fmax, lambda flow: flow.loading_percent),
        extreme(np.fmin, lambda flow: flow.voltage_pu),
        extreme(np.fmax, lambda flow: flow.voltage_pu),
    )
