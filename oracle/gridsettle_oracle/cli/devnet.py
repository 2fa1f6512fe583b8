"""`gridsettle devnet`: a lasting local chain."""

import argparse
import signal
from contextlib import suppress
from pathlib import Path

from gridsettle.errors import GridsettleError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("devnet"),
        metavar="DIR",
        help="keeps it (default: devnet)",
    )
    parser.add_argument(
        "--port", type=int, default=8545, help="on 127.0.0.1; 0 takes a free one (default: 8545)"
    )


def run(args: argparse.Namespace) -> int:
    from gridsettle_oracle.devnet import CHAIN_ID, LOG_FILE, Devnet

    if not 0 <= args.port < 2**16:
        raise GridsettleError(f"--port {args.port} is not between 0 and 65535")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Devnet(args.folder, args.port) as devnet, suppress(KeyboardInterrupt):
        print(f"{devnet.url} (chain id {CHAIN_ID}, kept in {args.folder}). Ctrl-C stops it.", flush=True)
        devnet.wait()
        raise GridsettleError(f"the devnet has stopped: see {args.folder / LOG_FILE}")
    return 0
