"""`gridsettle deploy`: the contracts on any node."""

import argparse
from decimal import Decimal
from pathlib import Path

from gridsettle.errors import GridsettleError
from gridsettle_oracle.cli.chain_options import add_key_options

_OTHER_ROLES = ("oracle", "dso", "supplier", "issuer")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rpc", default="http://127.0.0.1:8545", metavar="URL", help="the node (default: %(default)s)"
    )
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="the oracle's folder (default: this one)"
    )
    add_key_options(parser, "admin.json, which deploys, and ROLE.json for each role with no address below")
    for role in _OTHER_ROLES:
        parser.add_argument(f"--{role}", metavar="ADDRESS", help=f"the holder of the {role} role")
    for flag, what in (("--max-q", "the reward's q"), ("--max-redispatch", "the price of redispatch")):
        parser.add_argument(
            flag, default="1", metavar="PRICE", help=f"the cap on {what}, per kWh (default: 1)"
        )


def run(args: argparse.Namespace) -> int:
    from gridsettle_oracle.chain.contracts import Caps
    from gridsettle_oracle.chain.keys import parse_address
    from gridsettle_oracle.settling.folder import DEPLOYMENT_FILE, open_settler, write_deployment
    from gridsettle_oracle.settling.setup import bind, deploy, is_bound

    caps = Caps(_price("--max-q", args.max_q), _price("--max-redispatch", args.max_redispatch))
    given = {role: parse_address(text, f"--{role}") for role in _OTHER_ROLES if (text := getattr(args, role))}
    with open_settler(args.out, args.rpc, args.keys, args.password_file) as settler:
        if existed := is_bound(settler):
            bind(settler)
        else:
            holders = {
                role: given.get(role) or settler.keys.address(role) for role in ("admin", *_OTHER_ROLES)
            }
            deploy(settler, holders, caps)
        settler.sync()
        contracts = settler.contracts
        write_deployment(settler.journal, contracts)
        if existed:
            print(f"{args.out} has its contracts already, and they stay as they are.")
        lines = {"chain id": settler.node.chain_id, "contract": contracts.settlement.address}
        for name, value in (lines | {"token": contracts.token.address} | contracts.holders()).items():
            print(f"{name:<9}{value}")
    print(f"Written to {args.out / DEPLOYMENT_FILE}")
    return 0


def _price(flag: str, text: str) -> int:
    from gridsettle.units import MAX_PRICE, PRICE_SCALE

    try:
        price = Decimal(text) * PRICE_SCALE
        if 0 <= price <= MAX_PRICE and price == int(price):
            return int(price)
    except ArithmeticError:
        pass
    raise GridsettleError(
        f'{flag} "{text}" is not a price from 0 to {MAX_PRICE // PRICE_SCALE:,} with at most 6 decimals'
    )
