"""An oracle's folder as evidence: its published inputs, and what it believes the chain to hold."""

from collections.abc import Iterator
from dataclasses import dataclass

from gridsettle.units import time_text
from gridsettle_oracle.audit.inputs import WRONG_HASH
from gridsettle_oracle.audit.replay import History
from gridsettle_oracle.journal import Journal
from gridsettle_oracle.settling.envelope import inputs_hash


@dataclass(frozen=True)
class _Claim:
    schedule: str  # digests, in hexadecimal, of what the journal has seen mined
    readings: tuple[str, ...]
    inputs_hash: str


class FolderEvidence:
    """Make it before the chain is read, so that a running oracle cannot be ahead of the audit."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._claims: dict[int, _Claim] = {}
        self.unsent = 0
        for start in journal.starts():
            entries = journal.interval(start)
            mined = [entry.digest.hex() for entry in entries if entry.mined]
            self.unsent += len(mined) < len(entries)
            if mined:
                self._claims[start] = _Claim(
                    mined[0], tuple(mined[1:]), inputs_hash(journal.envelope(entries[0])).hex()
                )

    def envelope(self, start: int) -> bytes | None:
        entries = self._journal.interval(start)
        return self._journal.envelope(entries[0]) if entries else None

    def mismatches(self, history: History) -> Iterator[str]:
        """These cover the intervals before a checkpoint too, since the folder may have changed since."""
        for start, claim in self._claims.items():
            trace, when = history.traces.get(start), time_text(start)
            if trace is None or trace.stage == "committing" or trace.next_revision < len(claim.readings):
                yield f"{when}: the chain has lost it. The oracle sends it again when it next runs"
            elif trace.schedule != claim.schedule or (
                trace.next_revision == len(claim.readings) > 0 and trace.readings != claim.readings[-1]
            ):
                yield f"{when}: the journal's schedule or readings are not those on the chain"
            elif trace.inputs_hash != claim.inputs_hash:
                yield f"{when}: {WRONG_HASH}"
