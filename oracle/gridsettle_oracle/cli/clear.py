"""`gridsettle clear`: the market, the grid check and the bills, with no chain."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="the folder that holds scenario.toml")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write the results")
    parser.add_argument(
        "--no-statements", action="store_true", help="leave out the members' monthly statements"
    )


def run(args: argparse.Namespace) -> int:
    from gridsettle.outputs import progress, write_outputs
    from gridsettle.period import Period
    from gridsettle.scenario import load_scenario

    period = Period(load_scenario(args.scenario))
    results = progress(period.results(), len(period.scenario.starts))
    print(write_outputs(period, results, args.out, statements=not args.no_statements).text())
    return 0
