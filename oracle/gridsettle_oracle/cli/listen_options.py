"""The flags of the two commands that run a server."""

import argparse
from pathlib import Path

from gridsettle.errors import InputError


def add_server_options(parser: argparse.ArgumentParser, port: int) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="keeps all that it must remember")
    parser.add_argument("--scenario", type=Path, metavar="FOLDER", help="the scenario (default: DIR itself)")
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--port", type=int, default=port, help=f"0 takes a free one (default: {port})")


def scenario_folder(args: argparse.Namespace) -> Path:
    if args.scenario is None and not (args.folder / "scenario.toml").is_file():
        raise InputError(args.folder, "holds no scenario.toml. Name the scenario with --scenario")
    return Path(args.scenario or args.folder)
