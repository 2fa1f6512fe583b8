"""`gridsettle demo`: `run` on the bundled village."""

import argparse
from pathlib import Path

import gridsettle
from gridsettle_oracle.cli import run as run_command

VILLAGE = Path(gridsettle.__file__).parent / "examples" / "village"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("demo-out"), metavar="DIR", help="where to write (default: demo-out)"
    )
    parser.set_defaults(
        scenario=VILLAGE, no_statements=False, rpc=None, contract=None, keys=None, password_file=None
    )


def run(args: argparse.Namespace) -> int:
    return run_command.run(args)
