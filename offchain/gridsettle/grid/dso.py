"""The distribution system operator. It never sets trades: it limits bids, and the market clears again."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.grid.limits import injections, violations
from gridsettle.grid.loop import Loop, Trial
from gridsettle.grid.network import Engine
from gridsettle.grid.outcome import GridOutcome
from gridsettle.market.clearing import clear
from gridsettle.market.types import Bids, Clearing, Market
from gridsettle.model import GridRules

POLICIES = ("optimal", "tdf", "distance")
"""Each is a function of that name in the module of that name. `check` only reports, and has none."""


@dataclass(frozen=True)
class Dso:
    engine: Engine
    rules: GridRules

    def check(self, cases: Sequence[tuple[Market, Bids, Clearing]]) -> list[Trial]:
        """The power flow of each clearing, solved in one batch."""
        power = [injections(bids, clearing.power_kw, market.size) for market, bids, clearing in cases]
        flows = self.engine.solve(
            np.array([p_kw for p_kw, _ in power]), np.array([q_kvar for _, q_kvar in power])
        )
        return [
            Trial(market, None, clearing, flow, violations(self.engine.network, flow))
            for (market, _, clearing), flow in zip(cases, flows, strict=True)
        ]

    def secure(self, bids: Bids, first: Trial) -> tuple[Trial, GridOutcome]:
        """From the market left alone to a dispatch within the grid's limits, if there is one."""
        loop = Loop(self.engine, self.rules, bids, first)
        final = first
        if not first.feasible and self.rules.policy != "check":
            final = _policy(self.rules.policy)(loop) or self._give_up(loop)
        elif first.flow is None:
            loop.notes.append("the power flow diverges")
        outcome = GridOutcome(
            before=first.flow,
            after=final.flow,
            violations_before=first.violations,
            violations_after=final.violations,
            rounds=tuple(loop.rounds),
            feasible=final.feasible,
            shed_kwh=loop.shed_kwh(final),
            note="; ".join(loop.notes),
        )
        return final, outcome

    def _give_up(self, loop: Loop) -> Trial:
        market = replace(loop.first.market, design="feed_in")
        idle = loop.flow(np.zeros(len(loop.bids)))
        if idle is None:
            cause = "the power flow diverges even with every member switched off"
        elif broken := violations(self.engine.network, idle):
            network, worst = (
                self.engine.network,
                max(broken, key=lambda found: abs(found.value / found.limit - 1)),
            )
            place = (network.branch_name if worst.kind == "overload" else network.node_name)[worst.index]
            cause = f"{worst.kind} at {place} even with every member switched off"
        else:
            cause = f"the {self.rules.policy} policy found no dispatch within the grid's limits"
        loop.notes.append(f"{cause}, so the interval settles with no local trades")
        return loop.attempt("feed_in", market, None, clear(market, loop.bids))


def _policy(name: str) -> Callable[[Loop], Trial | None]:
    """Imported on first use, since most intervals break no limit and the solver is slow to load."""
    if name not in POLICIES:
        raise GridsettleError(f'there is no grid policy "{name}"')
    return getattr(import_module(f"gridsettle.grid.{name}"), name)
