"""What can be asked of a new scenario."""

import math
from dataclasses import dataclass
from datetime import date

from gridsettle.errors import GridsettleError

MAX_DAYS = 366


@dataclass(frozen=True)
class Options:
    start: date | None = None  # the first local day; None takes 21 June
    days: int = 1
    pv_share: float = 0.0  # of the members with a load and no PV
    pv_kw: float = 5.0  # the rating of each added system
    seed: int = 0  # chooses who gets the PV
    load_scale: float = 1.0
    batteries: bool = True

    def __post_init__(self) -> None:
        for holds, rule in (
            (self.start is None or 1971 <= self.start.year <= 2100, "--start must be from 1971 to 2100"),
            (1 <= self.days <= MAX_DAYS, f"--days must be from 1 to {MAX_DAYS}"),
            (0 <= self.pv_share <= 1, "--pv-share must be from 0 to 1, such as 0.4 for 40%"),
            (0 < self.pv_kw < math.inf, "--pv-kw must be above 0"),
            (self.seed >= 0, "--seed must not be negative"),
            (0 <= self.load_scale < math.inf, "--load-scale must be 0 or more"),
        ):
            if not holds:
                raise GridsettleError(rule)
