"""The DSO's signature, from wherever its key is."""

from dataclasses import dataclass, replace
from typing import Protocol

from gridsettle.errors import GridsettleError
from gridsettle.interval import replan
from gridsettle.settlement import Schedule
from gridsettle.units import time_text
from gridsettle_oracle.chain.codec import PackedReadings, PackedSchedule, pack_schedule
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.signing import Domain, readings_digest, schedule_digest, sign
from gridsettle_oracle.settling.envelope import Envelope, inputs_hash, renumbered


class DsoSigner(Protocol):
    """Each method returns the signature, or raises a `GridsettleError`. Then nothing is written or sent."""

    def sign_schedule(self, domain: Domain, envelope: bytes, packed: PackedSchedule) -> bytes: ...

    def sign_readings(self, domain: Domain, packed: PackedSchedule, readings: PackedReadings) -> bytes: ...


def schedule_from(envelope: bytes) -> Schedule:
    """The schedule, as on chain, that follows from an interval's published inputs."""
    opened = Envelope.decode(envelope)
    return replace(renumbered(replan(opened.inputs).schedule, opened.ids), inputs_hash=inputs_hash(envelope))


@dataclass(frozen=True)
class LocalDso:
    """For a batch run, where one party holds the scenario, the meter data and both keys."""

    key: Key

    def sign_schedule(self, domain: Domain, envelope: bytes, packed: PackedSchedule) -> bytes:
        if pack_schedule(schedule_from(envelope)).terms != packed.terms:
            when = time_text(packed.terms.start)
            raise GridsettleError(
                f"the DSO refuses the schedule of {when}: it does not follow from its inputs"
            )
        return sign(schedule_digest(domain, packed), self.key.secret)

    def sign_readings(self, domain: Domain, packed: PackedSchedule, readings: PackedReadings) -> bytes:
        return sign(readings_digest(domain, packed, readings), self.key.secret)
