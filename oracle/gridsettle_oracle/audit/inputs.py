"""Beyond the money: each schedule against the inputs that the oracle has published for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from gridsettle.errors import GridsettleError
from gridsettle.interval import replan
from gridsettle.settlement import Schedule
from gridsettle_oracle.audit.ledger import Ledger, Payment
from gridsettle_oracle.audit.replay import History
from gridsettle_oracle.audit.selection import Selection
from gridsettle_oracle.audit.state import member_text
from gridsettle_oracle.chain.codec import PackedSchedule, pack_schedule
from gridsettle_oracle.settling.envelope import Envelope, inputs_hash, renumbered

InputsSource = Callable[[int], bytes | None]
"""The envelope of the interval with this start, or None if there is none to be had."""

WRONG_HASH = "the published inputs are not those whose hash the DSO signed"
_TERMS = ("start", "minutes", "import_price", "export_price", "grid_fee", "q", "a")
_NAMED = 5


class InputsCheck(Protocol):
    """A further check of the intervals whose inputs match their hash."""

    def check(self, envelope: Envelope, schedule: Schedule, ledger: Ledger) -> Sequence[str]:
        """The interval's mismatches. `ledger` has the members and role holders as of its commitment."""

    def conclude(self) -> "Conclusion":
        """Called once, after the last interval."""


@dataclass(frozen=True)
class Conclusion:
    checked: tuple[str, ...] = ()  # each completes "Checked: …"
    not_checked: tuple[str, ...] = ()
    mismatches: tuple[str, ...] = ()


@dataclass(frozen=True)
class InputsObserver:
    source: InputsSource
    checks: Sequence[InputsCheck]
    selection: Selection
    names: Mapping[int, str]

    def committed(self, packed: PackedSchedule, history: History) -> Sequence[str]:
        start = packed.terms.start
        text = self.source(start) if self.selection.covers(start) else None
        if text is None:
            return []
        history.traces[start].has_inputs = True
        if inputs_hash(text) != packed.terms.inputs_hash:
            return [WRONG_HASH]
        try:
            envelope = Envelope.decode(text)
            cleared = renumbered(replan(envelope.inputs).schedule, envelope.ids)
            terms = packed.terms
            due = pack_schedule(replace(cleared, inputs_hash=terms.inputs_hash, deadline=terms.deadline))
        except (GridsettleError, ValueError, LookupError, TypeError, ArithmeticError) as error:
            return [f"the published inputs cannot be cleared: {error}"]
        # Another oracle may cut the same schedule into other chunks.
        findings = (
            []
            if due.terms == packed.terms
            else self._differences(due.schedule, packed.schedule, history.ledger)
        )
        return findings + [
            found for each in self.checks for found in each.check(envelope, packed.schedule, history.ledger)
        ]

    def paid(self, schedule: Schedule, payment: Payment) -> None:
        pass

    def _differences(self, due: Schedule, found: Schedule, ledger: Ledger) -> list[str]:
        findings = [
            f"the schedule's {name.replace('_', ' ')} is not that of its inputs"
            for name in _TERMS
            if getattr(due, name) != getattr(found, name)
        ]
        before, after = _by_member(due), _by_member(found)
        ids = sorted(
            member for member in before.keys() | after.keys() if before.get(member) != after.get(member)
        )
        if ids:
            named = ", ".join(member_text(member, ledger, self.names) for member in ids[:_NAMED])
            more = f" and {len(ids) - _NAMED} more" if len(ids) > _NAMED else ""
            findings.append(f"clearing its inputs again gives another schedule for {named}{more}")
        return findings


def _by_member(schedule: Schedule) -> dict[int, list[tuple[object, ...]]]:
    """Every record that concerns each member."""
    ids = schedule.member.tolist()
    records: dict[int, list[tuple[object, ...]]] = {
        member: [(area, energy_wh)]
        for member, area, energy_wh in zip(ids, schedule.area, schedule.scheduled_wh, strict=True)
    }
    for kind, trades in (("trade", schedule.trades), ("reserve", schedule.reserve)):
        for seller, buyer, *terms in zip(
            trades.seller, trades.buyer, trades.energy_wh, trades.price, strict=True
        ):
            for row in (seller, buyer):
                records[ids[row]].append((kind, ids[seller], ids[buyer], *terms))
    orders = schedule.redispatch
    for row, *terms in zip(orders.member, orders.energy_wh, orders.price, strict=True):
        records[ids[row]].append(("redispatch", *terms))
    return records
