"""The oracle's journal: everything that it is about to send, in order, written down before it is sent.

An entry's content never changes. Where it was mined is only a note, which is wiped when that block leaves
the chain: the chain is the truth, and the journal is what can be sent again.
"""

import json
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from gridsettle.errors import GridsettleError, InputError
from gridsettle_oracle.chain.node import Block

FILE = "journal.sqlite"
VERSION = 1

SCHEDULE = "schedule"
READINGS = "readings"

_LOCK_FILE = "journal.lock"
_APPLICATION_ID = int.from_bytes(b"GRID")
_SCHEMA = f"""
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE members (
    name TEXT PRIMARY KEY,
    id INTEGER NOT NULL UNIQUE,
    address TEXT NOT NULL,
    connection_w INTEGER NOT NULL,
    credit_limit TEXT NOT NULL  -- in 1e-18 NRG, which 64 bits cannot hold
);
CREATE TABLE entries (
    number INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    start INTEGER,
    revision INTEGER NOT NULL,
    digest BLOB NOT NULL,
    signature BLOB NOT NULL,
    terms TEXT NOT NULL,
    abandoned INTEGER NOT NULL DEFAULT 0,
    block INTEGER,
    block_hash TEXT,
    transactions TEXT,  -- JSON: [hash, block, gas] of each
    content BLOB NOT NULL  -- zlib
);
CREATE TABLE envelopes (number INTEGER PRIMARY KEY REFERENCES entries, content BLOB NOT NULL);  -- zlib
CREATE INDEX entries_by_start ON entries (start);
CREATE INDEX entries_by_block ON entries (block, number) WHERE NOT abandoned;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_ENTRY = """SELECT kind, content, start, revision, digest, signature, terms, number,
    block, block_hash, transactions FROM entries"""


class Transaction(NamedTuple):
    hash: str
    block: int
    gas: int


@dataclass(frozen=True)
class Mined:
    block: Block  # one that holds the entry's last transaction, or comes after it
    transactions: tuple[Transaction, ...] = ()  # all of an interval's; a step's only if it was watched


@dataclass(frozen=True)
class Entry:
    kind: str  # SCHEDULE, READINGS, or a step of the set-up
    content: bytes
    start: int | None = None
    revision: int = 0
    digest: bytes = b""  # what the DSO signed
    signature: bytes = b""
    terms: str = ""  # the writer's own note of the settings that a schedule was made under
    number: int = 0  # its place in the journal
    mined: Mined | None = None


@dataclass(frozen=True)
class Enrolled:
    """A member as this folder last described it to the chain. Names are kept here alone."""

    name: str
    id: int
    address: str
    connection_w: int
    credit_limit: int


class Journal:
    """One writer for each folder, and any number of readers. Safe to share between threads."""

    def __init__(self, folder: Path, *, write: bool = False) -> None:
        from filelock import FileLock, Timeout

        self.folder, self.path = folder, folder / FILE
        self._turn = threading.RLock()
        self._lock = FileLock(folder / _LOCK_FILE, thread_local=False)
        if folder.exists() and not folder.is_dir():
            raise InputError(folder, "is a file, not a folder")
        if write:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire(blocking=False)
            except Timeout:
                raise GridsettleError(f"another oracle is running on {folder}. Stop it first") from None
        elif not self.path.is_file():
            raise InputError(folder, f"holds no {FILE}, so nothing has been settled from it")
        try:
            with self._reporting():
                self._database = sqlite3.connect(self.path, 60, isolation_level=None, check_same_thread=False)
        except GridsettleError:
            self._lock.release()
            raise
        try:
            self._prepare(write)
        except GridsettleError:
            self.close()
            raise

    def close(self) -> None:
        self._database.close()
        self._lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Write all or none of what the block writes, with one flush to disk."""
        with self._turn:
            self._run("SAVEPOINT together")
            try:
                yield
            except BaseException:
                if self._database.in_transaction:
                    self._run("ROLLBACK TO together")
                raise
            finally:
                if self._database.in_transaction:
                    self._run("RELEASE together")

    def fact(self, name: str) -> str | None:
        rows = self._run("SELECT value FROM facts WHERE name = ?", name)
        return rows[0][0] if rows else None

    def set_fact(self, name: str, value: str) -> None:
        self._run("REPLACE INTO facts VALUES (?, ?)", name, value)

    def members(self) -> dict[str, Enrolled]:
        rows = self._run("SELECT name, id, address, connection_w, credit_limit FROM members ORDER BY id")
        return {row[0]: Enrolled(row[0], row[1], row[2], row[3], int(row[4])) for row in rows}

    def set_member(self, member: Enrolled) -> None:
        values = (member.name, member.id, member.address, member.connection_w, str(member.credit_limit))
        self._run("REPLACE INTO members VALUES (?, ?, ?, ?, ?)", *values)

    def add(self, entry: Entry, envelope: bytes | None = None) -> Entry:
        with self.together():
            self._run(
                "INSERT INTO entries (kind, start, revision, digest, signature, terms, content) "
                "VALUES (?, ?, ?, ?, ?, ?, ?)",
                *(entry.kind, entry.start, entry.revision, entry.digest, entry.signature, entry.terms),
                zlib.compress(entry.content, 1),
            )
            ((number,),) = self._run("SELECT last_insert_rowid()")
            if envelope is not None:
                self._run("INSERT INTO envelopes VALUES (?, ?)", number, zlib.compress(envelope, 1))
        return replace(entry, number=number)

    def interval(self, start: int, *, abandoned: bool = False) -> list[Entry]:
        """Its schedule, and then its readings by revision."""
        return self._entries("WHERE start = ? AND abandoned = ? ORDER BY number", start, abandoned)

    def starts(self) -> list[int]:
        query = "SELECT DISTINCT start FROM entries WHERE start NOTNULL AND NOT abandoned ORDER BY start"
        return [start for (start,) in self._run(query)]

    def envelope(self, schedule: Entry) -> bytes:
        rows = self._run("SELECT content FROM envelopes WHERE number = ?", schedule.number)
        with self._reporting():
            return zlib.decompress(rows[0][0] if rows else b"")

    def waiting(self, limit: int) -> list[Entry]:
        """The first entries that have not been seen on the chain."""
        return self._entries("WHERE block ISNULL AND NOT abandoned ORDER BY number LIMIT ?", limit)

    def set_abandoned(self, entries: Sequence[Entry], abandoned: bool = True) -> None:
        with self.together():
            for entry in entries:
                self._run(
                    "UPDATE entries SET abandoned = ?, block = NULL WHERE number = ?", abandoned, entry.number
                )

    def set_mined(self, entry: Entry, mined: Mined) -> None:
        self._run(
            "UPDATE entries SET block = ?, block_hash = ?, transactions = ? WHERE number = ?",
            *(mined.block.number, mined.block.hash, json.dumps(mined.transactions), entry.number),
        )

    def blocks(self, limit: int = -1) -> list[Block]:
        """The blocks that entries were seen in, the newest first."""
        query = "SELECT DISTINCT block, block_hash FROM entries WHERE block NOTNULL AND NOT abandoned"
        return [Block(*row) for row in self._run(f"{query} ORDER BY block DESC LIMIT ?", limit)]

    def forget_blocks(self, first: int) -> None:
        self._run("UPDATE entries SET block = NULL WHERE block >= ?", first)

    def spent(self) -> tuple[int, int]:
        """The transactions and the gas that the intervals took."""
        rows = self._run("SELECT transactions FROM entries WHERE start NOTNULL AND block NOTNULL")
        gas = [each.gas for (listed,) in rows for each in _transactions(listed)]
        return len(gas), sum(gas)

    def _prepare(self, write: bool) -> None:
        ((application,),), ((version,),) = (
            self._run("PRAGMA application_id"),
            self._run("PRAGMA user_version"),
        )
        is_new = not self._run("SELECT 1 FROM sqlite_master LIMIT 1")
        if is_new and not write:
            raise InputError(self.path, "is empty, so nothing has been settled from it")
        if not is_new and application != _APPLICATION_ID:
            raise InputError(self.path, "is not a Gridsettle journal")
        if version > VERSION:
            raise InputError(
                self.path, f"has version {version}, and this release reads {VERSION}. Upgrade it"
            )
        if not write:
            self._run("PRAGMA query_only = ON")
            return
        self._run("PRAGMA journal_mode = WAL")
        self._run("PRAGMA synchronous = FULL")
        if is_new:
            with self._reporting():
                self._database.executescript(_SCHEMA)

    def _entries(self, clause: str, *values: object) -> list[Entry]:
        entries = []
        for kind, content, *fields, block, block_hash, listed in self._run(f"{_ENTRY} {clause}", *values):
            mined = None if block is None else Mined(Block(block, block_hash), _transactions(listed))
            with self._reporting():
                entries.append(replace(Entry(kind, zlib.decompress(content), *fields), mined=mined))
        return entries

    def _run(self, statement: str, *values: object) -> list[Any]:
        with self._turn, self._reporting():
            return self._database.execute(statement, values).fetchall()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise InputError(self.path, f"cannot be used: {error}") from error
        except (sqlite3.DatabaseError, zlib.error) as error:
            raise InputError(self.path, f"is damaged ({error}). Restore it from a backup") from error


def _transactions(listed: str) -> tuple[Transaction, ...]:
    return tuple(Transaction(*each) for each in json.loads(listed))
