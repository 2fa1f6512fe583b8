"""Schedules and readings as the journal holds them: JSON of the very chunks that the DSO signed."""

import json

from gridsettle_oracle.chain.codec import Chunk, MeteredChunk, PackedReadings, PackedSchedule, Terms
from gridsettle_oracle.journal import Entry


def schedule_content(packed: PackedSchedule) -> bytes:
    return _json({"terms": packed.terms, "chunks": packed.chunks})


def readings_content(packed: PackedReadings) -> bytes:
    return _json({"balance_wh": packed.balance_wh, "hashes": packed.hashes, "chunks": packed.chunks})


def schedule_in(entry: Entry) -> PackedSchedule:
    stored = json.loads(entry.content)
    start, minutes, *prices, a, inputs_hash, hashes, deadline = stored["terms"]
    terms = Terms._make(
        (start, minutes, *prices, tuple(a), bytes.fromhex(inputs_hash), _bytes(hashes), deadline)
    )
    chunks = (Chunk(number, first_row, *_bytes(records)) for number, first_row, *records in stored["chunks"])
    return PackedSchedule(terms, tuple(chunks))


def readings_in(entry: Entry) -> PackedReadings:
    stored = json.loads(entry.content)
    chunks = tuple(MeteredChunk(*_bytes(records)) for records in stored["chunks"])
    return PackedReadings(entry.revision, tuple(stored["balance_wh"]), _bytes(stored["hashes"]), chunks)


def _json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), default=bytes.hex).encode()


def _bytes(texts: list[str]) -> tuple[bytes, ...]:
    return tuple(map(bytes.fromhex, texts))
