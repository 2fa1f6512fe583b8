"""`gridsettle run`: a scenario, settled on a chain."""

import argparse

from gridsettle.errors import GridsettleError
from gridsettle_oracle.cli import clear
from gridsettle_oracle.cli.chain_options import add_key_options


def configure(parser: argparse.ArgumentParser) -> None:
    clear.configure(parser)
    parser.add_argument("--rpc", metavar="URL", help="the node. Without it, a devnet that is kept in DIR")
    parser.add_argument(
        "--contract", metavar="ADDRESS", help="a settlement contract that is deployed already"
    )
    add_key_options(parser, "oracle.json, dso.json and, to register members, admin.json")


def run(args: argparse.Namespace) -> int:
    from gridsettle.scenario import load_scenario
    from gridsettle_oracle.batch.run import Target, run_scenario
    from gridsettle_oracle.chain.keys import parse_address
    from gridsettle_oracle.journal import FILE

    contract = args.contract and parse_address(args.contract, "--contract")
    if (contract or args.keys) and args.rpc is None and not (args.out / FILE).exists():
        raise GridsettleError("a new folder needs --rpc to go with --contract or --keys")
    target = Target(args.rpc, contract, args.keys, args.password_file)
    summary = run_scenario(load_scenario(args.scenario), args.out, target, statements=not args.no_statements)
    print(summary.text())
    return 0 if summary.chain and summary.chain.audit_passed else 1
