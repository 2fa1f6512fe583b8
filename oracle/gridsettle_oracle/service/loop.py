"""The oracle's work, as the clock calls for it. Each tick starts from what is stored, as a restart does."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace

from gridsettle.errors import GridsettleError
from gridsettle.interval import replan
from gridsettle.results import Plan
from gridsettle.units import time_text
from gridsettle_oracle.chain import signing
from gridsettle_oracle.chain.codec import PackedReadings, PackedSchedule
from gridsettle_oracle.chain.node import ChainMoved, to_bytes
from gridsettle_oracle.dso.client import DsoClient, DsoSilent
from gridsettle_oracle.dso.protocol import Approval
from gridsettle_oracle.live.clock import GATE_S, Clock, commit_deadline
from gridsettle_oracle.live.directory import Directory
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.service.book import Book
from gridsettle_oracle.service.metrics import Metrics
from gridsettle_oracle.service.planner import Planner
from gridsettle_oracle.service.records import Records, Stage
from gridsettle_oracle.service.summaries import grid_state
from gridsettle_oracle.settling.courier import Refused
from gridsettle_oracle.settling.envelope import Envelope
from gridsettle_oracle.settling.settler import OUTDATED, Settler, recorded

_RETRY_S = 0.5
_ATTEMPTS = 2  # a deposit or the admin may have changed the chain between the oracle's look and the DSO's

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Countersign:
    """Gives the settler the remote DSO's signature, if it is one that the contract will take."""

    ask: Callable[[bytes], Approval]  # given the digest
    settler: Settler
    directory: Directory

    def sign_schedule(self, domain: signing.Domain, envelope: bytes, packed: PackedSchedule) -> bytes:
        return self._checked(signing.schedule_digest(domain, packed))

    def sign_readings(
        self, domain: signing.Domain, packed: PackedSchedule, readings: PackedReadings
    ) -> bytes:
        return self._checked(signing.readings_digest(domain, packed, readings))

    def _checked(self, digest: bytes) -> bytes:
        signature, holder = to_bytes(self.ask(digest).signature), self.directory.last[0].holders["dso"]
        if signing.signer(digest, signature) != holder:
            raise GridsettleError(f"the DSO's signature is not that of {holder}, whom the contract names")
        _require_intact(self.settler)
        return signature


