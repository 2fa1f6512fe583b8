"""A live oracle and a DSO as real processes, and members who bid with their well-known keys."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx

import gridsettle
from gridsettle_oracle.bids.orders import STANDING, Bid, Cancellation, Offer, SignedBid, sign_order
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.keys import development_member_key
from gridsettle_oracle.chain.node import Node

EXAMPLES = Path(gridsettle.__file__).parent / "examples"
AT_ONCE = 1_000_000
"""A speed at which a replay never waits for its clock."""
PATIENCE_S = 180


def wait_for(condition, what, pause_s=0.02):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause_s)
    return found


def offer(asset, min_w, max_w, b=0):
    return Offer(asset=asset, min_w=min_w, max_w=max_w, a=0, b=b, spread=0)


class Command:
    """A `gridsettle serve` or `gridsettle dso` on a free port, unless `words` name one."""

    def __init__(self, log, *words):
        self._log = log
        port = () if "--port" in words else ("--port", 0)
        with log.open("a") as errors:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "gridsettle_oracle", *map(str, (*words, *port))],
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
        found = re.search(r"http://\S+", self.process.stdout.readline())
        assert found, self.log
        self.url = found[0]
        self.http = httpx.Client(base_url=self.url, trust_env=False, verify=False, timeout=PATIENCE_S)

    @property
    def log(self):
        return self._log.read_text()

    def stop(self, how=signal.SIGTERM):
        self.http.close()
        self.process.send_signal(how)
        self.process.send_signal(signal.SIGCONT)  # a test may have failed while it held the process
        self.process.communicate(timeout=PATIENCE_S)
        return self.process.returncode

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.returncode is None:
            self.stop()


class Api:
    """The oracle's routes, through `self.http`."""

    def get(self, path, **query):
        response = self.http.get(path, params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def health(self):
        return self.http.get("/health").json()

    @property
    def domain(self):
        return EIP712Domain.model_validate(self.get("/v1/config")["domain"])

    def key_of(self, member):
        with Node(self.get("/v1/config")["rpc_url"]) as node:
            return development_member_key(node, member)

    def order(self, member, *offers, key=None, **fields):
        """Standing from the next interval on, unless `fields` say otherwise. With no offer it cancels."""
        defaults = {
            "nonce": self.get(f"/v1/members/{member}")["next_nonce"],
            "start": self.get("/v1/market")["next_start"],
            "end": STANDING,
        }
        fields = {"member": member, **defaults, **fields}
        message = Bid(offers=offers, **fields) if offers else Cancellation(**fields)
        return sign_order(self.domain, message, key or self.key_of(member))

    def post(self, order):
        path = "/v1/bids" if isinstance(order, SignedBid) else "/v1/cancellations"
        return self.http.post(path, json=order.model_dump(mode="json"))

    def place(self, member, *offers, **fields):
        """Returns the receipt."""
        response = self.post(self.order(member, *offers, **fields))
        assert response.status_code == 201, response.text
        return response.json()


class Served(Command, Api):
    """`gridsettle serve FOLDER FLAGS…`, which with no flags for them has its own devnet and DSO."""

    def __init__(self, folder, *flags):
        self.folder = folder
        super().__init__(folder.with_suffix(".log"), "serve", folder, *flags)

    def finish(self):
        """Wait for a replay to settle its last interval."""
        wait_for(lambda: self.health()["finished"], "the replay to end", 0.1)
        return self
