"""The rounds of one interval. A policy proposes limits, and the market and the power flow answer."""

from dataclasses import dataclass

import numpy as np

from gridsettle.grid.limits import injections, violations
from gridsettle.grid.network import Engine, Flow
from gridsettle.grid.outcome import Round, Violation
from gridsettle.market.clearing import clear
from gridsettle.market.types import Bids, Clearing, Limits, Market
from gridsettle.model import GridRules, Kind
from gridsettle.units import Floats


@dataclass(frozen=True)
class Trial:
    """One clearing and its power flow."""

    market: Market
    limits: Limits | None
    clearing: Clearing
    flow: Flow | None  # None where it diverged
    violations: tuple[Violation, ...]

    @property
    def feasible(self) -> bool:
        return self.flow is not None and not self.violations


class Loop:
    """A policy takes a Loop whose `first` trial is not feasible, and returns a feasible trial or None."""

    def __init__(self, engine: Engine, rules: GridRules, bids: Bids, first: Trial) -> None:
        self.engine, self.rules, self.bids, self.first = engine, rules, bids, first
        self.rounds: list[Round] = []
        self.notes: list[str] = []
        self._record("market", first)

    def attempt(
        self, policy: str, market: Market, limits: Limits | None, clearing: Clearing | None = None
    ) -> Trial:
        """One round. Pass `clearing` if the market has already been cleared within these limits."""
        clearing = clearing or clear(market, self.bids.within(limits))
        flow = self.flow(clearing.power_kw)
        trial = Trial(market, limits, clearing, flow, violations(self.engine.network, flow))
        self._record(policy, trial)
        return trial

    def flow(self, power_kw: Floats) -> Flow | None:
        p_kw, q_kvar = injections(self.bids, power_kw, self.first.market.size)
        return self.engine.solve(p_kw[None], q_kvar[None])[0]

    def shed_kwh(self, trial: Trial) -> float:
        """Load that the limits cut below what its bid allows."""
        if trial.limits is None:
            return 0.0
        # A connection too small for a fixed load cuts it as well, but that is not the DSO's doing.
        least_kw = np.maximum(self.bids.max_kw, self.first.clearing.power_kw)
        cut_kw = np.maximum(trial.limits.min_kw - least_kw, 0.0)
        return float(cut_kw[self.bids.kind == Kind.LOAD].sum() * trial.market.hours)

    def _record(self, policy: str, trial: Trial) -> None:
        losses_kw = np.nan if trial.flow is None else trial.flow.losses_kw
        self.rounds.append(Round(policy, trial.clearing.welfare, losses_kw, len(trial.violations)))
