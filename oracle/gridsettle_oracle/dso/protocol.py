"""What the oracle asks of the DSO, and what it gets. Every question is a POST that the oracle signs."""

from typing import Annotated

import numpy as np
from eth_hash.auto import keccak
from pydantic import BaseModel, Field

from gridsettle.settlement import Readings
from gridsettle_oracle.bids.typed import Hash, Message, Signature, Solidity, Time
from gridsettle_oracle.chain.node import to_hex

SIGNATURE_HEADER = "Gridsettle-Signature"


class DsoRequest(Message):
    """Without it, a stranger could have the DSO sign an interval's one schedule with bids left out."""

    path: Annotated[str, Solidity("string")]
    body: Hash

    @classmethod
    def of(cls, path: str, body: bytes) -> "DsoRequest":
        return cls(path=path, body=to_hex(keccak(body)))


class Question(BaseModel):
    now: Time = Field(description="The oracle's clock. The DSO goes by it in a replay, and never otherwise")


class IntervalQuestion(Question):
    start: Time


class ScheduleQuestion(Question):
    envelope: str = Field(description="The inputs to be published, signed bids included")
    digest: Hash = Field(description="Of the schedule that the oracle means to commit")


class ReadingsQuestion(Question):
    schedule: str = Field(description="The one that is on chain, in its chunks")
    envelope: str = Field(description="Its published inputs")
    revision: int = Field(ge=0, lt=2**32)


class News(BaseModel):
    replay: bool
    deadline_s: int = Field(description="After an interval's end, when missing readings are estimated")
    corrections: list[int] = Field(description="Intervals with readings newer than those last signed")


class Widths(BaseModel):
    a: list[int] = Field(description="The reward's width for each area, in 1e-18 kWh²")


class Approval(BaseModel):
    signature: Signature


class VoidSchedule(Approval):
    envelope: str


class ReadingValues(BaseModel):
    """For the members that take part, in the order of the published inputs."""

    net_wh: list[int]
    rewarded_wh: list[int]
    estimated: list[bool]

    @classmethod
    def of(cls, readings: Readings) -> "ReadingValues":
        return cls(**{name: values.tolist() for name, values in vars(readings).items()})

    def readings(self) -> Readings:
        return Readings(
            np.array(self.net_wh, np.int64),
            np.array(self.rewarded_wh, np.int64),
            np.array(self.estimated, bool),
        )


class SignedReadings(Approval):
    values: ReadingValues
