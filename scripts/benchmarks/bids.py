"""Signed bids a second that `gridsettle serve` accepts from a loopback client, and how many it loses.

The oracle is killed straight after the last receipt. A bid is lost if it got no receipt, or if the restarted
oracle does not have it. Bids are signed beforehand, as members sign on their own machines.
"""

import http.client
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from gridsettle_oracle.bids.orders import STANDING, Bid, Offer, sign_order
from gridsettle_oracle.chain.keys import development_member_key
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.devnet import Devnet
from gridsettle_oracle.live.remote import client_for
from gridsettle_oracle.service.models import Config, Market, Orders

MEMBERS, BIDS_EACH, CONNECTIONS = 100, 20, 4
MAX_SECONDS = 60.0

_SETTINGS = 'currency = "EUR"\ntimezone = "UTC"\n[tariff]\nimport = 0.30\nexport = 0.05\n'


def measure() -> tuple[float, int]:
    with TemporaryDirectory() as scratch, Devnet(Path(scratch) / "devnet") as devnet:
        folder = Path(scratch) / "market"
        folder.mkdir()
        (folder / "scenario.toml").write_text(_SETTINGS)
        (folder / "members.csv").write_text("\n".join(["member", *(f"m{n}" for n in range(MEMBERS))]))
        with _serving(folder, devnet.url) as port:
            lanes = _signed_bids(port, devnet.url)
            began = time.perf_counter()
            with ThreadPoolExecutor(CONNECTIONS) as pool:
                accepted = sum(pool.map(partial(_send, port, began + MAX_SECONDS), lanes))
            seconds = time.perf_counter() - began
        with _serving(folder, devnet.url) as port:
            kept = _count_kept(port)
    return accepted / seconds, MEMBERS * BIDS_EACH - min(accepted, kept)


@contextmanager
def _serving(folder: Path, rpc: str) -> Iterator[int]:
    command = [sys.executable, "-m", "gridsettle_oracle", "serve", str(folder), "--rpc", rpc, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as oracle:
        try:
            assert oracle.stdout is not None
            found = re.search(r"http://127\.0\.0\.1:(\d+)", oracle.stdout.readline())
            if found is None:
                raise RuntimeError("the oracle did not start")
            yield int(found[1])
        finally:
            oracle.kill()


def _signed_bids(port: int, rpc: str) -> list[list[bytes]]:
    """For each connection. A member keeps to one, so that its nonces arrive in order."""
    with client_for(f"http://127.0.0.1:{port}", "the oracle") as client, Node(rpc) as node:
        domain = Config.model_validate_json(client.get("/v1/config").content).domain
        start = Market.model_validate_json(client.get("/v1/market").content).next_start or 0
        keys = {member: development_member_key(node, member) for member in range(1, MEMBERS + 1)}
    lanes: list[list[bytes]] = [[] for _ in range(CONNECTIONS)]
    for nonce in range(1, BIDS_EACH + 1):
        roof = Offer(asset="roof", min_w=0, max_w=100 * nonce, a=0, b=60_000, spread=0)
        house = Offer(asset="house", min_w=-800, max_w=-500, a=10**16, b=400_000, spread=0)
        for member, key in keys.items():
            bid = Bid(member=member, nonce=nonce, start=start, end=STANDING, offers=(roof, house))
            lanes[member % CONNECTIONS].append(sign_order(domain, bid, key).model_dump_json().encode())
    return lanes


def _send(port: int, deadline: float, bodies: list[bytes]) -> int:
    accepted = 0
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=MAX_SECONDS)) as connection:
        for body in bodies:
            if time.perf_counter() > deadline:
                break
            connection.request("POST", "/v1/bids", body, {"Content-Type": "application/json"})
            response = connection.getresponse()
            response.read()
            accepted += response.status == 201
    return accepted


def _count_kept(port: int) -> int:
    with client_for(f"http://127.0.0.1:{port}", "the oracle") as client:
        answers = (client.get(f"/v1/members/{member}/bids") for member in range(1, MEMBERS + 1))
        return sum(len(Orders.model_validate_json(answer.content).orders) for answer in answers)


if __name__ == "__main__":
    rate, lost = measure()
    print(f"{rate:,.0f} signed bids a second, {lost} lost")
