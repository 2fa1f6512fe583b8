"""The whole period with one set of banks, and what the grid still lacks after it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gridsettle.grid.limits import injections
from gridsettle.model import Kind, Scenario
from gridsettle.outputs.kit.figures import count, energy
from gridsettle.period import Period
from gridsettle.results import Plan
from gridsettle.study.batteries.banks import Banks, unit_count, with_banks
from gridsettle.study.grid_files import GridFiles
from gridsettle.study.totals import Tally, Totals, curtailed_kw
from gridsettle.units import Floats

_LEAST_KW = 1e-3  # a smaller cut is the solver's margin


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    grid: GridFiles
    closing_price: float
    policy: str
    banks: Banks = ()


@dataclass(frozen=True)
class Stress:
    """An interval in which the DSO shed or curtailed, or a limit stayed broken."""

    index: int
    lost_kw: float
    p_kw: Floats  # for each member, with what was shed and curtailed put back
    q_kvar: Floats


@dataclass(frozen=True)
class Run:
    case: Case
    totals: Totals
    violations: Counter[tuple[str, int]]  # intervals, by kind and node or branch
    stresses: tuple[Stress, ...]
    grid_state: Floats  # T × 3: lowest and highest voltage, and highest loading; nan where the flow diverged
    bank_kw: Floats  # T, of all new banks together
    bank_kwh: Floats

    @property
    def lack(self) -> tuple[int, float, float]:
        """What ours minimises, the gravest first. Rounding drops the solver's margins."""
        totals = self.totals
        return totals.infeasible_intervals, round(totals.shed_kwh, 6), round(totals.curtailed_kwh, 2)

    def text(self) -> str:
        totals = self.totals
        return (
            f"{count(unit_count(self.case.banks), 'unit')}, {count(totals.violations, 'violation')}, "
            f"{energy(totals.shed_kwh)} shed, {energy(totals.curtailed_kwh)} curtailed"
        )


def run_once(case: Case) -> Run:
    scenario = with_banks(case.scenario, case.banks, case.policy)
    own_assets, own_batteries = len(case.scenario.assets), len(case.scenario.assets.batteries.asset)
    tally, violations, stresses = Tally(scenario, case.closing_price), Counter[tuple[str, int]](), []
    state, bank_kw, bank_kwh = [], [], []
    for index, result in enumerate(Period(scenario, case.grid.dso(scenario)).results()):
        plan, grid = result.plan, result.plan.grid
        assert grid is not None
        tally.add(result)
        violations.update((found.kind, found.index) for found in grid.violations_after)
        stress = _stress(index, plan)
        if not grid.feasible or grid.shed_kwh or stress.lost_kw > _LEAST_KW:
            stresses.append(stress)
        flow = grid.after
        state.append(
            (flow.voltage_pu.min(), flow.voltage_pu.max(), flow.loading_percent.max(initial=0.0))
            if flow
            else (np.nan,) * 3
        )
        bank_kw.append(plan.clearing.power_kw[own_assets:].sum())
        bank_kwh.append(0.0 if result.charge_kwh is None else result.charge_kwh[own_batteries:].sum())
    return Run(
        case,
        tally.totals(),
        violations,
        tuple(stresses),
        np.array(state),
        np.array(bank_kw),
        np.array(bank_kwh),
    )


def _stress(index: int, plan: Plan) -> Stress:
    assert plan.unlimited_kw is not None
    bids, power_kw = plan.inputs.bids, plan.clearing.power_kw
    least_load_kw = np.maximum(bids.max_kw, plan.unlimited_kw)
    back_kw = curtailed_kw(plan) - np.maximum(power_kw - least_load_kw, 0.0) * (bids.kind == Kind.LOAD)
    return Stress(
        index, float(np.abs(back_kw).sum()), *injections(bids, power_kw + back_kw, plan.inputs.market.size)
    )
