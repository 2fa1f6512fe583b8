"""Upper bounds on the gas of each call, so that chunks can be sized and sent without asking a node.

They assume the dearest case: every account and wallet written for the first time, every member rewarded
and under a credit limit, and a correction. The tests hold real transactions against them.
"""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

from gridsettle_oracle.chain.records import METER, REDISPATCH, ROW, SHARES, TRADE

TRANSACTION_CAP = 2**24  # EIP-7825
RECORD_BYTES = 90_000
"""Leaves room for the terms within the 128 KiB that most nodes relay. One row alone may exceed it."""


class Load(NamedTuple):
    """How many records of each kind a chunk has."""

    rows: int
    trades: int
    reserve: int
    redispatch: int


class _Cost(NamedTuple):
    base: int
    area: int
    chunk: int  # for each hash in the terms
    each: Load

    def __call__(self, load: Load, areas: int, chunks: int) -> int:
        return self.base + self.area * areas + self.chunk * chunks + _dot(self.each, load)


commit = _Cost(350_000, 2_500, 3_000, Load(14_000, 1_500, 4_000, 2_500))
check = _Cost(250_000, 10_000, 5_000, Load(2_500, 700, 4_500, 600))
pay = _Cost(450_000, 8_000, 5_000, Load(65_000, 1_400, 4_000, 4_000))
check_and_pay = _Cost(550_000, 14_000, 5_000, Load(66_000, 1_500, 8_000, 4_000))
"""The dearest of the four, term by term. `ScheduleRules` refuses a chunk for which it exceeds the cap."""

_BYTES = Load(ROW.size + 2 * METER.size, TRADE.size, TRADE.size + 2 * SHARES.size, REDISPATCH.size)


def furthest_end(load: Callable[[int, int], Load], first: int, end: int, areas: int, chunks: int) -> int:
    """Where a chunk that starts at row `first` must stop, at `end` at the latest."""

    def overflows(stop: int) -> bool:
        here = load(first, stop)
        too_long = here.rows > 1 and _dot(_BYTES, here) > RECORD_BYTES
        return too_long or check_and_pay(here, areas, chunks) > TRANSACTION_CAP

    return first + bisect_left(range(first + 1, end + 1), True, key=overflows) if overflows(end) else end


def most_chunks(whole: Load, areas: int, max_rows: int | None) -> int:
    """A bound on the chunks of a schedule: any two neighbours together overflow one of the limits."""
    room, chunks = TRANSACTION_CAP - check_and_pay(Load(0, 0, 0, 0), areas, 0), 1
    while (left := room - check_and_pay.chunk * chunks) > 0:
        overflows = _dot(check_and_pay.each, whole) // left + _dot(_BYTES, whole) // RECORD_BYTES
        needed = 2 * overflows + (whole.rows // max_rows if max_rows else 0) + 1
        if needed <= chunks:
            break
        chunks = needed
    return chunks


def _dot(costs: Load, load: Load) -> int:
    return sum(cost * count for cost, count in zip(costs, load, strict=True))
