"""The comparison of market designs, after Barbosa, Dias and Soares."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from gridsettle.errors import GridsettleError
from gridsettle.files.wording import listed, quoted
from gridsettle.grid.dso import POLICIES
from gridsettle.market.designs import DESIGNS
from gridsettle.market.price_rules import PRICE_RULES
from gridsettle.model import Scenario
from gridsettle.study.checks import distinct
from gridsettle.study.grid_files import grid_files
from gridsettle.study.markets.case import Case, Outcome, run_case
from gridsettle.study.markets.example import example_scenario
from gridsettle.study.markets.result import NONE, SUPPLIER_ALONE, MarketSetup, MarketStudy
from gridsettle.study.scenarios import SUN_AND_WIND, ScenarioSource, as_scheduled, noted, opened
from gridsettle.study.workers import open_workers

_LEAST_GAIN = 0.005  # what rounds to a hundredth of the currency


def market_study(
    scenario: ScenarioSource | None = None,
    *,
    levels: Sequence[float] = (1, 3, 5),
    designs: Sequence[str] | None = None,
    price_rules: Sequence[str] | None = None,
    policies: Sequence[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> MarketStudy:
    """Run a scenario under each design, price rule and grid policy, with `levels` times its sun and wind.

    None takes them all. `feed_in` always runs: it is the supplier alone, against which gains are measured
    at the same level and under the same policy.
    """
    levels = distinct("a level", levels, 0, 1000)
    designs = tuple(dict.fromkeys((*_chosen("design", designs, tuple(DESIGNS)), SUPPLIER_ALONE)))
    price_rules = _chosen("price rule", price_rules, ("marginal", *PRICE_RULES))
    grid_policies = _chosen("grid policy", policies, (*POLICIES, "check"))

    with open_workers(jobs, scheduler) as workers:
        own = as_scheduled(example_scenario() if scenario is None else opened(scenario))
        if own.grid is None and policies is not None:
            raise GridsettleError("the scenario has no [grid], so there are no grid policies to compare")
        if levels != (1,) and not np.isin(own.assets.kind, SUN_AND_WIND).any():
            own, levels = noted(own, "there is no sun or wind to multiply, so only level 1 is run"), (1.0,)
        files = grid_files(own, workers) if own.grid else None
        cases = [
            Case(own, files, level, policy, design, price_rules if DESIGNS[design].local else price_rules[:1])
            for level in levels
            for policy in (grid_policies if own.grid else (NONE,))
            for design in designs
        ]
        outcomes = workers.map(run_case, cases, "case")

    markets, gains = _tables(own, cases, outcomes)
    days = len(own.starts) * own.minutes / 1440
    communities = len(own.members.community_names)
    return MarketStudy(
        markets,
        gains,
        MarketSetup(own.name, own.currency, days, communities, own.notices, own.credit, own.files),
    )


def _chosen(noun: str, wanted: Sequence[str] | None, known: tuple[str, ...]) -> tuple[str, ...]:
    names = (
        known if wanted is None else (wanted,) if isinstance(wanted, str) else tuple(dict.fromkeys(wanted))
    )
    if not names:
        raise GridsettleError(f"choose at least one {noun}")
    for name in names:
        if name not in known:
            raise GridsettleError(f"there is no {noun} {quoted(name)}; choose from {listed(known)}")
    return names


def _tables(
    scenario: Scenario, cases: list[Case], outcomes: list[list[Outcome]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    runs = list(zip(cases, outcomes, strict=True))
    alone = {(case.level, case.policy): found[0] for case, found in runs if case.design == SUPPLIER_ALONE}
    rows, members = [], []
    for case, found in runs:
        baseline = alone[case.level, case.policy]
        for rule, outcome in zip(case.price_rules, found, strict=True):
            price_rule = rule if DESIGNS[case.design].local else NONE
            key = {
                "level": case.level,
                "policy": case.policy,
                "design": case.design,
                "price_rule": price_rule,
            }
            totals, gain = outcome.totals, outcome.member_surplus - baseline.member_surplus
            bought_kwh = totals.traded_kwh + totals.import_kwh
            rows.append(
                key
                | {"welfare": totals.welfare, "welfare_gain": totals.welfare - baseline.totals.welfare}
                | {"local_share": totals.traded_kwh / bought_kwh if bought_kwh else np.nan}
                | asdict(totals)
                | {"winners": int((gain >= _LEAST_GAIN).sum()), "losers": int((gain <= -_LEAST_GAIN).sum())}
            )
            columns = {"surplus": outcome.member_surplus, "gain": gain, "reward": outcome.member_reward}
            members.append(pd.DataFrame(key | {"member": scenario.members.name} | columns))
    return pd.DataFrame(rows), pd.concat(members, ignore_index=True)
