"""The `gridsettle` command.

Each command is a module here with `configure(parser)` and `run(args) -> int`. Only the chosen one is
imported, and it imports heavy libraries inside `run`, so that `--help` answers at once.
"""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from gridsettle.errors import GridsettleError

COMMANDS = {
    "demo": "run a real village's day, from bids to wallets",
    "init": "make a scenario to edit, from an example, a SimBench code or a grid file",
    "clear": "clear a scenario and check it on the grid, with no chain",
    "run": "clear a scenario and settle it on a chain",
    "audit": "replay a chain's history and compare it with the contracts",
    "devnet": "run a lasting local chain",
    "deploy": "put the contracts on a node",
    "serve": "run the live oracle, with its API and web pages",
    "dso": "run the grid operator's checking and signing process",
    "wallet": "a member's balance, statement, bids and payments",
    "admin": "manage members, roles and the NRG supply",
    "meters": "read a utility's meter export",
    "prices": "read a spot price download",
    "study": "compare rewards, markets or battery sites",
}

REFUSED = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Exit 0 on success, 1 when an audit finds a mismatch, 2 on a refusal."""
    words = list(sys.argv[1:] if argv is None else argv)
    args = _parser(words[0] if words else "").parse_args(words)
    _show_notices()
    try:
        return int(args.command_module.run(args))
    except GridsettleError as error:
        print(f"error: {error}", file=sys.stderr)
    except BrokenPipeError:
        # The reader of standard output has gone, as `head` does. Keep Python from flushing to it at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    return REFUSED


def _parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gridsettle", description="A local electricity market, settled on an EVM chain."
    )
    if chosen == "--version":
        from importlib.metadata import version

        parser.add_argument("--version", action="version", version=f"gridsettle {version('gridsettle')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".")
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            module.configure(command)
            command.set_defaults(command_module=module)
    return parser


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A progress bar may be on the last line; tqdm writes above it.
        from tqdm import tqdm

        tqdm.write(self.format(record), file=sys.stderr)


def _show_notices() -> None:
    for package in ("gridsettle", "gridsettle_oracle"):
        logger = logging.getLogger(package)
        logger.setLevel(logging.INFO)
        if not any(isinstance(handler, _Notices) for handler in logger.handlers):
            logger.addHandler(_Notices())
