"""What the reward study found."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from gridsettle.outputs.kit.figures import number
from gridsettle.study.output import write_study
from gridsettle.study.reward.tables import REVERSE_LIMIT, first_share


@dataclass(frozen=True)
class RewardSetup:
    """What was studied, for the report."""

    name: str
    currency: str
    households: int
    days: float
    case: int  # the one that the report leads with
    z: float
    storage_kwh: float
    storage_kw: float
    retail_price: float
    yearly_budget: float
    share_today: float | None
    price_sources: tuple[tuple[str, str], ...]  # each price year's name and source
    notes: tuple[str, ...]
    credit: str
    files: tuple[Path, ...]


@dataclass(frozen=True)
class RewardStudy:
    """Each data frame is also the CSV file of its name. docs/studies.md lists the columns."""

    reward: pd.DataFrame
    sensitivity: pd.DataFrame
    best: pd.DataFrame
    comparison: pd.DataFrame
    area: pd.DataFrame
    budget: pd.DataFrame
    setup: RewardSetup

    @property
    def surplus_share(self) -> float | None:
        """The least share at which the area ever has a surplus."""
        return first_share(self.area, "surplus_kwh", 0.0)

    @property
    def reverse_peak_share(self) -> float | None:
        """The least share at which the reverse peak, with no storage, passes 110% of the load peak."""
        return first_share(self.area, "reverse_peak_ratio", REVERSE_LIMIT)

    def summary(self) -> str:
        setup = self.setup
        lines = [f"{setup.name}: best share of prosumers, and what each then earns (z = {setup.z:g})"]
        for case, rows in main_best(self).groupby("case"):
            without, with_ = (
                f"{percent(row.best_share):>6}{' ' if row.peak else '*'} "
                f"{number(row.mean_compensation, 2):>9} {setup.currency}"
                for row in rows.itertuples()
            )
            lines.append(f"  case {case}  without storage {without}   with storage {with_}")
        if not main_best(self)["peak"].all():
            lines.append("  * no peak: an end of the shares at which the area has a surplus")
        lines.append(f"First area surplus: {at_share(self.surplus_share)}")
        lines.append(f"Reverse peak above 110% of the load peak: {at_share(self.reverse_peak_share)}")
        use = self.area.iloc[(len(self.area) - 1) // 2]
        lines.append(
            f"Storage at {percent(use['share'])}: {number(use['storage_cycles'])} full cycles, with some "
            f"charge in {percent(use['storage_charged_share'])} of intervals"
        )
        chosen = budget_row(self)
        q = "none, as hardly anything earns it" if pd.isna(chosen["q"]) else f"{chosen['q']:.6f} per kWh"
        lines.append(
            f"q that spends {number(setup.yearly_budget, 2)} {setup.currency} a year, in case {setup.case} "
            f"at {percent(chosen['share'])} with no storage: {q}"
        )
        return "\n".join(lines)

    def write(self, out: str | PathLike[str]) -> None:
        """Write the CSV files and `report.html` into a folder."""
        from gridsettle.study.reward.report import reward_report

        names = ("reward", "sensitivity", "best", "comparison", "area", "budget")
        write_study(out, {name: getattr(self, name) for name in names}, reward_report(self), self.setup.files)


def main_best(study: RewardStudy) -> pd.DataFrame:
    """The best shares in the main price year and at the main z."""
    best = study.best
    return best[(best["price_year"] == best["price_year"].iloc[0]) & (best["z"] == study.setup.z)]


def leading_share(best: pd.DataFrame, case: int, share_today: float | None) -> float:
    """The share that headline figures are for: today's, or else the case's best with no storage."""
    return share_today or float(best[best["case"] == case]["best_share"].iloc[0])


def budget_row(study: RewardStudy) -> pd.Series:
    setup, budget = study.setup, study.budget
    share = leading_share(study.best, setup.case, setup.share_today)
    return budget[(budget["case"] == setup.case) & (budget["share"] == share)].iloc[0]


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def at_share(share: float | None) -> str:
    return "at no share" if share is None else f"at {percent(share)}"
