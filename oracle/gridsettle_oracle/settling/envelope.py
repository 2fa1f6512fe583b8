"""An interval's published inputs, as the bytes that its schedule's `inputs_hash` covers.

    {"attachments":{…},"format":1,"ids":[…],"inputs":{…}}

`inputs` is `gridsettle.published.encode`. `ids` gives each of its members' id on chain, so that an auditor
can follow the inputs through to the logs. `attachments` is for evidence beside them, such as signed bids.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from eth_utils.crypto import keccak

from gridsettle import published
from gridsettle.errors import GridsettleError
from gridsettle.inputs import Inputs
from gridsettle.settlement import Readings, Redispatch, Schedule, Trades
from gridsettle.units import Ints

FORMAT = 1
_INPUTS_KEY = b',"inputs":'  # comes last, so the largest part can be cut out and parsed once


@dataclass(frozen=True)
class Envelope:
    inputs: Inputs
    ids: Ints  # for each of `inputs.members`; only those of the active ones count
    attachments: Mapping[str, Any] = field(default_factory=dict)  # JSON, in a form that its name stands for

    def encode(self) -> bytes:
        head = {"attachments": self.attachments, "format": FORMAT, "ids": self.ids.tolist()}
        opening = json.dumps(head, sort_keys=True, separators=(",", ":"), allow_nan=False).removesuffix("}")
        return opening.encode() + _INPUTS_KEY + published.encode(self.inputs) + b"}"

    @classmethod
    def decode(cls, text: bytes) -> "Envelope":
        try:
            opening, _, rest = text.rpartition(_INPUTS_KEY)
            document = json.loads(opening + b"}" if opening else text)
            if document["format"] != FORMAT:
                raise GridsettleError(
                    f"these published inputs have format {document['format']}; this release reads {FORMAT}"
                )
            inputs = published.decode(rest.removesuffix(b"}"))
            envelope = cls(inputs, np.array(document["ids"], dtype=np.int64), dict(document["attachments"]))
            ids = envelope.ids[inputs.active]
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            raise GridsettleError(f"these are not an interval's published inputs: {error!r}") from error
        if envelope.ids.shape != (len(inputs.members),) or len(np.unique(ids)) != len(ids):
            raise GridsettleError("these published inputs do not give each member one id of its own")
        return envelope


def inputs_hash(envelope: bytes) -> bytes:
    return keccak(envelope)


def renumbered(schedule: Schedule, numbers: Ints) -> Schedule:
    """`schedule` with member m called `numbers[m]`, and its rows in rising order again."""
    member = numbers[schedule.member]
    order = np.argsort(member)
    row = np.argsort(order)
    orders = schedule.redispatch
    by_row = np.argsort(row[orders.member])
    return replace(
        schedule,
        member=member[order],
        area=schedule.area[order],
        scheduled_wh=schedule.scheduled_wh[order],
        trades=renumbered_trades(schedule.trades, row),
        reserve=renumbered_trades(schedule.reserve, row),
        redispatch=Redispatch(row[orders.member][by_row], orders.energy_wh[by_row], orders.price[by_row]),
    )


def renumbered_trades(trades: Trades, numbers: Ints) -> Trades:
    return Trades(numbers[trades.seller], numbers[trades.buyer], trades.energy_wh, trades.price)


def in_order_of(ids: Ints, readings: Readings) -> Readings:
    """`readings` of the members `ids`, in the rows of the schedule on chain."""
    order = np.argsort(ids)
    return Readings(readings.net_wh[order], readings.rewarded_wh[order], readings.estimated[order])
