"""What the contracts allow as things stand, applied to an interval's inputs before they are cleared."""

import logging
from dataclasses import replace

import numpy as np

from gridsettle.inputs import Inputs
from gridsettle.results import IntervalResult
from gridsettle.units import NRG_PER_MONEY, Bools, Ints, price_text, time_text
from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT
from gridsettle_oracle.chain.contracts import Contracts

log = logging.getLogger(__name__)


class Standing:
    """The admin's caps, and each member's status, connection and credit. Each finding is announced once."""

    def __init__(self, contracts: Contracts, ids: Ints) -> None:
        self._contracts, self._ids = contracts, ids
        self._announced: set[tuple[str, str]] = set()
        self.read()

    def read(self) -> None:
        members = self._contracts.members(self._ids.tolist())
        self._caps = self._contracts.caps()
        self._active = np.array([member.status == "active" for member in members])
        connection_w = np.array([member.connection_w for member in members])
        self._connection_kw = np.where(connection_w == NO_CONNECTION_LIMIT, np.inf, connection_w / 1000)
        self._credit = np.array([member.credit_limit for member in members], dtype=object)
        self._limited = np.flatnonzero(self._credit != NO_CREDIT_LIMIT)
        self.read_accounts()

    def read_accounts(self) -> None:
        self._balance = np.zeros(len(self._ids), dtype=object)
        accounts = self._contracts.accounts(self._ids[self._limited].tolist())
        self._balance[self._limited] = [account.balance for account in accounts]

    @property
    def has_credit_limits(self) -> bool:
        return len(self._limited) > 0

    def expect(self, result: IntervalResult) -> None:
        """Count the bills of an interval that will be settled before the next one is committed."""
        if self.has_credit_limits:
            self._balance[result.plan.schedule.member] += result.bills.account * NRG_PER_MONEY

    def apply(self, inputs: Inputs) -> Inputs:
        active = inputs.active & self._active
        barred = np.zeros(len(active), dtype=bool)
        barred[self._limited] = -self._balance[self._limited] > self._credit[self._limited]
        tighter = self._connection_kw < inputs.market.connection_kw
        self._announce_members(
            inputs, inputs.active & ~active, "is suspended or removed on the chain, and is left out"
        )
        self._announce_members(
            inputs,
            barred & active,
            "is past its credit limit, and buys only from the supplier until it pays in",
        )
        self._announce_members(
            inputs, tighter & active, "has a smaller connection on the chain, which limits its bids"
        )
        connection_kw = np.minimum(inputs.market.connection_kw, self._connection_kw)
        present = active[inputs.bids.member]
        min_kw, max_kw = (np.where(present, kw, 0.0) for kw in (inputs.bids.min_kw, inputs.bids.max_kw))
        return replace(
            inputs,
            active=active,
            q=self._clipped(inputs, "q", inputs.q, self._caps.q),
            redispatch_cap=self._clipped(
                inputs, "the highest redispatch price", inputs.redispatch_cap, self._caps.redispatch_price
            ),
            market=replace(inputs.market, connection_kw=connection_kw, barred=barred),
            bids=replace(inputs.bids, min_kw=min_kw, max_kw=max_kw),
        )

    def _clipped(self, inputs: Inputs, what: str, price: int, cap: int) -> int:
        if price > cap:
            finding = (
                f"is clipped to the admin's cap of {price_text(cap)}, here and wherever else it is above it"
            )
            self._announce(inputs, what, finding)
        return min(price, cap)

    def _announce_members(self, inputs: Inputs, which: Bools, finding: str) -> None:
        for member in np.flatnonzero(which):
            self._announce(inputs, f'member "{inputs.members[member]}"', finding)

    def _announce(self, inputs: Inputs, subject: str, finding: str) -> None:
        if (subject, finding) not in self._announced:
            self._announced.add((subject, finding))
            log.warning("%s: %s %s", time_text(inputs.start), subject, finding)
