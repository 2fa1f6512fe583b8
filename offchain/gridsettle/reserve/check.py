"""The DSO's check of the case in which all reserve is called: plants fall short, and sellers step in."""

from dataclasses import replace

import numpy as np

from gridsettle.grid.dso import Dso
from gridsettle.grid.harm import harms
from gridsettle.grid.limits import injections, violations
from gridsettle.grid.network import Engine, Flow, Network
from gridsettle.inputs import ReserveBids
from gridsettle.market.steps import total
from gridsettle.market.types import Bids, Clearing, Market
from gridsettle.reserve.market import NOTHING_KW, clear_reserve, needs_kw, renewable
from gridsettle.results import ReserveClearing
from gridsettle.units import Floats

MAX_ROUNDS = 60
STRONG = 0.5  # a round limits the bids that have at least this share of the strongest effect
MARGIN = 0.001  # the share that is cut beyond the estimate
MARGIN_GROWTH = 1.25  # from round to round, so that a stubborn case still ends
MOST_CUT = 0.75  # far from the limit, the tangent overshoots
LIMITED = "reserve bids were limited, so that the grid holds when all reserve is called"


def secure_reserve(
    dso: Dso, market: Market, bids: Bids, clearing: Clearing, reserve: ReserveBids
) -> tuple[ReserveBids, ReserveClearing]:
    """Limit reserve bids until the grid holds with all of it called. The `check` policy only reports."""
    network, note = dso.engine.network, ""
    for number in range(MAX_ROUNDS):
        cleared = clear_reserve(market, bids, clearing, reserve)
        moved_kw = called_kw(bids, clearing, reserve, cleared)
        if not moved_kw.any():
            return reserve, replace(cleared, note=note)
        power_kw = clearing.power_kw + moved_kw
        p_kw, q_kvar = injections(bids, power_kw, market.size)
        flow = dso.engine.solve(p_kw[None], q_kvar[None])[0]
        if flow is not None and not violations(network, flow):
            return reserve, replace(cleared, note=note)
        if dso.rules.policy == "check":
            return reserve, replace(cleared, note=f"with all reserve called, {_finding(network, flow)}")
        limit_kw = _limits_kw(dso.engine, bids, power_kw, moved_kw, flow, MARGIN * MARGIN_GROWTH**number)
        reserve, note = replace(reserve, max_kw=np.minimum(reserve.max_kw, limit_kw)), LIMITED
    reserve = replace(reserve, max_kw=np.zeros(len(bids)))
    note = "no reserve was found that the grid could carry, so none is contracted"
    return reserve, replace(clear_reserve(market, bids, clearing, reserve), note=note)


def called_kw(bids: Bids, clearing: Clearing, reserve: ReserveBids, cleared: ReserveClearing) -> Floats:
    """How each bid moves when all reserve is called: up by what it sold, or down by its covered need."""
    wanted_kw = np.minimum(needs_kw(bids, clearing, reserve), reserve.max_kw)
    member_kw = total(bids.member, wanted_kw, len(cleared.need_kw))
    covered_kw = cleared.need_kw - cleared.unmet_kw
    covered = np.divide(covered_kw, member_kw, out=np.zeros(len(member_kw)), where=member_kw > 0)
    return cleared.sold_kw - wanted_kw * covered[bids.member]


def _limits_kw(
    engine: Engine, bids: Bids, power_kw: Floats, moved_kw: Floats, flow: Flow | None, margin: float
) -> Floats:
    """Cut the reserve that adds most to each violation, by as much as should cure it.

    Bids that sold nothing are held too where they would do the same harm, or they would just take over.
    Where the power flow diverged or nothing is to blame, all reserve is halved.
    """
    size_kw = np.abs(moved_kw)
    limit_kw = np.full(len(bids), np.inf)
    if flow is not None:
        direction = np.where(renewable(bids), -1.0, 1.0)
        for excess, harm in zip(*harms(engine, bids, power_kw, flow), strict=True):
            harm = harm * direction
            strongest = harm[size_kw > NOTHING_KW].max(initial=0.0)
            if strongest > 0:
                strong = harm >= STRONG * strongest
                cut = min(excess / (harm @ (size_kw * strong)), MOST_CUT) + margin
                limit_kw[strong] = np.minimum(limit_kw, size_kw * max(1 - cut, 0))[strong]
    return limit_kw if np.isfinite(limit_kw).any() else size_kw / 2


def _finding(network: Network, flow: Flow | None) -> str:
    if flow is None:
        return "the power flow diverges"
    worst = max(violations(network, flow), key=lambda found: abs(found.value / found.limit - 1))
    place = (network.branch_name if worst.kind == "overload" else network.node_name)[worst.index]
    return f"there is an {worst.kind} at {place}"
