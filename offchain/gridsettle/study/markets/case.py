"""One design under one grid policy at one level of generation, priced by every rule."""

from dataclasses import dataclass, replace

from gridsettle.interval import replan
from gridsettle.model import Scenario
from gridsettle.period import Period
from gridsettle.results import IntervalResult
from gridsettle.study.grid_files import GridFiles
from gridsettle.study.scenarios import SUN_AND_WIND, scaled
from gridsettle.study.totals import Tally, Totals, closing_price
from gridsettle.units import Floats


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    grid: GridFiles | None
    level: float
    policy: str
    design: str
    price_rules: tuple[str, ...]


@dataclass(frozen=True)
class Outcome:
    totals: Totals
    member_surplus: Floats
    member_reward: Floats


def run_case(case: Case) -> list[Outcome]:
    """One outcome for each price rule. A rule never changes the dispatch, so the grid is run only once."""
    scenario = scaled(case.scenario, SUN_AND_WIND, case.level)
    scenario = replace(
        scenario,
        market=replace(scenario.market, design=case.design, price=case.price_rules[0]),
        grid=scenario.grid and replace(scenario.grid, policy=case.policy),
    )
    price = closing_price(scenario)
    tallies = [Tally(scenario, price) for _ in case.price_rules]
    dso = case.grid.dso(scenario) if case.grid else None
    for result in Period(scenario, dso).results():
        for rule, tally in zip(case.price_rules, tallies, strict=True):
            tally.add(_repriced(result, rule))
    return [Outcome(tally.totals(), tally.member_surplus(), tally.member_reward()) for tally in tallies]


def _repriced(result: IntervalResult, rule: str) -> IntervalResult:
    plan, inputs = result.plan, result.plan.inputs
    if inputs.market.price_rule == rule:
        return result
    again = replan(replace(inputs, market=replace(inputs.market, price_rule=rule)))
    return replace(result, plan=replace(again, unlimited_kw=plan.unlimited_kw, grid=plan.grid))
