"""What the DSO signs, and when. Whatever it has signed is on disk before the signature leaves."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridsettle.errors import GridsettleError, InputError
from gridsettle.interval import replan
from gridsettle.results import Plan
from gridsettle.settlement import Readings
from gridsettle.units import Ints, time_text
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain import signing
from gridsettle_oracle.chain.codec import PackedSchedule, pack_readings, pack_schedule
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.node import to_bytes, to_hex
from gridsettle_oracle.dso import peaks, protocol
from gridsettle_oracle.dso.checks import checked_plan
from gridsettle_oracle.dso.inbox import Inbox
from gridsettle_oracle.dso.meters import Meters
from gridsettle_oracle.journal import SCHEDULE, Entry
from gridsettle_oracle.live.clock import GATE_S, commit_deadline
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.live.directory import Directory
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.live.snapshot import inactive_at
from gridsettle_oracle.settling.envelope import Envelope, in_order_of, inputs_hash, renumbered
from gridsettle_oracle.settling.settler import without_trades
from gridsettle_oracle.settling.stored import schedule_in

SCHEMA = """
CREATE TABLE schedules (start INTEGER PRIMARY KEY, digest BLOB);  -- NULL once an empty one is signed
CREATE TABLE readings (
    start INTEGER NOT NULL,
    schedule BLOB NOT NULL,
    revision INTEGER NOT NULL,
    signed TEXT NOT NULL,
    PRIMARY KEY (start, schedule, revision)
);
"""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Timing:
    deadline_s: int  # after an interval's end, when missing readings are estimated
    replay: bool = False  # go by the oracle's clock
    clock: Callable[[], float] = time.time


class Notary:
    """Use it from one thread at a time."""

    def __init__(
        self, database: Database, directory: Directory, inbox: Inbox, key: Key, timing: Timing
    ) -> None:
        self._database, self._directory, self._inbox = database, directory, inbox
        self._key, self._timing, self._contracts = key, timing, directory.contracts

    def news(self, _: protocol.Question) -> protocol.News:
        self._inbox.take(self._directory.last[1])
        revised = [start for (start,) in self._database.run("SELECT start FROM revised ORDER BY start")]
        return protocol.News(
            replay=self._timing.replay, deadline_s=self._timing.deadline_s, corrections=revised
        )

    def widths(self, question: protocol.IntervalQuestion) -> protocol.Widths:
        setting = self._directory.last[1].setting
        return protocol.Widths(a=list(peaks.widths(self._database, setting, question.start)))

    def schedule(self, question: protocol.ScheduleQuestion) -> protocol.Approval:
        """One for each interval, between its gate and its start. The same one is signed again at any time."""
        envelope, digest = _opened(question.envelope), to_bytes(question.digest)
        start = envelope.inputs.start
        signed = self._database.run("SELECT digest FROM schedules WHERE start = ?", start)
        if signed and signed[0][0] != digest:
            raise Refusal("already_signed", f"another schedule has been signed for {time_text(start)}")
        if not signed:
            self._check_schedule(envelope, question)
            self._database.run("INSERT INTO schedules VALUES (?, ?)", start, digest)
        return protocol.Approval(signature=self._sign(digest))

    def void(self, question: protocol.IntervalQuestion) -> protocol.VoidSchedule:
        """The DSO draws it up itself, so that no dispute with the oracle can leave an interval stuck."""
        (snapshot, community), start = self._directory.last, question.start
        self._check_start(start, community)
        if self._now(question) < start:
            raise Refusal("not_yet", f"{time_text(start)} can still get a schedule")
        if self._contracts.progress([start])[0].stage not in ("none", "committing"):
            raise Refusal("already_signed", f"the schedule of {time_text(start)} is committed, and firm")
        a = peaks.widths(self._database, community.setting, start)
        try:
            inputs = without_trades(community.inputs(start, snapshot, [], a))
        except InputError as error:  # no spot price yet
            raise Refusal("not_yet", str(error)) from error
        if not self._timing.replay:  # however late this is, it bills nobody for a time before it was a member
            absent = np.isin(community.id_array, inactive_at(self._contracts, start, snapshot.block))
            inputs = replace(inputs, active=inputs.active & ~absent)
        envelope = Envelope(inputs, community.id_array)
        signature = self._sign(self._digest(replan(inputs), envelope, deadline=0))
        self._database.run("REPLACE INTO schedules VALUES (?, NULL)", start)
        return protocol.VoidSchedule(envelope=envelope.encode().decode(), signature=signature)

    def readings(self, question: protocol.ReadingsQuestion) -> protocol.SignedReadings:
        """The oracle names the interval and revision, and has no say in the values."""
        packed, digest = self._committed(question)
        envelope, revision = _opened(question.envelope), question.revision
        values = self._signed_values(packed.terms.start, digest, revision)
        if values is None:
            values = self._new_values(envelope, digest, question)
        readings = in_order_of(envelope.ids[envelope.inputs.active], values.readings())
        signed = signing.readings_digest(
            self._contracts.domain, packed, pack_readings(packed, readings, revision)
        )
        return protocol.SignedReadings(values=values, signature=self._sign(signed))

    def _check_schedule(self, envelope: Envelope, question: protocol.ScheduleQuestion) -> None:
        (snapshot, community), start = self._directory.last, envelope.inputs.start
        self._check_start(start, community)
        if self._now(question) < start - GATE_S:
            raise Refusal("not_yet", f"the gate of {time_text(start)} is still open")
        if self._now(question) >= start:
            raise Refusal("late", f"{time_text(start)} has begun, so only an empty schedule is signed")
        if self._contracts.progress([start])[0].stage != "none":
            raise Refusal("already_signed", f"the chain has a schedule for {time_text(start)}")
        a = peaks.widths(self._database, community.setting, start)
        try:
            plan = checked_plan(envelope, community, snapshot, a, EIP712Domain.of(self._contracts.domain))
            deadline = commit_deadline(start, self._timing.replay)
            if self._digest(plan, envelope, deadline) != to_bytes(question.digest):
                raise GridsettleError("the trades, services or deadline do not follow from the inputs")
        except GridsettleError as error:
            log.warning("The schedule of %s is refused: %s", time_text(start), error)
            raise Refusal("rejected", str(error)) from error

    def _check_start(self, start: int, community: Community) -> None:
        """Without a first interval, the oracle's key alone could have members billed for any time past."""
        if self._timing.replay:
            known = community.setting.index(start) is not None
        else:
            known = start % (60 * community.scenario.minutes) == 0 and start >= self._opening()
        if not known:
            raise Refusal("rejected", f"no interval of this market starts at {time_text(start)}")

    def _opening(self) -> int:
        if self._database.fact("opening") is None:
            block = self._contracts.node.block(self._contracts.first_block())
            if block is None:
                raise Refusal("unavailable", "the node has lost the block of the deployment")
            self._database.set_fact("opening", block.timestamp)
        return int(self._database.fact("opening") or 0)

    def _committed(self, question: protocol.ReadingsQuestion) -> tuple[PackedSchedule, bytes]:
        """The question's schedule and its digest, if it and its inputs are those on chain."""
        try:
            packed = schedule_in(Entry(SCHEDULE, question.schedule.encode()))
            whole = packed.terms.chunks == tuple(chunk.hash for chunk in packed.chunks)
            digest = signing.schedule_digest(self._contracts.domain, packed)
        except Exception as error:  # the ABI encoder has a kind for every fault
            raise Refusal("malformed", "the schedule cannot be read") from error
        if not whole or packed.terms.inputs_hash != inputs_hash(question.envelope.encode()):
            raise Refusal("rejected", "the chunks or the inputs are not those of the schedule")
        (progress,) = self._contracts.progress([packed.terms.start])
        when = time_text(packed.terms.start)
        if progress.stage in ("none", "committing") or progress.schedule != digest:
            raise Refusal("unavailable", f"the DSO's node does not have this schedule of {when}")
        if question.revision != progress.next_revision:
            raise Refusal("unavailable", f"the next revision of {when} is number {progress.next_revision}")
        return packed, digest

    def _first_readings(self, plan: Plan, ids: Ints, question: protocol.Question) -> Readings:
        start = plan.inputs.start
        past_end_s = self._now(question) - start - 60 * plan.inputs.market.minutes
        if past_end_s < 0:
            raise Refusal("not_yet", f"{time_text(start)} has not ended")
        return self._meters(plan, ids).readings(overdue=past_end_s >= self._timing.deadline_s)

    def _correction(self, plan: Plan, ids: Ints, last: protocol.ReadingValues | None) -> Readings:
        """Only a real reading corrects, so asking again and again gains the oracle nothing."""
        if last is not None:
            now, before = self._meters(plan, ids).readings(overdue=True), last.readings()
            merged = Readings(
                np.where(now.estimated, before.net_wh, now.net_wh),
                np.where(now.estimated, before.rewarded_wh, now.rewarded_wh),
                now.estimated & before.estimated,
            )
            if protocol.ReadingValues.of(merged) != last:
                return merged
        # Only now is it certain that the chain has the last revision.
        self._database.run("DELETE FROM revised WHERE start = ?", plan.inputs.start)
        raise Refusal("unchanged", f"the DSO has nothing to correct in {time_text(plan.inputs.start)}")

    def _meters(self, plan: Plan, ids: Ints) -> Meters:
        community = self._directory.last[1]
        self._inbox.take(community)
        return Meters(self._database, community, plan, ids, self._timing.replay)

    def _new_values(
        self, envelope: Envelope, digest: bytes, question: protocol.ReadingsQuestion
    ) -> protocol.ReadingValues:
        plan, start, revision = replan(envelope.inputs), envelope.inputs.start, question.revision
        if revision:
            readings = self._correction(plan, envelope.ids, self._signed_values(start, digest, revision - 1))
        else:
            readings = self._first_readings(plan, envelope.ids, question)
        values, areas = (
            protocol.ReadingValues.of(readings),
            self._directory.last[1].scenario.members.area_names,
        )
        with self._database.together():
            row = (start, digest, revision, values.model_dump_json())
            self._database.run("INSERT INTO readings VALUES (?, ?, ?, ?)", *row)
            peaks.note_totals(self._database, areas, plan.schedule, readings)
        return values

    def _signed_values(self, start: int, digest: bytes, revision: int) -> protocol.ReadingValues | None:
        query = "SELECT signed FROM readings WHERE start = ? AND schedule = ? AND revision = ?"
        text = self._database.value(query, start, digest, revision)
        return None if text is None else protocol.ReadingValues.model_validate_json(text)

    def _digest(self, plan: Plan, envelope: Envelope, deadline: int) -> bytes:
        schedule = renumbered(plan.schedule, envelope.ids)
        schedule = replace(schedule, inputs_hash=inputs_hash(envelope.encode()), deadline=deadline)
        return signing.schedule_digest(self._contracts.domain, pack_schedule(schedule))

    def _sign(self, digest: bytes) -> str:
        return to_hex(signing.sign(digest, self._key.secret))

    def _now(self, question: protocol.Question) -> float:
        return question.now if self._timing.replay else self._timing.clock()


def _opened(text: str) -> Envelope:
    try:
        envelope = Envelope.decode(text.encode())
    except GridsettleError as error:
        raise Refusal("malformed", str(error)) from error
    if not 0 <= envelope.inputs.start < 2**37:
        raise Refusal("malformed", "the inputs' start is not a time")
    return envelope
