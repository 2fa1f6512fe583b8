"""A DSO that an oracle starts for itself on a development chain, as a process that stops when it does.

The oracle holds the other end of this process's standard input. It writes one line, a `Briefing`, and gets
one back: the DSO's URL, or the reason why there is none. However the oracle ends, the pipe closes.
"""

import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from gridsettle.errors import GridsettleError
from gridsettle_oracle.dso import DEADLINE_MINUTES


class Briefing(BaseModel):
    folder: Path
    rpc: str
    contract: str
    replay: bool
    enrolled: dict[str, int]


class ChildDso:
    """It reads its scenario and grid at once, while the oracle does the same."""

    def __init__(self, scenario: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(scenario)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,  # Ctrl-C reaches the oracle alone
        )

    def start(self, briefing: Briefing, ended: threading.Event) -> str:
        """Returns its URL, and sets `ended` if it ever stops."""
        assert self._process.stdin is not None and self._process.stdout is not None
        with suppress(BrokenPipeError):
            print(briefing.model_dump_json(), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline().strip()
        if not answer.startswith("http://"):
            raise GridsettleError(answer or "the DSO did not start")

        def watch() -> None:
            self._process.wait()
            ended.set()

        threading.Thread(target=watch, daemon=True).start()
        return answer

    @property
    def has_ended(self) -> bool:
        return self._process.returncode is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


def _serve(scenario: Path) -> None:
    from gridsettle.scenario import load_community
    from gridsettle_oracle.chain.contracts import Contracts
    from gridsettle_oracle.chain.keys import Keys
    from gridsettle_oracle.chain.node import Node
    from gridsettle_oracle.dso.app import open_dso
    from gridsettle_oracle.dso.notary import Timing
    from gridsettle_oracle.live.community import Setting
    from gridsettle_oracle.live.http import Server, listen

    setting = Setting(scenario, load_community(scenario))
    if not (line := sys.stdin.readline()):
        return
    briefing, stopping = Briefing.model_validate_json(line), threading.Event()

    def await_oracle() -> None:
        os.read(sys.stdin.fileno(), 1)
        stopping.set()

    threading.Thread(target=await_oracle, daemon=True).start()
    node, timing = Node(briefing.rpc, patience_s=10), Timing(60 * DEADLINE_MINUTES, briefing.replay)
    contracts, key = Contracts(node, briefing.contract), Keys(node).key("dso")
    with open_dso(briefing.folder, setting, contracts, key, timing, briefing.enrolled) as app:
        socket, url = listen("127.0.0.1", 0)
        print(url, flush=True)
        Server(app, stopping).run([socket])


if __name__ == "__main__":
    logging.basicConfig(format="DSO: %(message)s")
    logging.getLogger("gridsettle_oracle").setLevel(logging.INFO)
    logging.getLogger("gridsettle").setLevel(logging.ERROR)  # the oracle gives the scenario's notices
    with suppress(BrokenPipeError):
        try:
            _serve(Path(sys.argv[1]))
        except GridsettleError as error:
            print(error, flush=True)