@dataclass
class Loop:
    clock: Clock
    book: Book
    records: Records
    planner: Planner
    directory: Directory
    settler: Settler
    dso: DsoClient
    metrics: Metrics
    problem: str | None = None  # what keeps the work from being done
    _deadline_s: int = 0

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            if self.tick():
                self.clock.run_to(self._next_moment(), stopping)
            else:
                stopping.wait(_RETRY_S)

    def tick(self) -> bool:
        """Do all that is due. False if the chain stood in the way, and a replay's clock should wait."""
        problem, may_go_on = None, True
        try:
            self.book.close_due(self.records.add)
            self._deliver()
            corrections = self._news()
            problem = self._schedule_due()
            self._settle_due()
            for start in corrections:
                self._correct(start)
        except DsoSilent as error:
            problem = str(error)
        except GridsettleError as error:
            problem, may_go_on = str(error), False
        if problem and problem != self.problem:
            log.warning("Waiting: %s", problem)
        self.problem = problem
        return may_go_on

    def _deliver(self) -> None:
        """Have the chain hold what the journal does. What the contract can no longer take is made anew."""
        while True:
            try:
                self.settler.sync()
                break
            except Refused as refusal:
                if refusal.entry.start is None or refusal.error not in OUTDATED:
                    raise
                log.warning("Giving up what was signed: %s", refusal)
                self.records.mark_stale(refusal.entry.start)
                self.book.set_proposal(refusal.entry.start, None)
                self.settler.abandon(refusal.entry.start)
        _, community = self.directory.fresh()
        _require_intact(self.settler)
        self.records.catch_up(community.scenario.members.area_names)

    def _news(self) -> list[int]:
        news = self.dso.news(self._now())
        if news.replay != (self.clock.speed is not None):
            raise GridsettleError("the oracle's --speed and the DSO's --replay must be given together")
        self._deadline_s = news.deadline_s
        return news.corrections

    def _schedule_due(self) -> str | None:
        """Returns why an interval that could still get a schedule has none."""
        for start in self.records.at(Stage.CLOSED):
            problem = self._void(start) if self._now() >= start else self._schedule(start)
            if problem:
                return f"{time_text(start)} has no schedule, as {problem}"
            self._deliver()
        return None

    def _schedule(self, start: int) -> str | None:
        for _ in range(_ATTEMPTS):
            try:
                self._commit(start, *self._proposal(start))
            except Refusal as refusal:
                if refusal.code in ("unavailable", "wrong_signer"):
                    raise
                problem = refusal.message
                self.book.set_proposal(start, None)
                self._deliver()
            else:
                return None
        return problem

    def _proposal(self, start: int) -> tuple[Plan, Envelope]:
        if stored := self.book.proposal(start):
            envelope = Envelope.decode(stored)
            return replan(envelope.inputs), envelope
        a = self.dso.widths(self._now(), start)
        try:
            with self.metrics.planning.time():
                plan, envelope = self.planner.plan(start, *self.directory.last, a)
        except Exception as error:  # no bid may bring the service down: the interval is voided instead
            if not isinstance(error, GridsettleError):
                log.exception("Planning %s failed", time_text(start))
            raise Refusal("rejected", f"it cannot be cleared: {error}") from error
        self.records.set_grid(start, grid_state(plan))
        self.book.set_proposal(start, envelope.encode())
        return plan, envelope

    def _commit(self, start: int, plan: Plan, envelope: Envelope) -> None:
        signer = self._signer(lambda digest: self.dso.schedule(self._now(), envelope.encode(), digest))
        deadline = commit_deadline(start, replay=self.clock.speed is not None)
        plan = replace(plan, schedule=replace(plan.schedule, deadline=deadline))
        self.records.mark_stale(start)
        self.settler.commit(plan, envelope.ids, signer, envelope.attachments)
        self.metrics.schedules.labels("cleared").inc()

    def _void(self, start: int) -> str | None:
        try:
            answer = self.dso.void(self._now(), start)
        except Refusal as refusal:
            if refusal.code != "not_yet":
                raise
            return refusal.message
        envelope = Envelope.decode(answer.envelope.encode())
        self.records.mark_stale(start)
        self.settler.void(envelope.inputs, envelope.ids, self._signer(lambda _: answer))
        self.metrics.schedules.labels("void").inc()
        log.warning("%s got no schedule in time, and settles with the supplier alone", time_text(start))
        return None

    def _settle_due(self) -> None:
        for start in self.records.at(Stage.COMMITTED):
            if start + self.clock.step > self._now() or not self._settle(start):
                return

    def _correct(self, start: int) -> None:
        interval = recorded(self.settler.journal, start)
        if interval is not None and interval.revisions and self._settle(start):
            log.info("%s is corrected with new readings", time_text(start))

    def _settle(self, start: int) -> bool:
        """Whether the DSO had readings that the chain lacked."""
        interval = recorded(self.settler.journal, start)
        assert interval is not None
        text, revision = self.settler.journal.envelope(interval.schedule), len(interval.revisions)
        try:
            answer = self.dso.readings(self._now(), interval.schedule.content, text, revision)
        except Refusal as refusal:
            if refusal.code not in ("not_yet", "unchanged"):
                raise
            return False
        envelope, readings = Envelope.decode(text), answer.values.readings()
        self.records.mark_stale(start)
        self.settler.settle(
            start, envelope.ids[envelope.inputs.active], readings, self._signer(lambda _: answer)
        )
        kind = "correction" if revision else "estimated" if readings.estimated.any() else "metered"
        self.metrics.readings.labels(kind).inc()
        self._deliver()
        return True

    def _next_moment(self) -> int | None:
        """The next gate, start, end or deadline that calls for something."""
        step, upcoming, waiting = self.clock.step, self.book.next_open(), self.records.at(Stage.COMMITTED)
        moments = [
            *self.records.at(Stage.CLOSED),
            *(start + step + delay_s for start in waiting for delay_s in (0, self._deadline_s)),
            *([] if upcoming is None else [upcoming - GATE_S]),
        ]
        return min((moment for moment in moments if moment > self._now()), default=None)

    def _signer(self, ask: Callable[[bytes], Approval]) -> _Countersign:
        return _Countersign(ask, self.settler, self.directory)

    def _now(self) -> int:
        return int(self.clock.now())


def _require_intact(settler: Settler) -> None:
    """What was read from a chain that has just lost blocks must not go into a schedule."""
    if not settler.is_intact():
        raise ChainMoved("the chain has lost blocks, which are sent again")
