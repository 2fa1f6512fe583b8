"""Print the table of docs/performance.md. Name benchmarks to run only those."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import commands, grids, markets, settling

BENCHMARKS = {
    run.__name__: run
    for run in (
        markets.plain,
        markets.distance,
        grids.tdf_day,
        grids.year,
        settling.large_interval,
        settling.month,
        settling.tenfold,
        commands.start_up,
        commands.reward_study,
        commands.signed_bids,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}"
    print(f"{machine}, Python {platform.python_version()}\n")
    print("| Work | Measured | Baseline | Target | |\n|---|---|---|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            for figure in BENCHMARKS[name](Path(folder)):
                print(figure.row(), flush=True)


if __name__ == "__main__":
    main()
