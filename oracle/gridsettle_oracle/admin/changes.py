"""Each action of `gridsettle admin` as one call to the contracts, made from the parsed flags."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass

from eth_utils.address import to_checksum_address

from gridsettle.errors import GridsettleError
from gridsettle.files.wording import quoted
from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT, ROLES, STATUSES
from gridsettle_oracle.chain.contracts import Member
from gridsettle_oracle.chain.sender import Call
from gridsettle_oracle.wallet.amounts import KW, NRG, PRICE
from gridsettle_oracle.wallet.market import ROLE_ACCOUNTS, Market
from gridsettle_oracle.wallet.overview import limit_texts


@dataclass(frozen=True)
class Change:
    call: Call
    outcome: str  # to tell once it is mined


def add(market: Market, args: Namespace) -> Change:
    address, member_id = market.address(args.address), market.member_count() + 1
    member = _with_limits(Member(address, NO_CONNECTION_LIMIT, "active", NO_CREDIT_LIMIT), args)
    added = [(address, member.connection_w, member.credit_limit)]
    return Change(
        market.contracts.registry.call(f"add {address}", "addMembers", member_id, added),
        f"{address} is member {member_id}, {_limits_text(member)}.\n"
        "Give it a row with this address in members.csv, for the oracle and for the DSO.",
    )


def suspend(market: Market, args: Namespace) -> Change:
    return _set_status(market, args.member, "suspend", "suspended")


def resume(market: Market, args: Namespace) -> Change:
    return _set_status(market, args.member, "resume", "active")


def remove(market: Market, args: Namespace) -> Change:
    change = _set_status(market, args.member, "remove", "removed")
    if not args.yes:
        raise GridsettleError(f"to {change.call.purpose} is final. Confirm it with --yes, or suspend it")
    return change


def set_address(market: Market, args: Namespace) -> Change:
    member_id, address = market.account(args.member), market.address(args.address)
    former, who = market.member(member_id).wallet, market.label(member_id)
    if address == former:
        raise GridsettleError(f"{who} has the address {address} already")
    (left,) = market.contracts.balances([former])
    return Change(
        market.contracts.registry.call(f"change the address of {who}", "setWallet", member_id, address),
        f"The account and later rewards of {who} now go to {address}. {NRG.text(left)} stays in {former}.\n"
        "If members.csv gives its address, change it there too.",
    )


def set_limits(market: Market, args: Namespace) -> Change:
    if args.connection_kw is None and args.credit_limit is None:
        raise GridsettleError("give --connection-kw, --credit-limit or both")
    member_id = market.account(args.member)
    member, who = _with_limits(market.member(member_id), args), market.label(member_id)
    call = market.contracts.registry.call(
        f"set the limits of {who}", "setLimits", member_id, member.connection_w, member.credit_limit
    )
    return Change(call, f"Changed {who}, {_limits_text(member)}.")


def set_caps(market: Market, args: Namespace) -> Change:
    if args.max_q is None and args.max_redispatch is None:
        raise GridsettleError("give --max-q, --max-redispatch or both")
    q, redispatch = market.contracts.caps()
    if args.max_q is not None:
        q = PRICE.read(args.max_q, "--max-q", 0)
    if args.max_redispatch is not None:
        redispatch = PRICE.read(args.max_redispatch, "--max-redispatch", 0)
    return Change(
        market.contracts.settlement.call("set the caps", "setCaps", (q, redispatch)),
        f"q is capped at {PRICE.text(q)}, and redispatch at {PRICE.text(redispatch)}.",
    )


def pause(market: Market, args: Namespace) -> Change:
    call = market.contracts.settlement.call("pause", "pause")
    return Change(call, "Settlement is paused. Deposits, withdrawals and transfers go on.")


def unpause(market: Market, args: Namespace) -> Change:
    return Change(market.contracts.settlement.call("unpause", "unpause"), "Settlement goes on.")


def set_role(market: Market, args: Namespace) -> Change:
    role, address = args.role, market.address(args.address)
    if role not in ROLES:
        raise GridsettleError(f"{quoted(role)} is none of the roles: {', '.join(ROLES)}")
    holders = market.contracts.holders()
    if role == "admin" and address == holders["oracle"]:  # the contract would refuse only the second step
        raise GridsettleError("the oracle's address may hold no other role")
    outcome = f"The {role} is now {address}."
    if role == "admin":
        outcome = (
            f"{address} is proposed, and becomes the admin when it runs `gridsettle admin accept-admin`."
        )
    if role in ROLE_ACCOUNTS:
        outcome += " The role's account goes with it."
    if role in ("oracle", "dso"):
        outcome += "\nRestart its process with the new key."
    return Change(
        market.contracts.registry.call(f"set the {role}", "setRole", ROLES.index(role), address), outcome
    )


def accept_admin(market: Market, args: Namespace) -> Change:
    registry = market.contracts.registry
    proposed = to_checksum_address(registry.view("proposedAdmin"))
    if not int(proposed, 16):
        raise GridsettleError("no admin is proposed: the present one must run `set-role admin ADDRESS` first")
    call = registry.call(f"accept the role that was proposed to {proposed}", "acceptAdmin")
    return Change(call, f"The admin is now {proposed}.")


def issue(market: Market, args: Namespace) -> Change:
    settlement, amount = market.contracts.settlement, NRG.read(args.amount, "the amount")
    purpose, done = f"issue {NRG.text(amount)}", f"Issued {NRG.text(amount)}"
    if args.deposit:
        account = market.account(args.to)
        call = settlement.call(purpose, "issueDeposits", [account], [amount])
        return Change(call, f"{done} into the account of {market.label(account)}.")
    wallet = market.wallet(args.to)
    return Change(settlement.call(purpose, "issue", wallet, amount), f"{done} to the wallet {wallet}.")


def redeem(market: Market, args: Namespace) -> Change:
    amount = NRG.read(args.amount, "the amount")
    call = market.contracts.settlement.call(f"redeem {NRG.text(amount)}", "redeem", amount)
    return Change(call, f"Burnt {NRG.text(amount)} from the issuer's wallet. Pay out as much in currency.")


def fund_rewards(market: Market, args: Namespace) -> Change:
    amount = NRG.read(args.amount, "the amount")
    call = market.contracts.settlement.call("fund rewards", "fundRewards", amount)
    return Change(call, f"A further {NRG.text(amount)} can now be redeemed.")


def cover_debt(market: Market, args: Namespace) -> Change:
    account, amount = market.account(args.account), NRG.read(args.amount, "the amount")
    debt, who = max(-market.contracts.accounts([account])[0].balance, 0), market.label(account)
    if amount > debt:
        raise GridsettleError(f"cannot cover {NRG.text(amount)}: {who} owes {NRG.text(debt)}")
    call = market.contracts.settlement.call(f"cover {NRG.text(amount)}", "coverDebt", account, amount)
    return Change(
        call, f"Covered {NRG.text(amount)} of the debt of {who}, which leaves {NRG.text(debt - amount)}."
    )


def _set_status(market: Market, text: str, verb: str, status: str) -> Change:
    member_id = market.account(text)
    former, who = market.member(member_id).status, market.label(member_id)
    if former in (status, "removed"):
        raise GridsettleError(f"cannot {verb} {who}: it is {former}")
    call = market.contracts.registry.call(f"{verb} {who}", "setStatus", member_id, STATUSES.index(status))
    return Change(call, f"From the next schedule on, {who} is {status}.")


def _with_limits(member: Member, args: Namespace) -> Member:
    if (text := args.connection_kw) is not None:
        power_w = NO_CONNECTION_LIMIT if text == "none" else KW.read(text, "--connection-kw")
        member = member._replace(connection_w=power_w)
    if (text := args.credit_limit) is not None:
        limit = NO_CREDIT_LIMIT if text == "none" else NRG.read(text, "--credit-limit", 0)
        member = member._replace(credit_limit=limit)
    return member


def _limits_text(member: Member) -> str:
    return "with power limit {} and credit limit {}".format(*limit_texts(member))


CHANGES: dict[str, Callable[[Market, Namespace], Change]] = {
    "add": add,
    "suspend": suspend,
    "resume": resume,
    "remove": remove,
    "set-address": set_address,
    "set-limits": set_limits,
    "set-caps": set_caps,
    "pause": pause,
    "unpause": unpause,
    "set-role": set_role,
    "accept-admin": accept_admin,
    "issue": issue,
    "redeem": redeem,
    "fund-rewards": fund_rewards,
    "cover-debt": cover_debt,
}
