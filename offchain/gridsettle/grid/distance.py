"""The `distance` policy of Botelho et al.: make long trades dearer, round by round, until the grid holds.

Costs on pairs change the flows only where they change the dispatch, so the loop can stall. It then hands
over to `tdf`.
"""

from dataclasses import replace

import numpy as np

from gridsettle.grid.harm import harms
from gridsettle.grid.loop import Loop, Trial
from gridsettle.grid.paths import paths_of
from gridsettle.grid.tdf import tdf
from gridsettle.market.steps import total
from gridsettle.market.types import PairCosts
from gridsettle.units import Ints

PER_KWH_KM = 0.001  # 1 per MWh and km, times the round's number
FEEDING_FACTOR = 2.5  # γ
MAX_ROUNDS = 30
PATIENCE = 4  # rounds in a row that bring no progress
PROGRESS = 0.01  # the share by which the violations must shrink
WEAK = 0.05  # a trade with less than this share of the strongest effect does not feed a violation
STALLED = "costs on distance stalled before the grid held, so distance handed over to tdf"


def distance(loop: Loop) -> Trial | None:
    trial = loop.first
    market = trial.market
    costs = replace(market.pair_costs or PairCosts(), paths=paths_of(loop.engine.network))
    feeding = np.zeros(0, dtype=np.int64)
    least, least_in = _severity(trial), 1
    for number in range(2, MAX_ROUNDS + 1):
        if number - least_in > PATIENCE or not len(trial.clearing.trades):
            break
        # A pair stays marked, or the market would swing back to it as soon as it stopped trading.
        feeding = np.union1d(feeding, _feeding_pairs(loop, trial))
        costs = replace(
            costs,
            penalty_per_km=number * PER_KWH_KM,
            feeding_per_km=number * PER_KWH_KM * FEEDING_FACTOR,
            feeding_seller=feeding // market.size,
            feeding_buyer=feeding % market.size,
        )
        trial = loop.attempt("distance", replace(market, pair_costs=costs), None)
        if trial.feasible:
            return trial
        if _severity(trial) < (1 - PROGRESS) * least:
            least, least_in = _severity(trial), number
    loop.notes.append(STALLED)
    return tdf(loop)  # from the market left alone: costs that did not cure the grid would only lose welfare


def _feeding_pairs(loop: Loop, trial: Trial) -> Ints:
    """seller × members + buyer, for each trade that makes some violation worse."""
    trades, size, bids = trial.clearing.trades, trial.market.size, loop.bids
    pairs = trades.seller * size + trades.buyer
    if trial.flow is None:
        return pairs
    feeds = np.zeros(len(trades), dtype=bool)
    weight = np.abs(trial.clearing.power_kw)
    member_weight = total(bids.member, weight, size)
    for harm in harms(loop.engine, bids, trial.clearing.power_kw, trial.flow)[1]:
        at = np.divide(
            total(bids.member, harm * weight, size),
            member_weight,
            out=np.zeros(size),
            where=member_weight > 0,
        )
        feeds |= at[trades.seller] - at[trades.buyer] > WEAK * np.abs(at).max()
    return pairs[feeds]


def _severity(trial: Trial) -> float:
    """How far past their limits the violations lie, each as a share of its limit."""
    if trial.flow is None:
        return np.inf
    return sum(abs(each.value / each.limit - 1) for each in trial.violations)
