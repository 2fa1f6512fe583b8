"""`gridsettle audit`: replay a chain's history and compare it with the contracts."""

import argparse
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from gridsettle.errors import GridsettleError

if TYPE_CHECKING:
    from gridsettle_oracle.audit.inputs import InputsCheck, InputsSource
    from gridsettle_oracle.chain.contracts import Contracts


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, metavar="DIR", help="the folder of a run or an oracle"
    )
    parser.add_argument(
        "--rpc", metavar="URL", help="the node. With DIR, by default the one it was settled on"
    )
    parser.add_argument("--contract", metavar="ADDRESS", help="the settlement contract, in place of DIR")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write trades.csv and statements.csv there")
    parser.add_argument(
        "--oracle", metavar="URL", help="fetch each interval's inputs and signed bids from it"
    )
    parser.add_argument(
        "--receipt",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="check that the bid of this receipt was not left out; may be repeated",
    )
    parser.add_argument(
        "--member",
        action="append",
        default=[],
        help="report on this name, id or address only; may be repeated",
    )
    parser.add_argument(
        "--since", metavar="DATE", help="report from this date or time on (UTC without an offset)"
    )
    parser.add_argument("--before", metavar="DATE", help="report up to, and not including, this date or time")
    parser.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="continue from it and update it (default: DIR/audit.json)",
    )
    parser.add_argument(
        "--fresh", action="store_true", help="start from the deployment, whatever the checkpoint"
    )


def run(args: argparse.Namespace) -> int:
    from gridsettle_oracle.audit import CHECKPOINT_FILE, audit
    from gridsettle_oracle.audit.selection import Selection, find_members, parse_time
    from gridsettle_oracle.chain.contracts import Contracts
    from gridsettle_oracle.chain.keys import parse_address
    from gridsettle_oracle.chain.node import Node
    from gridsettle_oracle.settling.folder import open_contracts

    if (args.folder is None) == (args.contract is None) or (args.contract and args.rpc is None):
        raise GridsettleError("give either a folder, or --rpc and --contract")
    if args.receipt and args.folder is None and args.oracle is None:
        raise GridsettleError("--receipt needs the published inputs: give --oracle or a folder")
    since, before = parse_time(args.since, "--since"), parse_time(args.before, "--before")
    if since is not None and before is not None and since >= before:
        raise GridsettleError("--since must be earlier than --before")
    with ExitStack() as stack:
        if args.folder is None:
            address = parse_address(args.contract, "--contract")
            contracts, journal = Contracts(stack.enter_context(Node(args.rpc)), address), None
        else:
            contracts, journal = stack.enter_context(open_contracts(args.folder, args.rpc))
        ids = {name: member.id for name, member in journal.members().items()} if journal else {}
        source, checks = _live_checks(args, contracts, stack)
        verdict = audit(
            contracts,
            journal=journal,
            source=source,
            checks=checks,
            selection=Selection(find_members(args.member, contracts, ids), since, before),
            checkpoint=args.checkpoint or (args.folder and args.folder / CHECKPOINT_FILE),
            fresh=args.fresh or bool(args.receipt),
            out=args.out,
        )
    print(verdict.text())
    return 0 if verdict.passed else 1


def _live_checks(
    args: argparse.Namespace, contracts: "Contracts", stack: ExitStack
) -> tuple["InputsSource | None", list["InputsCheck"]]:
    """Only a live oracle has signed bids."""
    from gridsettle_oracle.service import FILE

    if args.oracle is None and not args.receipt and not (args.folder and (args.folder / FILE).exists()):
        return None, []
    from gridsettle_oracle.audit.bids import BidsCheck, Registrations
    from gridsettle_oracle.audit.fetch import Published
    from gridsettle_oracle.audit.receipts import ReceiptCheck, read_receipt
    from gridsettle_oracle.bids.typed import EIP712Domain

    domain, registrations = EIP712Domain.of(contracts.domain), Registrations(contracts)
    checks: list[InputsCheck] = [BidsCheck(domain, registrations)]
    for path in args.receipt:
        checks.append(
            ReceiptCheck(path.name, read_receipt(path, domain, registrations), domain, registrations)
        )
    if args.oracle is None:
        return None, checks
    published = stack.enter_context(closing(Published(args.oracle)))
    published.require(contracts.settlement.address)
    return published.envelope, [*checks, published]
