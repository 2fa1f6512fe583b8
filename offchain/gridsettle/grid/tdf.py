"""The `tdf` policy: trace each violation, cut the bids responsible by a fixed step, and clear again.

Botelho's loop cuts generators on overloaded lines. This one also handles voltage and overloads that come
from demand, and it uses batteries before it cuts anything.
"""

import numpy as np

from gridsettle.grid.harm import harms, worst
from gridsettle.grid.loop import Loop, Trial
from gridsettle.grid.network import Flow
from gridsettle.grid.tracing import trace
from gridsettle.market.steps import total
from gridsettle.market.types import Bids, Limits, Market
from gridsettle.model import Kind
from gridsettle.units import Floats

_WEAK = 0.05  # a bid with less than this share of the strongest effect on a violation is left alone
_WEAK_BATTERY = 0.25
_LEAST_BASE = 0.25  # of a bid's range: a step of the dispatch alone would never reach zero
_DIVERGED_STEP = 0.25
_ROUNDS_PER_UNIT = 25  # the loop gives up after this many rounds divided by the step


def tdf(loop: Loop, trial: Trial | None = None) -> Trial | None:
    """Go on from `trial`, or from the first. Limits only narrow or move toward 0, so the loop ends."""
    trial = trial or loop.first
    known: dict[tuple[str, int], Floats] = {}
    for _ in range(int(_ROUNDS_PER_UNIT / loop.rules.step)):
        if trial.feasible:
            return trial
        if trial.flow is None:
            move_kw = _back_off(loop.bids, trial.clearing.power_kw)
        else:
            move_kw = _relief(loop, trial, trial.flow, known)
        if not move_kw.any():
            return None
        trial = loop.attempt("tdf", trial.market, _narrowed(loop.bids.within(trial.limits), trial, move_kw))
    return trial if trial.feasible else None


def _relief(loop: Loop, trial: Trial, flow: Flow, known: dict[tuple[str, int], Floats]) -> Floats:
    """How far to move each bid this round: the largest step that any violation asks of it."""
    network, bids, power_kw = loop.engine.network, loop.bids, trial.clearing.power_kw
    high, low, branches = worst(network, flow)
    broken = [("high", node) for node in high.tolist()] + [("low", node) for node in low.tolist()]
    broken += [("forward" if flow.from_kw[at] > 0 else "backward", at) for at in branches.tolist()]
    # Only the sign and rough size of an effect matter here, so each is found once.
    if any(limit not in known for limit in broken):
        known.update(zip(broken, harms(loop.engine, bids, power_kw, flow)[1], strict=True))
    effects = [known[limit] for limit in broken]

    blames = [np.abs(harm * power_kw) for harm in effects[: len(high) + len(low)]]
    if len(branches):
        shares = trace(network, flow, total(bids.member, power_kw, trial.market.size), branches)
        blames += list(np.where(power_kw > 0, shares.sellers[:, bids.member], shares.buyers[:, bids.member]))

    allowed = bids.within(trial.limits)
    moves_kw = np.array(
        [_step(loop, allowed, power_kw, harm, blame) for harm, blame in zip(effects, blames, strict=True)]
    )
    move_kw = moves_kw[np.abs(moves_kw).argmax(axis=0), np.arange(len(bids))]
    together_kw = total(bids.member, move_kw, trial.market.size)[bids.member]
    room_kw = _connection_room_kw(trial.market, bids, power_kw, np.sign(together_kw))
    size_kw = np.abs(together_kw)
    return move_kw * np.divide(room_kw, size_kw, out=np.ones(len(bids)), where=size_kw > room_kw)


def _connection_room_kw(market: Market, bids: Bids, power_kw: Floats, direction: Floats) -> Floats:
    """How much more (1) or less (−1) each bid's member can feed in. The market would undo a longer move."""
    net_kw = total(bids.member, power_kw, market.size)[bids.member]
    return np.maximum(market.connection_kw[bids.member] - direction * net_kw, 0.0)


def _step(loop: Loop, allowed: Bids, power_kw: Floats, harm: Floats, blame: Floats) -> Floats:
    """One violation's step, on the mildest kind of bid that can still help. `harm` is per kW more fed in."""
    bids, step = loop.bids, loop.rules.step
    connection_kw = _connection_room_kw(loop.first.market, bids, power_kw, -np.sign(harm))
    strength = np.abs(harm) / max(np.abs(harm).max(initial=0.0), 1e-300)
    battery = bids.kind == Kind.BATTERY
    range_kw = np.maximum(bids.max_kw, 0.0) - np.minimum(bids.min_kw, 0.0)
    in_range_kw = np.where(harm > 0, power_kw - allowed.min_kw, allowed.max_kw - power_kw)
    to_rest_kw = np.sign(harm) * (power_kw - np.clip(0.0, bids.min_kw, bids.max_kw))
    responsible = ~battery & (strength >= _WEAK) & (blame > 1e-9) & (harm * power_kw > 0)
    base_kw = np.where(battery, range_kw, np.maximum(np.abs(power_kw), _LEAST_BASE * range_kw))

    for chosen, weight, own_room_kw in (
        (battery & (strength >= _WEAK_BATTERY), strength, in_range_kw),
        (responsible & (harm > 0), blame, in_range_kw),  # generators
        (responsible & (harm < 0), blame, in_range_kw),  # flexible loads
        (responsible & (harm > 0), blame, power_kw),  # generators that must run
        (responsible & (harm < 0), blame, -power_kw),  # shedding
        (battery & (strength >= _WEAK), strength, to_rest_kw),  # batteries held for another violation
    ):
        room_kw = np.minimum(own_room_kw, connection_kw)
        share = weight * (chosen & (room_kw > 1e-9 * range_kw) & (range_kw > 0))
        if share.any():
            return -np.sign(harm) * np.minimum(step * base_kw * share / share.max(), np.maximum(room_kw, 0.0))
    return np.zeros(len(bids))


def _back_off(bids: Bids, power_kw: Floats) -> Floats:
    """With no solution to trace, cut the long side of the market."""
    long_side = power_kw * (1.0 if power_kw.sum() > 0 else -1.0) > 1e-9
    base_kw = np.maximum(np.abs(power_kw), _LEAST_BASE * np.maximum(bids.max_kw, -bids.min_kw))
    return -np.sign(power_kw) * np.minimum(_DIVERGED_STEP * base_kw, np.abs(power_kw)) * long_side


def _narrowed(allowed: Bids, trial: Trial, move_kw: Floats) -> Limits:
    target_kw = trial.clearing.power_kw + move_kw
    up, down = move_kw > 0, move_kw < 0
    return Limits(
        np.select([up, down], [target_kw, np.minimum(allowed.min_kw, target_kw)], allowed.min_kw),
        np.select([up, down], [np.maximum(allowed.max_kw, target_kw), target_kw], allowed.max_kw),
    )
