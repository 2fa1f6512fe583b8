"""A versioned SQLite file whose every commit is on disk before it returns."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridsettle.errors import InputError

_FACTS = "CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);"


class Database:
    """Safe to share between threads."""

    def __init__(self, path: Path, schema: str, version: int) -> None:
        self.path, self._turn = path, threading.RLock()
        with self._using():
            self._file = sqlite3.connect(path, 60, isolation_level=None, check_same_thread=False)
            ((found,),) = self.run("PRAGMA user_version")
            if found > version:
                self.close()
                raise InputError(path, f"has version {found}, and this release reads {version}. Upgrade it")
            self._file.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            if not found:
                self._file.executescript(f"BEGIN; {_FACTS} {schema} PRAGMA user_version = {version}; COMMIT")

    def close(self) -> None:
        with self._turn:
            self._file.close()

    def run(self, statement: str, *values: object) -> list[Any]:
        with self._using():
            return self._file.execute(statement, values).fetchall()

    def run_each(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with self.together():
            self._file.executemany(statement, rows)

    def value(self, statement: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.run(statement, *values)
        return rows[0][0] if rows else None

    def fact(self, name: str) -> str | None:
        return self.value("SELECT value FROM facts WHERE name = ?", name)

    def set_fact(self, name: str, value: object) -> None:
        self.run("REPLACE INTO facts VALUES (?, ?)", name, str(value))

    def pin(self, name: str, value: object) -> None:
        """Note what the file was made for, and refuse to use it for anything else."""
        if self.fact(name) is None:
            self.set_fact(name, value)
        elif self.fact(name) != str(value):
            cause = f"its {name} is {self.fact(name)}, and cannot become {value}. Use another folder"
            raise InputError(self.path, cause)

    @contextmanager
    def together(self) -> Iterator[None]:
        """All or nothing, with no other thread in between."""
        with self._using():
            if self._file.in_transaction:
                yield
                return
            with self._file:
                self._file.execute("BEGIN IMMEDIATE")
                yield

    @contextmanager
    def _using(self) -> Iterator[None]:
        with self._turn:
            try:
                yield
            except sqlite3.DatabaseError as error:
                raise InputError(self.path, f"cannot be used: {error}") from error
