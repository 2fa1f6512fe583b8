"""The output folder changes all at once or not at all, and only in the files that are ours.

New files are written to a hidden folder inside it and then moved into place. A list of what was written
lets the next run remove what it no longer writes, and nothing else.
"""

import json
import logging
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO

from filelock import FileLock, Timeout

from gridsettle.errors import GridsettleError, InputError
from gridsettle.outputs.kit.sheets import csv_line

LIST = ".outputs.json"
VERSION = 1
ALWAYS_WRITTEN = ("intervals.csv", "dispatch.csv", "trades.csv", "statements.csv", "report.html")
_PARTIAL = ".outputs.partial"
_OUR_NAME = re.compile(r"(statements/(\d{4}-\d\d/)?)?\w[\w.-]*\.(csv|html)", re.ASCII)

_log = logging.getLogger(__name__)


class OutputFolder:
    """Files on their way into `out`. Get one from `staged`."""

    def __init__(self, out: Path, inputs: Iterable[Path], files: ExitStack) -> None:
        self._out, self._files = out, files
        self._new, self._old = out / _PARTIAL / "new", out / _PARTIAL / "old"
        self._inputs = {_identity(path) for path in inputs if path.exists()}
        self._earlier = _read_list(out / LIST)
        self._names: list[str] = []
        self._made: set[Path] = set()
        for name in ALWAYS_WRITTEN:
            self._check_target(name)

    def write(self, name: str, *parts: bytes) -> None:
        with self._open(name, parts[0]) as file:
            file.writelines(parts)

    def sheet(self, name: str, header: str) -> BinaryIO:
        """A CSV file to append to, which holds the space-separated `header` so far."""
        line = csv_line(header.split())
        file = self._files.enter_context(self._open(name, line))
        file.write(line)
        return file

    def scratch(self) -> BinaryIO:
        """A nameless file on the same disk: the system's temporary folder may lie in memory."""
        return self._files.enter_context(TemporaryFile(dir=self._out / _PARTIAL))

    def publish(self) -> None:
        """Move the earlier files out and the new ones in. If any move fails, undo the others."""
        sizes = {name: (self._new / name).stat().st_size for name in self._names}
        stale = [name for name in self._earlier if name not in sizes and self._untouched(name)]
        (self._new / LIST).write_text(json.dumps({"version": VERSION, "sizes": sizes}), encoding="utf-8")
        moves = [(self._out / name, self._old / name) for name in stale]
        for name in [LIST, *sizes]:
            moves += [(self._out / name, self._old / name), (self._new / name, self._out / name)]
        with ExitStack() as undo:
            undo.callback(self._remove_empty_folders, sizes)
            for source, target in moves:
                if source.exists():
                    self._make(target.parent)
                    source.replace(target)
                    undo.callback(target.replace, source)
            undo.pop_all()
        self._remove_empty_folders(stale)

    def _remove_empty_folders(self, names: Iterable[str]) -> None:
        folders = {parent for name in names for parent in Path(name).parents[:-1]}
        _remove_empty(self._out / folder for folder in sorted(folders, reverse=True))

    def _open(self, name: str, beginning: bytes) -> BinaryIO:
        if self._check_target(name) and name not in ALWAYS_WRITTEN and name not in self._earlier:
            # A copy of earlier outputs may have lost the hidden list, but its files still begin like ours.
            opening = beginning.partition(b"<title>")[0]  # a sheet's header, or a page's generator tag
            with (self._out / name).open("rb") as file:
                if file.read(len(opening)) != opening:
                    raise self._in_the_way(name, "Gridsettle did not write it")
        self._names.append(name)
        path = self._new / name
        self._make(path.parent)
        return path.open("xb")

    def _make(self, folder: Path) -> None:
        if folder not in self._made:
            folder.mkdir(parents=True, exist_ok=True)
            self._made.add(folder)

    def _check_target(self, name: str) -> bool:
        """Whether a file is there already. Refuse what must never be replaced."""
        target = self._out / name
        if not target.exists():
            return False
        if target.is_dir():
            raise self._in_the_way(name, "it is a folder")
        if _identity(target) in self._inputs:
            raise self._in_the_way(name, "it is one of the scenario's input files")
        return True

    def _in_the_way(self, name: str, cause: str) -> GridsettleError:
        return GridsettleError(
            f"cannot write {self._out / name}: {cause}. Move it, or choose another folder with --out"
        )

    def _untouched(self, name: str) -> bool:
        path = self._out / name
        if not path.is_file() or _identity(path) in self._inputs:
            return False
        if path.stat().st_size != self._earlier[name]:
            _log.warning("%s is no part of this run. It has been edited, so it is left in place", path)
            return False
        return True


@contextmanager
def staged(out: Path, inputs: Iterable[Path]) -> Iterator[OutputFolder]:
    """Publish what the block wrote if it ends well, and otherwise leave `out` as it was."""
    if out.exists() and not out.is_dir():
        raise GridsettleError(f"cannot write to {out}: it is a file, and --out names a folder")
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    partial = out / _PARTIAL
    partial.mkdir(parents=True, exist_ok=True)
    lock = FileLock(partial / "lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise GridsettleError(
            f"another run is writing to {out}. Wait for it, or choose another --out"
        ) from None
    try:
        _discard(partial)  # what a killed run left
        with ExitStack() as files:
            folder = OutputFolder(out, inputs, files)
            yield folder
        folder.publish()
    finally:
        _discard(partial)
        lock.release()
        with suppress(OSError):
            (partial / "lock").unlink()
        _remove_empty([partial, *created])


def _read_list(path: Path) -> dict[str, int]:
    """The size of each file that the last run wrote."""
    if not path.exists():
        return {}
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] > VERSION:
            raise InputError(path, "a newer Gridsettle wrote this folder. Upgrade, or choose another --out")
        return {name: int(size) for name, size in stored["sizes"].items() if _OUR_NAME.fullmatch(name)}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(path, "this list of earlier outputs is damaged. Delete it and run again") from None


def _identity(path: Path) -> tuple[int, int]:
    """The same for every spelling of a path, and through links."""
    status = path.stat()
    return status.st_dev, status.st_ino


def _discard(partial: Path) -> None:
    for name in ("new", "old"):
        shutil.rmtree(partial / name, ignore_errors=True)


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
