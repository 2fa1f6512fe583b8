"""What the battery study found."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from gridsettle.outputs.kit.figures import count, energy, number
from gridsettle.study.batteries.tables import OURS, OURS_TRADING, SITING_LOOP
from gridsettle.study.output import write_study
from gridsettle.units import Ints

_LABELS = {SITING_LOOP: "Siting loop", OURS: "Ours", OURS_TRADING: "Ours, trading instead of standing by"}


@dataclass(frozen=True)
class BatterySetup:
    """What was studied, for the report."""

    name: str
    currency: str
    timezone: str
    starts: Ints
    minutes: int
    strategy: str
    load_factor: float
    battery_price: float
    lost_load_price: float
    closing_price: float
    limits: tuple[float, float, float]  # the loosest: low voltage, high voltage and loading
    notes: tuple[str, ...]
    credit: str
    files: tuple[Path, ...]


@dataclass(frozen=True)
class BatteryStudy:
    """Each data frame is also the CSV file of its name. docs/studies.md lists the columns."""

    batteries: pd.DataFrame
    sites: pd.DataFrame
    violations: pd.DataFrame
    grid: pd.DataFrame
    setup: BatterySetup

    def summary(self) -> str:
        setup, first = self.setup, self.batteries.iloc[0]
        lines = [
            f"{setup.name}, at {setup.load_factor:g} × the load: {count(first['violations'], 'violation')} "
            "with no new batteries and no DSO"
        ]
        for method in self.batteries["method"].unique():
            label, row = _LABELS[method], last_step(self, method)
            lines.append(
                f"  {label}: {count(row['units'], 'unit')} at {count(row['sites'], 'site')}, "
                f"{count(row['violations'], 'violation')}, {energy(row['shed_kwh'])} shed, "
                f"{energy(row['curtailed_kwh'])} curtailed"
            )
            if row["units"]:
                price = f"{setup.battery_price:g} {setup.currency}/kWh"
                line = f"    payback at {price}: {years(row['payback_years'])}"
                if avoids_shedding(self, method):
                    line += (
                        f"; with shed load at {setup.lost_load_price:g} {setup.currency}/kWh: "
                        f"{years(row['payback_with_lost_load_years'])}"
                    )
                lines.append(line)
        return "\n".join(lines)

    def write(self, out: str | PathLike[str]) -> None:
        """Write the CSV files and `report.html` into a folder."""
        from gridsettle.study.batteries.report import battery_report

        tables = {name: getattr(self, name) for name in ("batteries", "sites", "violations", "grid")}
        write_study(out, tables, battery_report(self), self.setup.files)


def last_step(study: BatteryStudy, method: str) -> pd.Series:
    return study.batteries[study.batteries["method"] == method].iloc[-1]


def avoids_shedding(study: BatteryStudy, method: str) -> bool:
    shed_kwh = study.batteries[study.batteries["method"] == method]["shed_kwh"]
    return bool(shed_kwh.iloc[0] > shed_kwh.iloc[-1])


def years(payback: float) -> str:
    return "never" if np.isnan(payback) else f"{number(payback, 1 if payback < 100 else 0)} years"
