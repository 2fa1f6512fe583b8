"""The one path by which an interval reaches the chain, for a batch run and for the live oracle.

`commit`, `void` and `settle` get the DSO's signature and write to the journal, and never touch the node.
`sync` then sends whatever the chain lacks.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.inputs import Inputs
from gridsettle.interval import replan
from gridsettle.results import Plan
from gridsettle.settlement import Readings
from gridsettle.units import Ints, time_text
from gridsettle_oracle.chain.codec import PackedReadings, PackedSchedule, pack_readings, pack_schedule
from gridsettle_oracle.chain.signing import Domain, readings_digest, schedule_digest
from gridsettle_oracle.journal import READINGS, SCHEDULE, Entry, Journal
from gridsettle_oracle.settling import stored
from gridsettle_oracle.settling.courier import Courier
from gridsettle_oracle.settling.envelope import Envelope, in_order_of, inputs_hash, renumbered
from gridsettle_oracle.settling.signer import DsoSigner

OUTDATED = frozenset(
    {
        *("OverCreditLimit", "InactiveMember", "BeyondConnection", "ReserveBeyondConnection"),
        *("QAboveCap", "BadRedispatchPrice", "BadRedispatch", "NotSignedByDso", "NotEmpty", "Expired"),
    }
)
"""The refusals of an entry that was right when it was signed. Waiting does not help: abandon it."""


@dataclass(frozen=True)
class Recorded:
    """An interval as the journal has it."""

    schedule: Entry
    revisions: tuple[Entry, ...]  # the readings, and then each correction

    @cached_property
    def packed(self) -> PackedSchedule:
        return stored.schedule_in(self.schedule)

    @cached_property
    def readings(self) -> PackedReadings | None:
        """The latest."""
        return stored.readings_in(self.revisions[-1]) if self.revisions else None


def recorded(journal: Journal, start: int) -> Recorded | None:
    entries = journal.interval(start)
    return Recorded(entries[0], tuple(entries[1:])) if entries else None


def without_trades(inputs: Inputs) -> Inputs:
    """The inputs of the empty schedule: no bids, so each member settles its reading with the supplier."""
    idle = np.zeros(len(inputs.bids))
    bids = replace(inputs.bids, min_kw=idle, max_kw=idle)
    market = replace(inputs.market, design="feed_in", pair_costs=None)
    return replace(inputs, market=market, bids=bids, limits=None, reserve=None)


class Settler(Courier):
    """Use it from one thread at a time. Other threads may read its journal."""

    @cached_property
    def domain(self) -> Domain:
        return Domain(int(self.journal.fact("chain_id") or 0), self.journal.fact("contract") or "")

    def commit(
        self,
        plan: Plan,
        ids: Ints,
        dso: DsoSigner,
        attachments: Mapping[str, Any] | None = None,
        terms: str = "",
    ) -> None:
        """Fix an interval's schedule. `ids` has the id on chain of each of `plan.inputs.members`."""
        if self.journal.interval(plan.inputs.start):
            raise GridsettleError(f"{time_text(plan.inputs.start)} already has a schedule")
        self.journal.add(*self._signed(plan, ids, dso, attachments or {}, terms))

    def void(
        self,
        inputs: Inputs,
        ids: Ints,
        dso: DsoSigner,
        attachments: Mapping[str, Any] | None = None,
        terms: str = "",
    ) -> Plan:
        """Give the interval an empty schedule, in place of none or of one that is not on the chain in full.

        Should that one be mined after all, `sync` takes it back: look at `recorded` before settling.
        """
        earlier = self.journal.interval(inputs.start)
        if earlier and earlier[0].mined:
            raise GridsettleError(
                f"the schedule of {time_text(inputs.start)} is committed, and its trades are firm"
            )
        plan = replan(without_trades(inputs))
        signed = self._signed(plan, ids, dso, attachments or {}, terms)
        with self.journal.together():
            self.journal.set_abandoned(earlier)
            self.journal.add(*signed)
        return plan

    def settle(self, start: int, ids: Ints, readings: Readings, dso: DsoSigner) -> int | None:
        """Record the readings of the members `ids`, as a correction if the interval already has some.

        Returns their revision, or None if they are the same as the last.
        """
        interval = recorded(self.journal, start)
        if interval is None:
            raise GridsettleError(f"{time_text(start)} has no schedule to settle")
        if not np.array_equal(np.sort(ids), interval.packed.schedule.member):
            raise GridsettleError(
                f"the readings of {time_text(start)} are not those of its schedule's members"
            )
        packed = pack_readings(interval.packed, in_order_of(ids, readings), len(interval.revisions))
        if interval.readings and interval.readings.hashes == packed.hashes:
            return None
        signature = dso.sign_readings(self.domain, interval.packed, packed)
        digest = readings_digest(self.domain, interval.packed, packed)
        self.journal.add(
            Entry(READINGS, stored.readings_content(packed), start, packed.revision, digest, signature)
        )
        return packed.revision

    def abandon(self, start: int) -> None:
        """Give up whatever of the interval has not been seen on the chain, so that it can be made anew."""
        self.journal.set_abandoned([entry for entry in self.journal.interval(start) if entry.mined is None])

    def _signed(
        self, plan: Plan, ids: Ints, dso: DsoSigner, attachments: Mapping[str, Any], terms: str
    ) -> tuple[Entry, bytes]:
        envelope = Envelope(plan.inputs, ids, attachments).encode()
        packed = pack_schedule(replace(renumbered(plan.schedule, ids), inputs_hash=inputs_hash(envelope)))
        signature = dso.sign_schedule(self.domain, envelope, packed)
        digest, content = schedule_digest(self.domain, packed), stored.schedule_content(packed)
        return Entry(SCHEDULE, content, packed.terms.start, 0, digest, signature, terms), envelope
