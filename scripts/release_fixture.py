"""Settle a small folder with this release, for every later release to open.

    python scripts/release_fixture.py tests/fixtures/release-0.1

It holds the first two of the three homes' intervals, and one correction. Make it once, when releasing.
"""

import argparse
import gzip
import shutil
import sys
import tempfile
from pathlib import Path

import gridsettle
from gridsettle_oracle.cli import main as gridsettle_command

THREE_HOMES = Path(gridsettle.__file__).parent / "examples" / "three-homes"
KEPT = ("journal.sqlite", "deployment.json", "audit.json")


def main() -> None:
    parser = argparse.ArgumentParser(description="Make a release's fixture.")
    parser.add_argument("folder", type=Path, help="must not exist")
    folder = parser.parse_args().folder
    if folder.exists():
        sys.exit(f"{folder} exists, and a released fixture never changes")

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
        for name in KEPT:
            shutil.copy(out / name, folder)
        state = (out / "devnet" / "state.json").read_bytes()
        (folder / "state.json.gz").write_bytes(gzip.compress(state, mtime=0))


if __name__ == "__main__":
    main()
