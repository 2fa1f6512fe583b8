"""Accounts and members as lines for a terminal."""

from collections.abc import Iterable, Sequence

from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT
from gridsettle_oracle.chain.contracts import Member
from gridsettle_oracle.wallet.amounts import KW, NRG
from gridsettle_oracle.wallet.market import ROLE_ACCOUNTS, Market


def aligned(rows: Iterable[Sequence[str]]) -> str:
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def limit_texts(member: Member) -> tuple[str, str]:
    """The connection, and the credit limit."""
    return (
        "none" if member.connection_w == NO_CONNECTION_LIMIT else KW.text(member.connection_w),
        "none" if member.credit_limit == NO_CREDIT_LIMIT else NRG.text(member.credit_limit),
    )


def balance_text(market: Market, wallet: str, accounts: Sequence[int]) -> str:
    rows = [("address", wallet), ("wallet", NRG.text(market.contracts.balances([wallet])[0]))]
    for account in accounts:
        rows += _account_rows(market, account)
    return aligned(rows if accounts else [*rows, ("account", "none: this is no member's address")])


def _account_rows(market: Market, account: int) -> list[tuple[str, str]]:
    (held,) = market.contracts.accounts([account])
    rows = [
        ("holder", market.label(account)),
        ("account", NRG.text(held.balance)),
        ("withdrawable", NRG.text(market.contracts.settlement.view("withdrawable", account))),
    ]
    if account in ROLE_ACCOUNTS.values():
        return rows
    member = market.member(account)
    beyond = -held.balance - member.credit_limit
    barred = f", and cannot buy locally until it pays in {NRG.text(beyond)}" if beyond > 0 else ""
    connection, credit = limit_texts(member)
    return [*rows, ("status", member.status + barred), ("power limit", connection), ("credit limit", credit)]
