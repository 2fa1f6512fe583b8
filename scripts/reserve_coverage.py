"""How often each reserve estimate covers the real shortfall, on weeks of SimBench's 2016 that it never saw.

Every fourth week is held out, in four turns. Prints the table in docs/reserve.md.
Needs the `simbench` extra.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from gridsettle.errors import import_extra
from gridsettle.model import Kind, ReserveRules
from gridsettle.reserve.need import WEEK, daylight, local_hours, output_share, plant_need
from gridsettle.units import Floats, Ints

TIMEZONE = "Europe/Berlin"
PLANTS = {Kind.WIND: "WP", Kind.PV: "PV"}
METHODS = {"monte_carlo": "Monte Carlo", "isodata": "m-ISODATA"}
QUARTERS_A_DAY = 96
FOLDS = 4


def read_profiles() -> tuple[Ints, pd.DataFrame]:
    networks = Path(str(import_extra("simbench", "simbench").__file__)).parent / "networks"
    table = pd.read_csv(networks / "1-complete_data-mixed-all-0-sw" / "RESProfile.csv", sep=";")
    first = int(pd.Timestamp("2016-01-01", tz=TIMEZONE).timestamp())
    return first + 900 * np.arange(len(table)), table


def held_out_cases(share: Floats, kind: Kind, hour: Ints, rules: ReserveRules) -> Floats:
    """Rows of need share, output, and output a day earlier. No need was estimated from its own week."""
    starts = rules.history_starts
    fold = (starts - starts[0]) // WEEK % FOLDS
    need = np.zeros(len(share))
    for held_out in (fold == each for each in range(FOLDS)):
        need[held_out] = plant_need(np.where(held_out, np.nan, share), kind, hour, rules)[hour[held_out]]
    counted = starts >= starts[QUARTERS_A_DAY]
    if kind == Kind.PV:
        counted &= daylight(share, starts)
    return np.array([need, share, np.roll(share, QUARTERS_A_DAY)])[:, counted]


def covered(need: Floats, output: Floats, scheduled: Floats) -> float:
    """The share of scheduled quarter hours whose shortfall was within the reserve."""
    return float(np.mean((scheduled - output <= need * scheduled + 1e-12)[scheduled > 0]))


def table_rows() -> Iterator[str]:
    starts, profiles = read_profiles()
    hour = local_hours(starts, TIMEZONE)
    for coverage, method, same_hour in product((None, 0.9), METHODS, (False, True)):
        cells = [METHODS[method], "same hour" if same_hour else "all hours", str(coverage or "mean")]
        for kind, prefix in PLANTS.items():
            history = profiles.filter(regex=f"^{prefix}").to_numpy()
            rules = ReserveRules(starts, np.arange(history.shape[1]), history, method, same_hour, coverage)
            cases = [held_out_cases(output_share(plant, np.nan), kind, hour, rules) for plant in history.T]
            need, output, day_before = np.hstack(cases)
            figures = covered(need, output, np.ones_like(output)), covered(need, output, day_before)
            cells += [f"{figure:.0%}" for figure in (need.mean(), *figures)]
        yield f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| Method | History | `coverage` | Wind: need | covered, rating | covered, day before "
        "| PV: need | covered, rating | covered, day before |"
    )
    print("|---" * 9 + "|")
    print(*table_rows(), sep="\n")
