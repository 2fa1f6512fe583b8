"""The process that stands between a devnet's owner and Anvil.

The owner holds the other end of this process's standard input. However the owner ends, the pipe closes,
and the keeper saves the chain and stops Anvil. If Anvil dies first, the keeper starts it again on the same
port from the last save. Anvil never writes the saved state itself, because it does not do so atomically.

The keeper answers its owner with one line: the node's URL, or the reason why there is none.
"""

import ctypes
import gzip
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gridsettle.errors import GridsettleError
from gridsettle_oracle.devnet import CHAIN_ID, LOCK_FILE, LOG_FILE, RUNNING_FILE, STATE_FILE

_EXIT_DUMP = "state.exit.json"
_DUMP_ENDING = b'"historical_states":null}'
_LISTENING = re.compile(rb"Listening on 127\.0\.0\.1:(\d+)\s")
_PR_SET_PDEATHSIG = 1

_HANDOVER_S = 5.0  # how long a keeper whose owner has died may take to notice
_POLL_S = 1.0
_MIN_SAVE_GAP_S = 5.0
_SAVE_GAP_FACTOR = 50  # a save costs time in step with the chain, so saves grow rarer as it grows

_FLAGS = (
    *("--host", "127.0.0.1", "--chain-id", str(CHAIN_ID), "--hardfork", "osaka", "--color", "never"),
    # Anvil hashes its whole state for every block, so many transactions must fit into one.
    *("--gas-limit", "1000000000", "--enable-tx-gas-limit"),
    # Old states are whole copies. Blocks, receipts and logs are all kept.
    *("--prune-history", "64"),
    *("--dump-state", _EXIT_DUMP, "--state-interval", str(10**9)),
)


class _Anvil:
    """One life of the Anvil process, in the working directory."""

    def __init__(self, binary: str, port: int) -> None:
        saved = ["--load-state", STATE_FILE] if Path(STATE_FILE).exists() else []
        Path(_EXIT_DUMP).unlink(missing_ok=True)
        with Path(LOG_FILE).open("wb") as output:
            self.process = subprocess.Popen(
                [binary, "--port", str(port), *_FLAGS, *saved],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )
        self.port = self._await_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._call("anvil_setLoggingEnabled", False)
        self._seen = self._saved = self._head()
        self._next_save = time.monotonic() + _MIN_SAVE_GAP_S
        _replace(RUNNING_FILE, json.dumps({"url": self.url, "pid": self.process.pid}).encode())

    def save_if_idle(self) -> None:
        """A dump taken while a block is mined may hold its state without its logs."""
        before, self._seen = self._seen, self._head()
        began = time.monotonic()
        if self._seen != before or self._seen == self._saved or began < self._next_save:
            return
        dump = self._dump()
        if self._head() == before:
            _replace(STATE_FILE, dump)
            self._saved = before
        took = time.monotonic() - began
        self._next_save = time.monotonic() + max(_MIN_SAVE_GAP_S, _SAVE_GAP_FACTOR * took)

    def stop(self, visiting: bool) -> bool:
        """Stop Anvil, and say whether its last block was saved."""
        with suppress(OSError, HTTPException):
            self._call("evm_setAutomine", False)
            while (head := self._head()) != self._seen:
                self._seen = head
                time.sleep(0.1)
            if os.name == "nt":  # where a process cannot be asked to end
                _replace(STATE_FILE, self._dump())
            if os.name == "nt" or (visiting and head == self._saved):
                self.process.kill()
                self.process.wait()
                return True
        self.process.terminate()
        if self.process.wait() != 0 or not Path(_EXIT_DUMP).exists():
            return False
        with Path(_EXIT_DUMP).open("r+b") as dump:
            dump.seek(max(0, dump.seek(0, os.SEEK_END) - len(_DUMP_ENDING)))
            if dump.read() != _DUMP_ENDING:
                return False
            os.fsync(dump.fileno())
        Path(_EXIT_DUMP).replace(STATE_FILE)
        return True

    def _await_port(self) -> int:
        while not (found := _LISTENING.search(Path(LOG_FILE).read_bytes())):
            if self.process.poll() is not None:
                said = " ".join(Path(LOG_FILE).read_text(errors="replace").split())[:300]
                raise GridsettleError(f"Anvil did not start: {said}")
            time.sleep(0.01)
        return int(found[1])

    def _dump(self) -> bytes:
        return gzip.decompress(bytes.fromhex(self._call("anvil_dumpState")[2:]))

    def _head(self) -> str:
        return str(self._call("eth_getBlockByNumber", "latest", False)["hash"])

    def _call(self, method: str, *params: object) -> Any:
        request = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        with closing(HTTPConnection("127.0.0.1", self.port, timeout=600)) as connection:
            connection.request("POST", "/", request, {"Content-Type": "application/json"})
            answer = json.load(connection.getresponse())
        if "error" in answer:
            raise HTTPException(answer["error"])
        return answer["result"]


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _replace(name: str, content: bytes) -> None:
    staged = Path(f"{name}.new")
    with staged.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    staged.replace(name)


def _take_folder(lock: FileLock, stopping: threading.Event) -> None:
    """Wait for a keeper that is still saving, but not for one whose owner lives."""
    deadline = time.monotonic() + _HANDOVER_S
    while not stopping.is_set():
        with suppress(Timeout):
            lock.acquire(timeout=0.1, poll_interval=0.02)
            Path(RUNNING_FILE).unlink(missing_ok=True)
            return
        if Path(RUNNING_FILE).exists() and time.monotonic() > deadline:
            break
    raise GridsettleError("another devnet is running on this folder. Stop it, or give its URL as --rpc")


def _answer(line: str) -> None:
    with suppress(OSError):  # the owner may be dead already
        os.write(sys.stdout.fileno(), f"{line}\n".encode())


def _keep(binary: str, port: int, visiting: bool, stopping: threading.Event) -> bool:
    try:
        anvil = _Anvil(binary, port)
        _answer(anvil.url)
        while not stopping.wait(_POLL_S):
            with suppress(OSError, HTTPException):
                if anvil.process.poll() is not None:
                    anvil = _Anvil(binary, anvil.port)
                anvil.save_if_idle()
    finally:
        Path(RUNNING_FILE).unlink(missing_ok=True)
    return anvil.stop(visiting)


def main(binary: str, folder: str, port: str, visiting: str) -> int:
    os.chdir(folder)
    stopping = threading.Event()

    def await_owner() -> None:
        os.read(sys.stdin.fileno(), 1)
        stopping.set()

    threading.Thread(target=await_owner, daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())
    lock = FileLock(LOCK_FILE)
    try:
        _take_folder(lock, stopping)
        return 0 if _keep(binary, int(port), visiting == "True", stopping) else 1
    except (GridsettleError, OSError, HTTPException) as error:
        _answer(str(error))
        return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
