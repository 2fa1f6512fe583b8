"""The market's own problem, with linear grid constraints added."""

from dataclasses import dataclass

import numpy as np

from gridsettle.grid.linear import Constraints
from gridsettle.market.steps import GENERATION, steps_of, total
from gridsettle.market.types import Bids, Market, Routes
from gridsettle.model import Kind
from gridsettle.program import Program
from gridsettle.units import Floats, Ints

# These three are in units of the dearest price in the market.
_SHARING = 1e-4  # a slight cost on the square of each move, which makes equal bids share a cut pro rata
_MUST_RUN_PENALTY = 30.0
_SHED_PENALTY = 1000.0


@dataclass(frozen=True)
class Dispatch:
    power_kw: Floats
    congestion: Floats  # for each bid: what one more kW from it would cost the others, per hour
    cost: float  # per hour, with the penalty
    penalty: float  # for shedding


def best_dispatch(
    market: Market, bids: Bids, routes: Routes, free_kw: Floats, grid: Constraints
) -> Dispatch | None:
    """The best dispatch within the bids, or else the one that sheds least. `free_kw` is the market's own."""
    return _solve(market, bids, routes, free_kw, grid, shedding=False) or _solve(
        market, bids, routes, free_kw, grid, shedding=True
    )


def _solve(
    market: Market, bids: Bids, routes: Routes, free_kw: Floats, grid: Constraints, shedding: bool
) -> Dispatch | None:
    steps = steps_of(bids)
    export, import_, _ = market.tariff
    price = max(abs(export), abs(import_), float(np.abs(steps.last_price).max(initial=0.0))) or 1.0
    size_kw = float(np.maximum(bids.max_kw, -bids.min_kw).mean()) if len(bids) else 1.0
    program = Program(size_kw, price)

    # A bid's power is its lowest, plus its steps, plus what is cut from the part that it cannot give up.
    start_kw = np.where(
        steps.rank == GENERATION, np.maximum(bids.min_kw, 0.0)[steps.bid], bids.min_kw[steps.bid]
    )
    free_fill_kw = np.clip(free_kw[steps.bid] - start_kw, 0, steps.size_kw)
    sharing = _SHARING * price / steps.size_kw
    moves = program.variables(
        len(steps), steps.first_price - sharing * free_fill_kw, steps.slope + sharing, upper=steps.size_kw
    )
    mover, direction, room_kw = steps.bid, np.ones(len(steps)), steps.size_kw
    penalty = np.zeros(0)
    if shedding:
        firm_kw = np.minimum(np.maximum(bids.min_kw, 0.0), bids.max_kw)
        firm = np.flatnonzero((firm_kw != 0) & (bids.kind != Kind.BATTERY))
        penalty = price * np.where(firm_kw[firm] < 0, _SHED_PENALTY, _MUST_RUN_PENALTY)
        most_kw = np.abs(firm_kw[firm])
        cuts = program.variables(len(firm), penalty, _SHARING * penalty / most_kw, upper=most_kw)
        moves, mover = np.concatenate([moves, cuts]), np.concatenate([mover, firm])
        direction, room_kw = (
            np.concatenate([direction, -np.sign(firm_kw[firm])]),
            np.concatenate([room_kw, most_kw]),
        )

    _balance(program, market, bids, routes, (bids.member[mover], moves, direction))
    effect = grid.effect[:, mover] * direction
    spare_kw = grid.limit_kw - grid.effect @ bids.min_kw
    if (np.minimum(effect, 0.0) @ room_kw > spare_kw).any():
        return None
    can_bind = np.maximum(effect, 0.0) @ room_kw > spare_kw
    row, column = np.nonzero(effect[can_bind])
    limits = program.at_most((row, moves[column], effect[can_bind][row, column]), limit=spare_kw[can_bind])

    solution = program.solve()
    if solution is None:
        return None
    # An interior-point solver stops just short of a bound.
    moved_kw = solution.value[moves]
    near_kw = np.minimum(1e-6 * size_kw, 1e-3 * room_kw)
    moved_kw = np.select([moved_kw < near_kw, moved_kw > room_kw - near_kw], [0.0, room_kw], moved_kw)
    congestion = solution.limit_price[limits] @ grid.effect[can_bind]
    return Dispatch(
        power_kw=bids.min_kw + total(mover, moved_kw * direction, len(bids)),
        congestion=np.where(np.abs(congestion) > 1e-6 * price, congestion, 0.0),
        cost=solution.cost,
        penalty=float(penalty @ moved_kw[len(steps) :]),
    )


def _balance(
    program: Program, market: Market, bids: Bids, routes: Routes, moves: tuple[Ints, Ints, Floats]
) -> None:
    """Each member's net power leaves along the routes or to the supplier, within its connection."""
    export, import_, _ = market.tariff
    members = np.arange(market.size)
    lowest_kw = total(bids.member, bids.min_kw, routes.nodes)
    flows = program.variables(len(routes.cost), routes.cost)
    exports, imports = program.variables(market.size, -export), program.variables(market.size, import_)
    program.equal(
        moves,
        (routes.tail, flows, -1.0),
        (routes.head, flows, 1.0),
        (members, exports, -1.0),
        (members, imports, 1.0),
        to=-lowest_kw,
    )
    # A member may not relay power between others to get round the cost of their own route.
    for end, most_kw in ((routes.tail, bids.max_kw), (routes.head, -bids.min_kw)):
        own = end < market.size
        program.at_most(
            (end[own], flows[own], 1.0), limit=total(bids.member, np.maximum(most_kw, 0.0), market.size)
        )
    member, variable, direction = moves
    capped = np.flatnonzero(np.isfinite(market.connection_kw))
    mine = np.isin(member, capped)
    for sign in (1.0, -1.0):
        term = (np.searchsorted(capped, member[mine]), variable[mine], sign * direction[mine])
        program.at_most(term, limit=market.connection_kw[capped] * (1 + 1e-9) - sign * lowest_kw[capped])
