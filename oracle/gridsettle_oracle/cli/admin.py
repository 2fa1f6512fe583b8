"""`gridsettle admin`: members, roles and the NRG supply."""

import argparse
from pathlib import Path

from gridsettle_oracle.cli.chain_options import add_key_options
from gridsettle_oracle.cli.deployment_options import add_deployment_options

# The role whose key signs it, its arguments, and its purpose.
_ACTIONS = {
    "show": ("", "", "show the roles, the caps, the supply and the members"),
    "add": ("admin", "address", "add a member"),
    "suspend": ("admin", "member", "leave a member out of new intervals"),
    "resume": ("admin", "member", "let a suspended member take part again"),
    "remove": ("admin", "member", "end a membership for good. The member can still withdraw"),
    "set-address": ("admin", "member address", "move a member's account to a new address"),
    "set-limits": ("admin", "member", "change a member's connection or credit limit"),
    "set-caps": ("admin", "", "change the caps on the reward and on redispatch"),
    "pause": ("admin", "", "stop settlement. Deposits and withdrawals go on"),
    "unpause": ("admin", "", "let settlement go on"),
    "set-role": ("admin", "role address", "give a role to another address. A new admin must then accept"),
    "accept-admin": ("admin", "", "take up the admin's role, with the new admin's key"),
    "issue": ("issuer", "to amount", "mint NRG against money that was paid in"),
    "redeem": ("issuer", "amount", "burn NRG from the issuer's wallet against money that is paid out"),
    "fund-rewards": ("issuer", "amount", "record money that is put up so that rewards can be redeemed"),
    "cover-debt": ("issuer", "account amount", "pay off a debt from the issuer's account"),
}
_ARGUMENTS = {
    "address": "0x and 40 hexadecimal digits",
    "member": "a name, id or address",
    "account": "a member's name, id or address, or supplier or dso",
    "to": "an address, a member's name or id, or supplier, dso or issuer",
    "role": "admin, oracle, dso, supplier or issuer",
    "amount": "in NRG",
}


def configure(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(required=True, dest="action", metavar="ACTION")
    of = {}
    for name, (_, arguments, purpose) in _ACTIONS.items():
        of[name] = commands.add_parser(name, help=purpose, description=purpose)
        for argument in arguments.split():
            of[name].add_argument(argument, metavar=argument.upper(), help=_ARGUMENTS[argument])
    for name in ("add", "set-limits"):
        of[name].add_argument("--connection-kw", metavar="KW", help='the most that it may trade, or "none"')
        of[name].add_argument(
            "--credit-limit", metavar="NRG", help='the debt beyond which it cannot buy locally, or "none"'
        )
    of["set-caps"].add_argument("--max-q", metavar="PRICE", help="the cap on the reward's q, per kWh")
    of["set-caps"].add_argument("--max-redispatch", metavar="PRICE", help="the cap on redispatch, per kWh")
    of["remove"].add_argument("--yes", action="store_true", help="confirm it, since it cannot be undone")
    of["issue"].add_argument("--deposit", action="store_true", help="into TO's account, not into its wallet")
    for name, (role, _, _) in _ACTIONS.items():
        add_deployment_options(of[name])
        if role:
            add_key_options(of[name], f"{role}.json")
            of[name].set_defaults(signer=role)


def run(args: argparse.Namespace) -> int:
    from gridsettle_oracle.admin.changes import CHANGES
    from gridsettle_oracle.admin.overview import state_text
    from gridsettle_oracle.chain.keys import Keys
    from gridsettle_oracle.chain.sender import Sender
    from gridsettle_oracle.wallet.market import open_market

    with open_market(args.deployment or Path(), args.rpc) as market:
        if args.action == "show":
            print(state_text(market))
            return 0
        node, change = market.contracts.node, CHANGES[args.action](market, args)
        key = Keys(node, args.keys, args.password_file).key(args.signer)
        receipt = Sender(node, key).send(change.call)
    print(f"{change.outcome}\nTransaction {receipt.transaction}")
    return 0
