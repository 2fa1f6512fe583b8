"""What the chain still lacks of a journalled schedule or readings, and where it has the rest."""

from collections import defaultdict
from collections.abc import Sequence

from gridsettle.errors import GridsettleError
from gridsettle.units import time_text
from gridsettle_oracle.chain import codec
from gridsettle_oracle.chain.contracts import Contracts, Progress
from gridsettle_oracle.chain.node import ChainMoved, raising
from gridsettle_oracle.chain.sender import Call, Receipt, to_receipt
from gridsettle_oracle.journal import SCHEDULE, Entry, Journal
from gridsettle_oracle.settling.stored import readings_in, schedule_in


def remaining_calls(entry: Entry, progress: Progress, journal: Journal, to: str) -> tuple[list[Call], bool]:
    """The calls that are left, and whether those are all of them."""
    assert entry.start is not None
    when = time_text(entry.start)
    if entry.kind == SCHEDULE:
        purpose = f"commit the schedule of {when}"
        calls = codec.commit_calls(schedule_in(entry), entry.signature)
        done = _commits_done(entry, progress, len(calls))
    else:
        purpose = f"{'correct' if entry.revision else 'settle'} the readings of {when}"
        schedule, *readings = journal.interval(entry.start)
        packed = schedule_in(schedule)
        previous = readings_in(readings[entry.revision - 1]) if entry.revision else None
        calls = codec.settle_calls(packed, readings_in(entry), entry.signature, previous)
        done = _settles_done(entry, progress, len(packed.chunks))
    if done is None:
        raise GridsettleError(
            f"cannot {purpose}: the chain already holds a version that did not come from {journal.folder}"
        )
    return [Call(to, call.data, purpose, call.gas) for call in calls[done:]], done == 0


def _commits_done(entry: Entry, progress: Progress, chunks: int) -> int | None:
    is_ours = progress.schedule == entry.digest
    if progress.stage in ("none", "committing"):
        return progress.next_chunk if is_ours else 0
    return chunks if is_ours else None


def _settles_done(entry: Entry, progress: Progress, chunks: int) -> int | None:
    if progress.next_revision > entry.revision:
        was_another = progress.next_revision == entry.revision + 1 and progress.readings != entry.digest
        return None if was_another else 2 * chunks - 1
    if progress.pending_readings == entry.digest:
        return progress.next_chunk + (chunks if progress.stage == "paying" else 0)
    return None if progress.stage == "paying" and progress.next_revision == entry.revision else 0


def receipts_of(entries: Sequence[Entry], contracts: Contracts, first_block: int) -> list[list[Receipt]]:
    """For entries that were mined, wholly or in part, while nobody was watching."""
    hashes: dict[bytes, dict[str, None]] = defaultdict(dict)  # by digest, in order
    opened: dict[int, bytes] = {}
    starts = sorted({entry.start or 0 for entry in entries})
    for log, event in contracts.events_of(starts, first_block, contracts.node.head().number):
        start = event.args["start"]
        if event.name in ("ScheduleOpened", "ReadingsOpened"):
            opened[start] = event.args["digest"]
        if event.name in ("ScheduleChunk", "ReadingsChunk", "ChunkPaid") and start in opened:
            hashes[opened[start]][log.transaction] = None
    found = []
    for entry in entries:
        answers = contracts.node.batch(
            [("eth_getTransactionReceipt", [each]) for each in hashes[entry.digest]]
        )
        if not answers or None in answers:
            raise ChainMoved(f"the logs of {time_text(entry.start or 0)} are not on the chain")
        found.append([to_receipt(raising(answer)) for answer in answers])
    return found
