"""The `optimal` policy: solve the market on a linear model of the grid until the AC power flow agrees."""

import numpy as np

from gridsettle.errors import SolverError
from gridsettle.grid.best_dispatch import Dispatch, best_dispatch
from gridsettle.grid.limits import violations
from gridsettle.grid.linear import LinearGrid
from gridsettle.grid.loop import Loop, Trial
from gridsettle.grid.network import Flow, Network
from gridsettle.grid.tdf import tdf
from gridsettle.market.clearing import clear
from gridsettle.market.designs import routes_of
from gridsettle.market.sides import clip_to_connections
from gridsettle.market.types import Bids, Clearing, Limits, Market
from gridsettle.units import Floats

_ROUNDS = 20
_PATIENT_ROUNDS = 5  # after these, each round that still breaks a limit doubles the safety margin
_SETTLED = 1e-4  # a gain below this share of the welfare is not worth another round
_FAR_SHARE, _FAR_PU = (
    3.0,
    0.2,
)  # beyond this loading, for its limit, or this far from 1 p.u., tangents mislead


def optimal(loop: Loop) -> Trial | None:
    best = _search(loop)
    if best is not None:
        return best
    # Far from a solution the tangents can rule out a dispatch that the real grid would carry.
    best = tdf(loop)
    if best is not None:
        loop.notes.append("the linear model found no dispatch, so optimal handed over to tdf")
    return best


def _search(loop: Loop) -> Trial | None:
    trial, market = loop.first, loop.first.market
    bids, _ = clip_to_connections(market, loop.bids)
    routes, free_kw = routes_of(market, trial.clearing), trial.clearing.power_kw
    grid = LinearGrid(loop.engine, bids)
    best, best_cost, caution = None, np.inf, 1.0
    solved_kw = np.zeros(len(bids))

    for round_ in range(_ROUNDS):
        nearest = _nearest_solution(loop, solved_kw, trial)
        if nearest is None:
            break
        solved_kw = nearest[0]
        grid.renew(*nearest)
        try:
            wanted = best_dispatch(market, bids, routes, free_kw, grid.constraints(caution))
        except SolverError as error:
            loop.notes.append(str(error))
            break
        if wanted is None:
            break
        if wanted.cost > best_cost - _SETTLED * (abs(trial.clearing.welfare) / market.hours + wanted.penalty):
            break
        trial = loop.attempt("optimal", market, *_limits_for(market, loop.bids, bids, wanted))
        if trial.feasible:
            best, best_cost = trial, wanted.cost
        elif round_ >= _PATIENT_ROUNDS:
            caution *= 2
    return best


def _nearest_solution(loop: Loop, solved_kw: Floats, trial: Trial) -> tuple[Floats, Flow] | None:
    """The trial itself or, if it is too far gone to linearise, a milder violation on the way to it."""
    network, far_kw = loop.engine.network, trial.clearing.power_kw
    found = None if trial.flow is None else (far_kw, trial.flow)
    if trial.flow is not None and _is_mild(network, trial.flow):
        return found
    for _ in range(8):
        middle_kw = (solved_kw + far_kw) / 2
        flow = loop.flow(middle_kw)
        if flow is None or not _is_mild(network, flow):
            far_kw = middle_kw
            continue
        solved_kw, found = middle_kw, (middle_kw, flow)
        if violations(network, flow):
            break
    return found


def _is_mild(network: Network, flow: Flow) -> bool:
    within_reach = (flow.loading_percent <= _FAR_SHARE * network.max_loading_percent).all()
    return bool(within_reach and (np.abs(flow.voltage_pu - 1) <= _FAR_PU).all())


def _limits_for(market: Market, made: Bids, bids: Bids, wanted: Dispatch) -> tuple[Limits, Clearing]:
    """Limits under which the market clears at the wanted dispatch by itself.

    A bid that adds to congestion gets a ceiling and one that relieves it a floor. That is enough unless
    the market breaks a tie another way; then the bids that stray are held, and at last all of them.
    """
    power_kw = wanted.power_kw
    tolerance_kw = 1e-5 * np.maximum(bids.max_kw, -bids.min_kw) + 1e-6 * np.abs(power_kw).mean()
    # Summing steps can miss a bound by a float's last digit, which must not read as a limit.
    for bound_kw in (bids.min_kw, bids.max_kw):
        power_kw = np.where(
            np.abs(power_kw - bound_kw) <= 1e-12 * np.abs(bids.min_kw - bids.max_kw), bound_kw, power_kw
        )
    held = (power_kw < bids.min_kw) | (power_kw > bids.max_kw)
    for last_resort in (False, True, True):
        floored = held | ((wanted.congestion < 0) & (power_kw != bids.min_kw))
        capped = held | ((wanted.congestion > 0) & (power_kw != bids.max_kw))
        limits = Limits(np.where(floored, power_kw, made.min_kw), np.where(capped, power_kw, made.max_kw))
        clearing = clear(market, made.within(limits))
        strays = np.abs(clearing.power_kw - power_kw) > tolerance_kw
        if not strays.any():
            break
        held |= strays | last_resort
    return limits, clearing
