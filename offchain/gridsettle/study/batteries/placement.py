"""Our placement: batteries obey the DSO, and go where the grid needs the fewest.

The linear model only proposes. Every set of banks is judged by a whole run under the `optimal` policy.
"""

import logging
from dataclasses import replace

from gridsettle.study.batteries.banks import TRADE, Banks, combined
from gridsettle.study.batteries.run_once import Run, run_once
from gridsettle.study.batteries.sites import Sites
from gridsettle.study.batteries.sizing import units_to_add
from gridsettle.study.workers import Workers

_MOST_STEPS = 10

log = logging.getLogger(__name__)


def placement(first: Run, sites: Sites, workers: Workers) -> tuple[list[Run], Run | None]:
    """From a run with no banks under `optimal`: each run that lacks less than the one before.

    Each set of banks runs twice: trading under the scenario's strategy, and on standby. Trading earns more,
    so it is kept unless it leaves the grid lacking more, as when a battery is empty at the peak. If the last
    set stands by, its trading run comes second.
    """
    runs, rejected = [first], None
    banks: Banks = ()
    while any(runs[-1].lack) and len(runs) <= _MOST_STEPS:
        (added,) = workers.map(units_to_add, [(runs[-1], sites.member)])
        if not added:
            break
        banks = combined(banks + added)
        both = (combined(replace(bank, duty=TRADE) for bank in banks), banks)
        trading, standby = workers.map(run_once, [replace(first.case, banks=each) for each in both])
        best = trading if trading.lack <= standby.lack else standby
        if best.lack >= runs[-1].lack:
            break
        runs.append(best)
        rejected = None if best is trading else trading
        log.info("ours: %s", best.text())
    return runs, rejected
