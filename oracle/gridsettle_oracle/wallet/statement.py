"""A member's bill in each interval, after any corrections: from the chain's logs, or from the oracle."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.settlement import Schedule
from gridsettle_oracle.audit.ledger import Payment
from gridsettle_oracle.audit.replay import History, Replay
from gridsettle_oracle.audit.selection import Selection
from gridsettle_oracle.audit.sheets import LINES
from gridsettle_oracle.chain.codec import PackedSchedule
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.service import models
from gridsettle_oracle.wallet.amounts import Unit
from gridsettle_oracle.wallet.oracle import Oracle

Statement = dict[int, list[int]]
"""By an interval's start, the money on each of `LINES`."""

_MONEY = Unit("NRG", 9, 2**127)


@dataclass
class _Bills:
    member: int
    dates: Selection
    statement: Statement = field(default_factory=dict)

    def committed(self, packed: PackedSchedule, history: History) -> Sequence[str]:
        return ()

    def paid(self, schedule: Schedule, payment: Payment) -> None:
        if self.dates.covers(schedule.start):
            for row in np.flatnonzero(schedule.member == self.member):
                lines = self.statement.setdefault(schedule.start, [0] * len(LINES))
                for at, line in enumerate(LINES):
                    lines[at] += int(getattr(payment, line)[row])


def from_chain(contracts: Contracts, member: int, dates: Selection) -> Statement:
    """No log holds a bill, so the history is replayed as in an audit."""
    bills = _Bills(member, dates)
    replay = Replay(contracts, History(), [bills])
    replay.advance(contracts.node.head())
    if replay.mismatches:
        raise GridsettleError(f"the chain's history does not add up: {replay.mismatches[0]}")
    return bills.statement


def from_oracle(oracle: Oracle, member: int, dates: Selection) -> Statement:
    statement: Statement = {}
    since, before = (None if at is None else max(at, 0) for at in (dates.since, dates.before))
    while True:
        path = f"/v1/members/{member}/statement"
        page = oracle.get(models.Statement, path, since=since, before=before, limit=1000)
        for line in page.lines:
            amounts = (getattr(line, name) for name in LINES)
            statement[line.start] = [
                _MONEY.read(text, "the oracle's amount", -_MONEY.most) for text in amounts
            ]
        if (before := page.before) is None:
            return statement
