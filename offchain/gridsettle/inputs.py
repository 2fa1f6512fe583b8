"""Everything that a schedule follows from, with no grid in it: an auditor can clear the market again."""

from dataclasses import dataclass

from gridsettle.market.types import Bids, Limits, Market
from gridsettle.units import Bools, Floats, Ints


@dataclass(frozen=True)
class ReserveBids:
    """Reserve on offer, for each energy bid, and the share of its output that each renewable must cover."""

    a: Floats
    b: Floats  # nan offers none
    need_share: Floats  # 1 − m for pv and wind, else 0
    max_kw: Floats  # the DSO's limit; inf sets none


@dataclass(frozen=True)
class Inputs:
    start: int
    members: tuple[str, ...]
    active: Bools  # for each member: whether it takes part
    area: Ints
    q: int
    a: tuple[int, ...]  # for each area, in 1e-18 kWh²
    market: Market  # as last cleared: with the `distance` policy's costs, and `feed_in` if infeasible
    bids: Bids  # as the members made them
    limits: Limits | None = None
    redispatch_cap: int = 0
    reserve: ReserveBids | None = None
