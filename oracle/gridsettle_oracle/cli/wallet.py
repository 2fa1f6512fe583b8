"""`gridsettle wallet`: a member's key, money and bids."""

import argparse
from pathlib import Path

from gridsettle_oracle.cli.deployment_options import add_deployment_options, add_setting

_ACTIONS = {
    "new": "make a key in a new encrypted keystore, and print its address",
    "balance": "show the NRG in the wallet and in the account",
    "statement": "show the bill of each settled interval",
    "bid": "sign a bid, which replaces your earlier ones in its intervals",
    "cancel": "withdraw your bids: all of them, unless --start or --end is given",
    "bids": "list your orders that are in force",
    "deposit": "pay NRG from the wallet into the account",
    "withdraw": "take NRG from the account into the wallet",
    "transfer": "send NRG from the wallet to another",
}


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    of = {name: commands.add_parser(name, help=text, description=text) for name, text in _ACTIONS.items()}
    of["new"].add_argument("file", type=Path, metavar="FILE")
    of["transfer"].add_argument("to", metavar="TO", help="an address, or a member's name or id")
    for name in ("deposit", "transfer"):
        of[name].add_argument("amount", metavar="AMOUNT", help="in NRG")
    of["withdraw"].add_argument("amount", metavar="AMOUNT", help='in NRG, or "all" that can be withdrawn now')
    _add_statement_options(of["statement"])
    _add_offer_options(of["bid"])
    for name in ("bid", "cancel"):
        _add_order_options(of[name])
    for name in ("bid", "cancel", "bids"):
        add_setting(of[name], "oracle", "URL", "the oracle")
    for name, action in of.items():
        if name != "new":
            add_deployment_options(action)
            add_setting(action, "key", "FILE", "your keystore")
            action.add_argument(
                "--account",
                metavar="WHO",
                help="a member's name, id or address, or supplier, dso or issuer. By default the key's own. "
                "With no --key, a development chain signs with its well-known key",
            )
        action.add_argument(
            "--password-file",
            type=Path,
            metavar="FILE",
            help="holds the keystore's password. Without it, GRIDSETTLE_PASSWORD or a prompt",
        )


def run(args: argparse.Namespace) -> int:
    from gridsettle_oracle.wallet import commands

    print(commands.new(args) if args.action == "new" else commands.on_market(args))
    return 0


def _add_statement_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--since", metavar="DATE", help="from this date or time on (UTC without an offset)")
    parser.add_argument("--before", metavar="DATE", help="up to, and not including, this date or time")
    parser.add_argument("--csv", action="store_true", help="print the intervals as CSV, with no total")
    parser.add_argument(
        "--oracle", metavar="URL", help="take the oracle's word, which is quicker than replaying the chain"
    )


def _add_offer_options(parser: argparse.ArgumentParser) -> None:
    limit = ("ASSET", "KW", "PRICE")
    for flag, words, purpose in (
        ("--buy", limit, "buy up to KW for at most PRICE per kWh"),
        ("--sell", limit, "sell up to KW for at least PRICE per kWh"),
        (
            "--curve",
            ("ASSET", "MIN_KW", "MAX_KW", "A", "B"),
            "a power P at a cost of A/2·P² + B·P. P > 0 sells",
        ),
    ):
        parser.add_argument(
            flag,
            nargs=len(words),
            metavar=words,
            action="append",
            default=[],
            help=f"{purpose}; may be repeated",
        )


def _add_order_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--start", metavar="TIME", help="as 2025-06-01T12:00+02:00 (default: the next interval that is open)"
    )
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--end", metavar="TIME", help="(default: one interval after the start)")
    length.add_argument("--standing", action="store_true", help="until a later order replaces it")
    parser.add_argument(
        "--receipts",
        type=Path,
        default=Path("receipts"),
        metavar="DIR",
        help="where the oracle's receipt is saved (default: %(default)s)",
    )
