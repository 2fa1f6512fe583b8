"""One interval from bids to bills."""

from dataclasses import dataclass
from functools import cached_property

from gridsettle.grid.outcome import GridOutcome
from gridsettle.inputs import Inputs
from gridsettle.market.types import Clearing
from gridsettle.settlement import Bills, Readings, Schedule, Trades, settle
from gridsettle.units import Floats


@dataclass(frozen=True)
class ReserveClearing:
    need_kw: Floats  # for each member
    unmet_kw: Floats
    sold_kw: Floats  # for each bid
    contracts: Trades  # between members of the scenario
    note: str = ""  # what the DSO found or limited with all reserve called


@dataclass(frozen=True)
class Plan:
    """An interval up to its schedule."""

    inputs: Inputs
    clearing: Clearing
    schedule: Schedule
    reserve: ReserveClearing | None = None
    unlimited_kw: Floats | None = None  # for each bid, the dispatch before the DSO acted
    grid: GridOutcome | None = None


@dataclass(frozen=True)
class IntervalResult:
    plan: Plan
    readings: Readings
    delivered_kw: Floats | None = None  # for each bid; None where only meters tell
    charge_kwh: Floats | None = None  # for each battery, at the interval's end
    transaction: str = ""  # the hash of the one that settled or last corrected it
    revision: int = 0  # corrections so far

    @cached_property
    def bills(self) -> Bills:
        return settle(self.plan.schedule, self.readings)
