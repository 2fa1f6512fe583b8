"""Making the chain hold what the journal holds, whatever has happened to either process or to the chain."""

import logging
from bisect import bisect_left
from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile

from gridsettle.errors import GridsettleError
from gridsettle.units import time_text
from gridsettle_oracle.chain.contracts import Contracts, Progress
from gridsettle_oracle.chain.keys import Keys
from gridsettle_oracle.chain.node import ChainMoved, Node, NodeDown
from gridsettle_oracle.chain.reverts import Reverted
from gridsettle_oracle.chain.sender import Call, Receipt, Sender
from gridsettle_oracle.journal import SCHEDULE, Entry, Journal, Mined, Transaction
from gridsettle_oracle.settling import steps
from gridsettle_oracle.settling.remaining import receipts_of, remaining_calls

IN_FLIGHT = 64
"""Transactions sent before any is awaited: as many as geth queues for one sender."""

_ATTEMPTS = 10  # in a row with no entry confirmed

log = logging.getLogger(__name__)


class Refused(Reverted):
    """The contract refuses `entry` as things stand, and the entries after it wait behind it."""

    def __init__(self, entry: Entry, cause: Reverted) -> None:
        super().__init__(str(cause), cause.error)
        self.entry = entry


class Courier:
    def __init__(self, node: Node, journal: Journal, keys: Keys) -> None:
        self.node, self.journal, self.keys = node, journal, keys
        self.losses = 0
        """How often the chain was found to have lost entries, which then get new transaction hashes."""
        self._senders: dict[str, Sender] = {}

    @cached_property
    def contracts(self) -> Contracts:
        return Contracts(self.node, self.journal.fact("contract") or "")

    def sync(self) -> None:
        """Return once every entry is on the chain. It is safe to call again after any error."""
        failures = 0
        while True:
            self._forget_lost()
            entries = self.journal.waiting(IN_FLIGHT)
            if not entries:
                return
            try:
                if entries[0].start is None:
                    self._send_step(entries[0])
                else:
                    self._send_intervals(list(takewhile(lambda entry: entry.start is not None, entries)))
                failures = 0
            except NodeDown:
                raise
            except GridsettleError as error:
                failures += 1
                passing = isinstance(error, ChainMoved | Reverted) and not isinstance(error, Refused)
                if failures == _ATTEMPTS or (not passing and self.is_intact()):
                    raise

    def is_intact(self) -> bool:
        """Whether the chain still holds every entry that was seen on it."""
        return all(self.node.holds(block) for block in self.journal.blocks(limit=1))

    def _forget_lost(self) -> None:
        while not self.is_intact():
            blocks = self.journal.blocks()[::-1]
            kept = bisect_left(blocks[:-1], True, key=lambda block: not self.node.holds(block))
            log.warning("The chain has lost block %d. What it held is sent again", blocks[kept].number)
            self.journal.forget_blocks(blocks[kept].number)
            self.losses += 1

    def _sender(self, role: str) -> Sender:
        if role not in self._senders:
            self._senders[role] = Sender(self.node, self.keys.key(role))
        return self._senders[role]

    def _send_step(self, entry: Entry) -> None:
        sender = self._sender(steps.role_for(entry))
        nonce = sender.nonce()
        if entry.kind == steps.DEPLOYMENT:
            calls = steps.deploy_calls(entry, sender, nonce)
        else:
            calls = steps.step_calls(entry, self.contracts)
        if calls:
            self._confirm([(entry, _mined(self._send(entry, sender, calls, nonce)))])
        else:
            self._confirm([(entry, Mined(self.node.head()))])

    def _send_intervals(self, entries: list[Entry]) -> None:
        sender, starts = self._sender("oracle"), [entry.start or 0 for entry in entries]
        nonce = sender.nonce()
        progress = self.contracts.progress(starts)
        if any(self._revive(entry, found) for entry, found in zip(entries, progress, strict=True)):
            return
        left: list[list[Call]] = []
        for entry, found in zip(entries, progress, strict=True):
            calls, is_whole = remaining_calls(entry, found, self.journal, self.contracts.settlement.address)
            if not is_whole:
                break
            left.append(calls)
        if not left:
            self._finish(entries, progress, sender, nonce)
            return
        receipts = iter(self._send(entries[0], sender, [call for calls in left for call in calls], nonce))
        mined = [_mined([next(receipts) for _ in calls]) for calls in left]
        self._confirm(list(zip(entries, mined, strict=False)))

    def _finish(self, entries: list[Entry], progress: list[Progress], sender: Sender, nonce: int) -> None:
        """Take up the first entries, of which the chain already has some or all."""
        done: list[Entry] = []
        for entry, found in zip(entries, progress, strict=True):
            calls, is_whole = remaining_calls(entry, found, self.journal, self.contracts.settlement.address)
            if is_whole or (calls and done):
                break
            done.append(entry)
            if calls:
                self._send(entry, sender, calls, nonce)
                break
        receipts = receipts_of(done, self.contracts, self.contracts.first_block())
        self._confirm(list(zip(done, map(_mined, receipts), strict=True)))

    def _revive(self, entry: Entry, progress: Progress) -> bool:
        """Take back an abandoned entry that the chain has accepted after all, in place of `entry`."""
        if entry.kind == SCHEDULE:
            firm = () if progress.stage in ("none", "committing") else (progress.schedule,)
        else:
            firm = (progress.pending_readings if progress.stage == "paying" else progress.readings,)
        if entry.start is None or entry.digest in firm or not any(map(any, firm)):
            return False
        for other in self.journal.interval(entry.start, abandoned=True):
            if other.digest in firm and (other.kind, other.revision) == (entry.kind, entry.revision):
                log.warning("%s: what was to be replaced has been mined, and stands", time_text(entry.start))
                with self.journal.together():
                    later = [
                        each for each in self.journal.interval(entry.start) if each.number >= entry.number
                    ]
                    self.journal.set_abandoned(later)
                    self.journal.set_abandoned([other], False)
                return True
        return False

    def _send(self, first: Entry, sender: Sender, calls: Sequence[Call], nonce: int) -> list[Receipt]:
        """A call that fails further on is the first of the next attempt, and is then refused here."""
        try:
            sender.rehearse(calls[0])
        except Reverted as cause:
            if sender.nonce() != nonce:
                raise ChainMoved(
                    f"an earlier transaction from {sender.address} was still on its way"
                ) from cause
            raise Refused(first, cause) from None
        receipts = []
        for at in range(0, len(calls), IN_FLIGHT):
            receipts += sender.send_all(calls[at : at + IN_FLIGHT], nonce + at)
        return receipts

    def _confirm(self, entries: Sequence[tuple[Entry, Mined]]) -> None:
        """Every block noted is on one chain, so the newest vouches for the rest."""
        if not self.is_intact() or not all(map(self.node.holds, {mined.block for _, mined in entries})):
            raise ChainMoved("the chain keeps losing blocks")
        with self.journal.together():
            for entry, mined in entries:
                self.journal.set_mined(entry, mined)


def _mined(receipts: Sequence[Receipt]) -> Mined:
    transactions = (Transaction(each.transaction, each.block.number, each.gas_used) for each in receipts)
    return Mined(receipts[-1].block, tuple(transactions))
