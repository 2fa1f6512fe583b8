"""`gridsettle dso`: the grid operator's process."""

import argparse
import signal
import threading

from gridsettle.errors import GridsettleError
from gridsettle_oracle.cli.chain_options import add_key_options
from gridsettle_oracle.cli.listen_options import add_server_options, scenario_folder
from gridsettle_oracle.dso import DEADLINE_MINUTES

_MAX_DEADLINE_MINUTES = 31 * 24 * 60


def configure(parser: argparse.ArgumentParser) -> None:
    add_server_options(parser, 8001)
    parser.add_argument("--rpc", metavar="URL", required=True, help="the node")
    parser.add_argument("--contract", metavar="ADDRESS", required=True, help="the settlement contract")
    parser.add_argument(
        "--deadline",
        type=int,
        default=DEADLINE_MINUTES,
        metavar="MINUTES",
        help=f"after an interval's end, when missing readings are estimated (default: {DEADLINE_MINUTES})",
    )
    parser.add_argument("--replay", action="store_true", help="go by the clock of an oracle that has --speed")
    add_key_options(parser, "dso.json")


def run(args: argparse.Namespace) -> int:
    from gridsettle.scenario import load_community
    from gridsettle_oracle.chain.contracts import Contracts
    from gridsettle_oracle.chain.keys import Keys, parse_address
    from gridsettle_oracle.chain.node import Node
    from gridsettle_oracle.dso.app import INBOX_FOLDER, open_dso
    from gridsettle_oracle.dso.notary import Timing
    from gridsettle_oracle.live.community import Setting
    from gridsettle_oracle.live.http import Server, listen

    if not 0 <= args.deadline <= _MAX_DEADLINE_MINUTES:
        raise GridsettleError(
            f"--deadline {args.deadline} is not between 0 and {_MAX_DEADLINE_MINUTES:,} minutes"
        )
    source, contract = scenario_folder(args), parse_address(args.contract, "--contract")
    setting, timing = Setting(source, load_community(source)), Timing(60 * args.deadline, args.replay)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Node(args.rpc) as node:
        contracts, key = Contracts(node, contract), Keys(node, args.keys, args.password_file).key("dso")
        with open_dso(args.folder, setting, contracts, key, timing, {}) as app:
            listening, url = listen(args.host, args.port)
            print(
                f"The DSO is at {url} and takes readings from {args.folder / INBOX_FOLDER}. Ctrl-C stops it.",
                flush=True,
            )
            Server(app, threading.Event()).run([listening])
    return 0
