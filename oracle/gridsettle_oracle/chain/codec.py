"""Schedules and readings as the settlement contract takes them, in chunks, and back from its logs.

Here `Schedule.member` holds ids on chain. The way a schedule is cut into chunks is part of what the DSO
signs, so readings are always packed against the `PackedSchedule` that was committed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from eth_abi.abi import encode
from eth_utils.crypto import keccak

from gridsettle.errors import GridsettleError
from gridsettle.settlement import Readings, Redispatch, Schedule, Trades, reserve_shares
from gridsettle.units import Bools, Ints, sum_by, time_text
from gridsettle_oracle.chain import gas
from gridsettle_oracle.chain.artifacts import Event, artifact
from gridsettle_oracle.chain.records import METER, REDISPATCH, ROW, SHARES, TRADE, Field

MAX_AREAS = 1000
"""Every chunk pays for every area. Beyond this, too little gas is left for its rows."""


class Terms(NamedTuple):
    """The contract's `Schedule` struct."""

    start: int
    minutes: int
    import_price: int
    export_price: int
    grid_fee: int
    q: int
    a: tuple[int, ...]
    inputs_hash: bytes
    chunks: tuple[bytes, ...]  # hashes
    deadline: int


class Chunk(NamedTuple):
    """The contract's `Chunk` struct."""

    number: int
    first_row: int
    rows: bytes
    trades: bytes
    reserve: bytes
    redispatch: bytes

    @property
    def hash(self) -> bytes:
        return keccak(encode(("uint32", "bytes", "bytes", "bytes", "bytes"), self[1:]))

    @property
    def span(self) -> slice:
        return slice(self.first_row, self.first_row + ROW.count(self.rows))

    @property
    def load(self) -> gas.Load:
        return gas.Load(
            ROW.count(self.rows),
            TRADE.count(self.trades),
            TRADE.count(self.reserve),
            REDISPATCH.count(self.redispatch),
        )


class MeteredChunk(NamedTuple):
    meters: bytes
    shares: bytes

    @property
    def hash(self) -> bytes:
        return keccak(encode(("bytes", "bytes"), self))


@dataclass(frozen=True)
class PackedSchedule:
    terms: Terms
    chunks: tuple[Chunk, ...]

    @classmethod
    def opened(cls, event: Event) -> "PackedSchedule":
        """From `ScheduleOpened`, with no chunk yet."""
        return cls(Terms(*event.args["schedule"]), ())

    def extended(self, event: Event) -> "PackedSchedule":
        """With the chunk of a `ScheduleChunk`."""
        return replace(self, chunks=(*self.chunks, Chunk(*event.args["chunk"])))

    @cached_property
    def schedule(self) -> Schedule:
        """Trades and reserve contracts come back sorted by seller, then buyer."""
        start, minutes, import_price, export_price, grid_fee, q, a, inputs_hash, _, deadline = self.terms
        member, area, scheduled_wh = ROW.unpack(b"".join(chunk.rows for chunk in self.chunks))
        return Schedule(
            *(start, minutes, import_price, export_price, grid_fee, q, a, member, area, scheduled_wh),
            trades=_gather([(chunk, chunk.trades) for chunk in self.chunks]),
            reserve=_gather([(chunk, chunk.reserve) for chunk in self.chunks]),
            redispatch=Redispatch(*REDISPATCH.unpack(b"".join(chunk.redispatch for chunk in self.chunks))),
            inputs_hash=inputs_hash,
            deadline=deadline,
        )


@dataclass(frozen=True)
class PackedReadings:
    revision: int  # 0, or the number of the correction
    balance_wh: tuple[int, ...]  # for each area, production less consumption
    hashes: tuple[bytes, ...]
    chunks: tuple[MeteredChunk, ...]

    @classmethod
    def opened(cls, event: Event) -> "PackedReadings":
        """From `ReadingsOpened`, with no chunk yet."""
        return cls(event.args["revision"], event.args["balanceWh"], event.args["chunks"], ())

    def extended(self, event: Event) -> "PackedReadings":
        """With the chunk of a `ReadingsChunk`."""
        return replace(self, chunks=(*self.chunks, MeteredChunk(event.args["meters"], event.args["shares"])))

    @cached_property
    def readings(self) -> Readings:
        net_wh, rewarded_wh, estimated = METER.unpack(b"".join(chunk.meters for chunk in self.chunks))
        return Readings(net_wh, rewarded_wh, estimated.astype(bool))


