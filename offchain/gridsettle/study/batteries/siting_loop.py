"""The siting loop of Barbosa's dissertation: batteries go where limits break, and follow prices alone."""

import logging
from dataclasses import replace

from gridsettle.study.batteries.banks import TRADE, Bank
from gridsettle.study.batteries.run_once import Run, run_once
from gridsettle.study.batteries.sites import Sites
from gridsettle.study.workers import Workers

SIZES = (1, 3, 5, 10)

log = logging.getLogger(__name__)


def siting_loop(first: Run, sites: Sites, workers: Workers) -> list[Run]:
    """From a run with no banks under `check`: one run for each size, until no site has a violation.

    In each round a site with a violation grows to its next size, so one that is new gets one unit.
    """
    runs, units = [first], dict[int, int]()
    for _ in SIZES:
        troubled = {sites.at(kind, index) for kind, index in runs[-1].violations} - {-1}
        if not troubled:
            break
        for member in troubled:
            units[member] = next(size for size in SIZES if size > units.get(member, 0))
        banks = tuple(Bank(member, TRADE, count) for member, count in sorted(units.items()))
        runs += workers.map(run_once, [replace(first.case, banks=banks)])
        log.info("siting loop: %s", runs[-1].text())
    return runs
