"""A local chain: a real Anvil on loopback, kept in a folder, which stops when its owner stops."""

import json
import logging
import subprocess
import sys
from pathlib import Path
from typing import Self

from gridsettle.errors import GridsettleError

CHAIN_ID = 31337
STATE_FILE = "state.json"
LOG_FILE = "anvil.log"
LOCK_FILE = "lock"
RUNNING_FILE = "running.json"

log = logging.getLogger(__name__)


class Devnet:
    """Starts the chain saved in `folder`, or a new one. Port 0 takes a free port.

    A visitor changes the chain by transactions alone, so with no new block there is nothing to save.
    """

    def __init__(self, folder: Path, port: int = 0, *, visiting: bool = False) -> None:
        from gridsettle_oracle.devnet.binary import find_anvil

        binary = find_anvil()
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__name__}.keeper", *map(str, (binary, folder, port, visiting))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C reaches the owner alone, and the keeper can still save
        )
        assert self._keeper.stdout is not None
        self.url: str = self._keeper.stdout.readline().strip()
        if not self.url.startswith("http://"):
            self._keeper.communicate()
            raise GridsettleError(f"{folder}: {self.url or 'the devnet did not start'}")

    @property
    def pid(self) -> int:
        """Anvil's process id. It changes when Anvil has died and been started again."""
        return int(json.loads((self.folder / RUNNING_FILE).read_text())["pid"])

    def wait(self) -> None:
        """Return once the devnet has ended by itself."""
        self._keeper.wait()

    def stop(self) -> None:
        """Save the chain and stop it."""
        if self._keeper.returncode is None:
            self._keeper.communicate()
            if self._keeper.returncode:
                log.warning("%s: the devnet could not save its last blocks", self.folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def running_url(folder: Path) -> str | None:
    """The URL of the devnet that some other process runs on `folder` now."""
    from filelock import FileLock, Timeout

    try:
        url = str(json.loads((folder / RUNNING_FILE).read_text())["url"])
        with FileLock(folder / LOCK_FILE, timeout=0):
            return None
    except Timeout:
        return url
    except FileNotFoundError:
        return None
