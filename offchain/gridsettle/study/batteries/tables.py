"""The two methods' runs as the study's tables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from gridsettle.battery import STANDARD_UNIT
from gridsettle.grid.network import Network
from gridsettle.model import Scenario
from gridsettle.study.batteries.banks import START_SOC, stored_value, unit_count
from gridsettle.study.batteries.run_once import Run
from gridsettle.study.batteries.sites import Sites
from gridsettle.study.scenarios import period_years
from gridsettle.units import time_text

SITING_LOOP, OURS, OURS_TRADING = "siting_loop", "ours", "ours_trading"
Runs = Mapping[str, list[Run]]
"""For each method, its steps. The first has no new batteries."""


def batteries_table(runs: Runs, sites: Sites, battery_price: float, lost_load_price: float) -> pd.DataFrame:
    rows = []
    for method, step, run in _steps(runs):
        totals, before, banks, scenario = (
            run.totals,
            runs[method][0].totals,
            run.case.banks,
            run.case.scenario,
        )
        years = period_years(len(scenario.starts), scenario.minutes)
        cost = unit_count(banks) * STANDARD_UNIT.capacity_kwh * battery_price
        gain, saved = (totals.welfare - before.welfare) / years, (before.shed_kwh - totals.shed_kwh) / years
        rows.append(
            {
                "method": method,
                "step": step,
                "units": unit_count(banks),
                "sites": len({bank.member for bank in banks}),
                "largest_bank": max((bank.units for bank in banks), default=0),
                "welfare": totals.welfare,
                "violations": totals.violations,
                "site_violations": sum(count for at, count in run.violations.items() if sites.at(*at) >= 0),
                "infeasible_intervals": totals.infeasible_intervals,
                "shed_kwh": totals.shed_kwh,
                "curtailed_kwh": totals.curtailed_kwh,
                "load_served_kwh": totals.load_served_kwh,
                "generated_kwh": totals.generated_kwh,
                "losses_kwh": totals.losses_kwh,
                "redispatch": totals.redispatch,
                "cost": cost,
                "yearly_gain": gain,
                "payback_years": payback_years(cost, gain),
                "payback_with_lost_load_years": payback_years(cost, gain + saved * lost_load_price),
            }
        )
    return pd.DataFrame(rows)


def payback_years(cost: float, yearly_gain: float) -> float:
    """nan where there is nothing to pay back, or it never pays."""
    return cost / yearly_gain if cost > 0 and yearly_gain > 0 else np.nan


def sites_table(runs: Runs, scenario: Scenario) -> pd.DataFrame:
    members = scenario.members
    rows = [
        (
            *(
                method,
                step,
                members.name[bank.member],
                members.bus[bank.member],
                int(members.phase[bank.member]),
            ),
            *(bank.units, bank.duty, stored_value(scenario, bank.duty), START_SOC[bank.duty]),
        )
        for method, step, run in _steps(runs)
        for bank in run.case.banks
    ]
    return pd.DataFrame(
        rows, columns=["method", "step", "member", "bus", "phase", "units", "duty", "value", "start_soc"]
    )


def violations_table(runs: Runs, network: Network) -> pd.DataFrame:
    rows = [
        (method, step, kind, (network.branch_name if kind == "overload" else network.node_name)[index], count)
        for method, step, run in _steps(runs)
        for (kind, index), count in sorted(run.violations.items())
    ]
    return pd.DataFrame(rows, columns=["method", "step", "kind", "place", "intervals"])


def grid_table(runs: Runs, scenario: Scenario) -> pd.DataFrame:
    times = [time_text(start) for start in scenario.starts.tolist()]
    parts = [
        pd.DataFrame(
            {"method": method, "step": step, "time": times}
            | dict(
                zip(
                    ("min_voltage_pu", "max_voltage_pu", "max_loading_percent"), run.grid_state.T, strict=True
                )
            )
            | {"battery_kw": run.bank_kw, "charge_kwh": run.bank_kwh}
        )
        for method, step, run in _steps(runs)
    ]
    return pd.concat(parts, ignore_index=True)


def _steps(runs: Runs) -> Iterator[tuple[str, int, Run]]:
    return ((method, step, run) for method, steps in runs.items() for step, run in enumerate(steps))