@dataclass(frozen=True)
class Call:
    """One transaction from the oracle to the settlement."""

    function: str  # commit | settle | pay
    chunk: int
    data: bytes
    gas: int  # enough whatever the chain's state, and under the cap for a transaction


def pack_schedule(schedule: Schedule, max_rows: int | None = None) -> PackedSchedule:
    """Cut a schedule into as few chunks as the gas cap allows. The order of its trades does not matter."""
    _check_terms(schedule)
    trades, reserve = _sorted(schedule.trades), _sorted(schedule.reserve)
    orders = schedule.redispatch
    by_row = np.argsort(orders.member, kind="stable")
    chunks = []
    for number, span in enumerate(_spans(schedule, max_rows)):
        here = by_row[_within(orders.member[by_row], span)]
        chunks.append(
            Chunk(
                number=number,
                first_row=span.start,
                rows=ROW.pack(schedule.member[span], schedule.area[span], schedule.scheduled_wh[span]),
                trades=_pack_trades(trades, span),
                reserve=_pack_trades(reserve, span),
                redispatch=REDISPATCH.pack(orders.member[here], orders.energy_wh[here], orders.price[here]),
            )
        )
    terms = Terms(
        start=int(schedule.start),
        minutes=int(schedule.minutes),
        import_price=int(schedule.import_price),
        export_price=int(schedule.export_price),
        grid_fee=int(schedule.grid_fee),
        q=int(schedule.q),
        a=tuple(int(a) for a in schedule.a),
        inputs_hash=schedule.inputs_hash,
        chunks=tuple(chunk.hash for chunk in chunks),
        deadline=int(schedule.deadline),
    )
    return PackedSchedule(terms, tuple(chunks))


def pack_readings(packed: PackedSchedule, readings: Readings, revision: int = 0) -> PackedReadings:
    schedule = packed.schedule
    if len(readings.net_wh) != len(schedule.member):
        raise GridsettleError(
            f"{time_text(schedule.start)} has {len(schedule.member)} members "
            f"and {len(readings.net_wh)} readings"
        )
    chunks = tuple(
        MeteredChunk(
            METER.pack(
                readings.net_wh[chunk.span],
                readings.rewarded_wh[chunk.span],
                readings.estimated[chunk.span].astype(np.int64),
            ),
            shares,
        )
        for chunk, shares in zip(packed.chunks, _pack_shares(packed, readings), strict=True)
    )
    balance_wh = tuple(sum_by(schedule.area, readings.net_wh, len(schedule.a)))
    return PackedReadings(revision, balance_wh, tuple(chunk.hash for chunk in chunks), chunks)


def commit_calls(packed: PackedSchedule, signature: bytes) -> list[Call]:
    """In the order to send them. At stage `committing`, `nextChunk` of them are done."""
    return [
        Call(
            "commit",
            chunk.number,
            artifact("Settlement").call("commit", packed.terms, chunk, _signed(packed, chunk, signature)),
            gas.commit(chunk.load, len(packed.terms.a), len(packed.chunks)),
        )
        for chunk in packed.chunks
    ]


def settle_calls(
    packed: PackedSchedule, readings: PackedReadings, signature: bytes, previous: PackedReadings | None = None
) -> list[Call]:
    """In the order to send them. A correction needs the `previous` readings, which it replaces.

    With n chunks, `nextChunk` calls are done at stage `checking`, and n + `nextChunk` at stage `paying`.
    """
    if (previous is None) != (readings.revision == 0):
        raise ValueError("a correction, and nothing else, takes the readings that it replaces")
    contract, last = artifact("Settlement"), packed.chunks[-1]
    size = (len(packed.terms.a), len(packed.chunks))
    calls = []
    for chunk in packed.chunks:
        pays = chunk is last
        parts = (_part(readings, chunk), _part(previous if pays else None, chunk))
        data = contract.call("settle", packed.terms, chunk, *parts, _signed(packed, chunk, signature))
        needed = gas.check_and_pay(chunk.load, *size) if pays else gas.check(chunk.load, *size)
        calls.append(Call("settle", chunk.number, data, needed))
    for chunk in packed.chunks[:-1]:
        data = contract.call("pay", packed.terms, chunk, _part(readings, chunk), _part(previous, chunk))
        calls.append(Call("pay", chunk.number, data, gas.pay(chunk.load, *size)))
    return calls


def _signed(packed: PackedSchedule, chunk: Chunk, signature: bytes) -> bytes:
    return signature if chunk.number in (0, len(packed.chunks) - 1) else b""


