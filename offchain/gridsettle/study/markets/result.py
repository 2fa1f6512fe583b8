"""What the market study found."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from gridsettle.outputs.kit.figures import count, energy, number
from gridsettle.study.output import write_study

SUPPLIER_ALONE = "feed_in"
NONE = "none"
"""The policy where there is no grid, and the price rule where there is no local price."""


@dataclass(frozen=True)
class MarketSetup:
    """What was studied, for the report."""

    name: str
    currency: str
    days: float
    communities: int
    notes: tuple[str, ...]
    credit: str
    files: tuple[Path, ...]


@dataclass(frozen=True)
class MarketStudy:
    """Each data frame is also the CSV file of its name. docs/studies.md lists the columns."""

    markets: pd.DataFrame
    gains: pd.DataFrame
    setup: MarketSetup

    def summary(self) -> str:
        lines = [
            f"{self.setup.name}: {len(self.markets)} cases. At each level, the best that the grid can carry:"
        ]
        for row in best_cases(self).itertuples():
            under = "" if row.policy == NONE else f" under {row.policy}"
            gain = number(row.welfare_gain, 2, signed=True)
            lines.append(
                f"  {row.level:g} × sun and wind: {row.design}{under}, welfare {number(row.welfare, 2)} "
                f"{self.setup.currency} ({gain} against the supplier alone), "
                f"{energy(row.curtailed_kwh)} curtailed, {energy(row.shed_kwh)} shed"
            )
            if row.infeasible_intervals:
                lines.append(
                    f"    even so, a limit is broken in {count(row.infeasible_intervals, 'interval')}"
                )
        return "\n".join(lines)

    def write(self, out: str | PathLike[str]) -> None:
        """Write the CSV files and `report.html` into a folder."""
        from gridsettle.study.markets.report import market_report

        write_study(
            out, {"markets": self.markets, "gains": self.gains}, market_report(self), self.setup.files
        )


def best_cases(study: MarketStudy) -> pd.DataFrame:
    """For each level: the fewest infeasible intervals, then the least shedding, then the most welfare.

    Shedding comes first because a fixed load has no bid, so welfare rises when it is cut.
    """
    markets = study.markets
    # Rounded, so that cases which differ only by a solver's tolerance stay in the order of the table.
    ranks = pd.DataFrame(
        {
            "infeasible": markets["infeasible_intervals"],
            "shed": (markets["shed_kwh"] / markets["load_served_kwh"].max()).round(4),
            "loss": -(markets["welfare"] / markets["welfare"].abs().max()).round(5),
        }
    )
    return (
        markets.loc[ranks.sort_values(list(ranks), kind="stable").index].drop_duplicates("level").sort_index()
    )
