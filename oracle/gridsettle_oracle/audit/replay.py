"""Going through the logs in order: the DSO's signatures are checked, and every bill is worked out again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from gridsettle.settlement import Bills, Schedule, settle
from gridsettle.units import time_text
from gridsettle_oracle.audit.ledger import Ledger, Payment
from gridsettle_oracle.chain.artifacts import Event
from gridsettle_oracle.chain.codec import PackedReadings, PackedSchedule
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.node import Block, Log
from gridsettle_oracle.chain.signing import Domain, readings_digest, schedule_digest, signer


@dataclass
class Trace:
    """What is kept of an interval. Its data are read from the logs again if it is ever corrected."""

    blocks: list[int] = field(default_factory=list)
    stage: str = "none"
    next_revision: int = 0
    schedule: str = ""  # digests and the inputs' hash, in hexadecimal
    readings: str = ""
    inputs_hash: str = ""
    has_inputs: bool = False  # its published inputs were found and checked


@dataclass
class History:
    """Everything that the logs up to `block` have led to."""

    block: Block | None = None
    ledger: Ledger = field(default_factory=Ledger)
    traces: dict[int, Trace] = field(default_factory=dict)


class Observer(Protocol):
    def committed(self, packed: PackedSchedule, history: History) -> Sequence[str]:
        """Returns the mismatches that it finds. `history` is as of the schedule's last chunk."""

    def paid(self, schedule: Schedule, payment: Payment) -> None: ...


class _Interval:
    """An interval's data, put together from its events."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self.packed: PackedSchedule
        self.pending: PackedReadings
        self.pending_digest: bytes
        self._paid: PackedReadings | None = None
        self._billed: tuple[Bills, Payment] | None = None

    def take(self, event: Event) -> None:
        match event.name:
            case "ScheduleOpened":
                self.packed = PackedSchedule.opened(event)
            case "ScheduleChunk":
                self.packed = self.packed.extended(event)
            case "ReadingsOpened":
                self.pending, self._billed = PackedReadings.opened(event), None
                self.pending_digest = readings_digest(self._domain, self.packed, self.pending)
            case "ReadingsChunk":
                self.pending = self.pending.extended(event)
            case "Settled":
                self._paid = self.pending

    def billed(self) -> tuple[Bills, Payment]:
        """The pending readings' bills, and what they add to those already paid."""
        if self._billed is None:
            schedule = self.packed.schedule
            bills = settle(schedule, self.pending.readings)
            paid = settle(schedule, self._paid.readings) if self._paid else None
            self._billed = bills, Payment.of(bills, paid)
        return self._billed


class Replay:
    def __init__(self, contracts: Contracts, history: History, observers: Sequence[Observer]) -> None:
        self._contracts, self.history, self._observers = contracts, history, observers
        self._open: dict[int, _Interval] = {}
        self.mismatches: list[str] = []

    def advance(self, head: Block) -> None:
        history = self.history
        first = self._contracts.first_block() if history.block is None else history.block.number + 1
        for log, event in self._contracts.events(first, head.number):
            if "start" in event.args:
                self._take(event.args["start"], log, event)
            else:
                history.ledger.take(event)
        history.block = head

    def _take(self, start: int, log: Log, event: Event) -> None:
        trace = self.history.traces.setdefault(start, Trace())
        if start not in self._open:
            self._open[start] = self._recall(start, trace, log)
        if trace.blocks[-1:] != [log.block]:
            trace.blocks.append(log.block)
        interval = self._open[start]
        try:
            interval.take(event)
            findings = self._follow(interval, trace, event)
        except (AttributeError, LookupError, ValueError):
            findings = [
                f"its {event.name} log does not follow from the logs before it. Does the node leave some out?"
            ]
        self.mismatches += [f"{time_text(start)}: {finding}" for finding in findings]
        if event.name == "Settled":
            del self._open[start]

    def _recall(self, start: int, trace: Trace, now: Log) -> _Interval:
        interval = _Interval(self._contracts.domain)
        for block in trace.blocks:
            for log, event in self._contracts.events_of([start], block, block):
                if (log.block, log.index) < (now.block, now.index):
                    interval.take(event)
        return interval

    def _follow(self, interval: _Interval, trace: Trace, event: Event) -> Sequence[str]:
        domain, ledger, packed = self._contracts.domain, self.history.ledger, interval.packed
        match event.name:
            case "ScheduleOpened":
                digest = schedule_digest(domain, packed)
                trace.stage, trace.schedule = "committing", digest.hex()
                trace.inputs_hash = packed.terms.inputs_hash.hex()
                return self._check_signature("schedule", digest, event)
            case "Committed":
                trace.stage = "committed"
                if tuple(chunk.hash for chunk in packed.chunks) != packed.terms.chunks:
                    return ["the trades in the logs are not those that the DSO signed"]
                return [found for each in self._observers for found in each.committed(packed, self.history)]
            case "ReadingsOpened":
                trace.stage = "checking"
                if interval.pending.revision != trace.next_revision:
                    return [f"revision {interval.pending.revision} of the readings comes out of turn"]
                return self._check_signature("readings", interval.pending_digest, event)
            case "ChunkPaid":
                trace.stage = "paying"
                rows = packed.chunks[event.args["index"]].span
                ledger.pay_members(packed.schedule.member, interval.billed()[1], rows)
            case "Settled":
                return self._close(interval, trace, event)
        return []

    def _close(self, interval: _Interval, trace: Trace, event: Event) -> list[str]:
        packed, pending = interval.packed, interval.pending
        bills, payment = interval.billed()
        self.history.ledger.pay_roles(payment)
        for observer in self._observers:
            observer.paid(packed.schedule, payment)
        trace.stage, trace.next_revision = "settled", pending.revision + 1
        trace.readings = interval.pending_digest.hex()
        findings = []
        if tuple(chunk.hash for chunk in pending.chunks) != pending.hashes:
            findings.append("the readings in the logs are not those that the DSO signed")
        if tuple(event.args["rewardRates"]) != bills.reward_rate:
            findings.append("the reward rate does not follow from the readings")
        return findings

    def _check_signature(self, what: str, digest: bytes, event: Event) -> list[str]:
        dso = self.history.ledger.holders["dso"]
        if (signer(digest, event.args["signature"]) or "").lower() == dso:
            return []
        return [f"the signature on its {what} is not that of the DSO of the time, {dso}"]
