"""Settle a small folder with this release, for every later release to open.

    python scripts/release_fixture.py tests/fixtures/release-0.1

It holds the first two of the three homes' intervals, and one correction. Its `live` folder is a live oracle's
replay of all three, with the receipt of a member's own bid. Make it once, when releasing.
"""

import argparse
import gzip
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

import gridsettle
from gridsettle_oracle.bids.orders import STANDING, Bid, Offer, sign_order
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.keys import development_member_key
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.cli import main as gridsettle_command

THREE_HOMES = Path(gridsettle.__file__).parent / "examples" / "three-homes"


def main() -> None:
    parser = argparse.ArgumentParser(description="Make a release's fixture.")
    parser.add_argument("folder", type=Path, help="must not exist")
    folder = parser.parse_args().folder
    if folder.exists():
        sys.exit(f"{folder} exists, and a released fixture never changes")
    keep_a_run(folder)
    keep_a_replay(folder / "live")


def keep_a_run(folder: Path) -> None:
    scenario = shutil.copytree(THREE_HOMES, folder / "scenario")
    for name in ("forecast.csv", "meters.csv"):
        lines = (scenario / name).read_text().splitlines(keepends=True)
        (scenario / name).write_text("".join(line for line in lines if "12:30" not in line))
    meters = (scenario / "meters.csv").read_text()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        for text in (meters.replace("h2,0.8,", "h2,0.9,"), meters):
            (scenario / "meters.csv").write_text(text)
            if gridsettle_command(["run", str(scenario), "--out", str(out)]):
                sys.exit("the run failed")
        _keep(out, folder, "audit.json")


def keep_a_replay(folder: Path) -> None:
    """h2 bids for itself just what the scenario would bid for it, so the three homes' figures still hold."""
    (folder / "dso").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        with _served(out, speed=1) as api:
            config, start = api.get("/v1/config").json(), api.get("/v1/market").json()["next_start"]
            offer = Offer(asset="h2_load", min_w=-3000, max_w=-3000, a=0, b=400_000, spread=0)
            bid = Bid(member=2, nonce=1, start=start, end=STANDING, offers=(offer,))
            with Node(config["rpc_url"]) as node:
                order = sign_order(EIP712Domain(**config["domain"]), bid, development_member_key(node, 2))
            receipt = api.post("/v1/bids", json=order.model_dump(mode="json")).raise_for_status()
            (folder / "receipt.json").write_text(receipt.text)
        with _served(out, speed=1_000_000) as api:
            while not api.get("/health").json()["finished"]:
                time.sleep(0.1)
        _keep(out, folder, "service.sqlite", "dso/dso.sqlite")


@contextmanager
def _served(out: Path, speed: int) -> Iterator[httpx.Client]:
    flags = ["--scenario", str(THREE_HOMES), "--speed", str(speed), "--port", "0"]
    command = [sys.executable, "-m", "gridsettle_oracle", "serve", str(out), *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as oracle:
        try:
            assert oracle.stdout is not None
            (url,) = re.findall(r"http://\S+", oracle.stdout.readline())[:1]
            with httpx.Client(base_url=url, trust_env=False) as api:
                yield api
        finally:
            oracle.terminate()


def _keep(out: Path, folder: Path, *others: str) -> None:
    for name in ("journal.sqlite", "deployment.json", *others):
        shutil.copy(out / name, folder / name)
    state = (out / "devnet" / "state.json").read_bytes()
    (folder / "state.json.gz").write_bytes(gzip.compress(state, mtime=0))


if __name__ == "__main__":
    main()