def _part(readings: PackedReadings | None, chunk: Chunk) -> tuple[object, ...]:
    """The contract's `Readings` struct."""
    if readings is None:
        return 0, (), (), b"", b""
    return readings.revision, readings.balance_wh, readings.hashes, *readings.chunks[chunk.number]


def _check_terms(schedule: Schedule) -> None:
    when = time_text(schedule.start)
    if len(schedule.a) > MAX_AREAS:
        raise GridsettleError(f"{when} has {len(schedule.a)} areas, and at most {MAX_AREAS} fit")
    for field, value in (
        (Field("the start", 5), schedule.start),
        (Field("the deadline", 5), schedule.deadline),
        (Field("the import price in millionths", 6, True), schedule.import_price),
        (Field("the export price in millionths", 6, True), schedule.export_price),
        (Field("the grid fee in millionths", 6), schedule.grid_fee),
        (Field("q in millionths", 6), schedule.q),
        *((Field("a", 16), a) for a in schedule.a),
    ):
        field.check(int(value), int(value))
    trades, reserve = schedule.trades, schedule.reserve
    rows = np.concatenate(
        [trades.seller, trades.buyer, reserve.seller, reserve.buyer, schedule.redispatch.member]
    )
    if not _within(rows, slice(0, len(schedule.member))).all():
        raise GridsettleError(f"the schedule of {when} names a row that it does not have")


def _spans(schedule: Schedule, max_rows: int | None) -> Iterator[slice]:
    """Runs of rows, each of which fits in one transaction. An empty schedule has one empty run."""
    size, areas = len(schedule.member), len(schedule.a)

    def running(*rows: Ints) -> Ints:
        return np.concatenate([[0], np.bincount(np.concatenate(rows), minlength=size).cumsum()])

    # A record with both parties in one chunk is counted twice, which errs on the safe side.
    totals = (
        running(schedule.trades.seller, schedule.trades.buyer),
        running(schedule.reserve.seller, schedule.reserve.buyer),
        running(schedule.redispatch.member),
    )

    def load(first: int, end: int) -> gas.Load:
        return gas.Load(end - first, *(int(total[end] - total[first]) for total in totals))

    first, chunks = 0, gas.most_chunks(load(0, size), areas, max_rows)
    if gas.check_and_pay(gas.Load(1, 0, 0, 0), areas, chunks) > gas.TRANSACTION_CAP:
        raise GridsettleError(
            f"{time_text(schedule.start)} has {size:,} members, "
            "which with their trades and areas are too many for one interval"
        )
    while True:
        end = min(size, first + max_rows) if max_rows else size
        end = gas.furthest_end(load, first, end, areas, chunks)
        if end == first < size:
            raise GridsettleError(
                f"at {time_text(schedule.start)}, the member with id {schedule.member[first]} has more "
                "trades and reserve contracts than fit in one transaction"
            )
        yield slice(first, end)
        if end == size:
            return
        first = end


def _within(rows: Ints, span: slice) -> Bools:
    return (rows >= span.start) & (rows < span.stop)


def _columns(trades: Trades) -> tuple[Ints, Ints, Ints, Ints]:
    return trades.seller, trades.buyer, trades.energy_wh, trades.price


def _sorted(trades: Trades) -> Trades:
    order = np.lexsort(_columns(trades)[::-1])
    return Trades(*(column[order] for column in _columns(trades)))


def _pack_trades(trades: Trades, span: slice) -> bytes:
    here = _within(trades.seller, span) | _within(trades.buyer, span)
    return TRADE.pack(*(column[here] for column in _columns(trades)))


def _gather(parts: Sequence[tuple[Chunk, bytes]]) -> Trades:
    """Each record once, from its seller's chunk."""
    tables = []
    for chunk, data in parts:
        table = np.array(TRADE.unpack(data))
        tables.append(table[:, _within(table[0], chunk.span)])
    return _sorted(Trades(*np.concatenate(tables, axis=1)))


def _pack_shares(packed: PackedSchedule, readings: Readings) -> list[bytes]:
    """For each chunk, in the order of its own records, which need not be ours."""
    contracts = packed.schedule.reserve
    if not len(contracts):
        return [b""] * len(packed.chunks)
    records = _split(TRADE.pack(*_columns(contracts)), TRADE.size)
    shares = _split(SHARES.pack(*reserve_shares(packed.schedule, readings)), SHARES.size)
    shares_of = dict(zip(records, shares, strict=True))
    return [
        b"".join(shares_of[each] for each in _split(chunk.reserve, TRADE.size)) for chunk in packed.chunks
    ]


def _split(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]
