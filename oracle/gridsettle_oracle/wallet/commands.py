"""The actions of `gridsettle wallet`. Each takes the parsed flags, and returns what to print."""

import logging
import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gridsettle.errors import GridsettleError, InputError
from gridsettle.units import money_text, time_text
from gridsettle_oracle.audit.selection import Selection, parse_time
from gridsettle_oracle.audit.sheets import LINES
from gridsettle_oracle.bids.orders import STANDING, Offer, SignedReceipt, offers_of
from gridsettle_oracle.chain import keys
from gridsettle_oracle.chain.sender import Receipt
from gridsettle_oracle.wallet import payments, statement
from gridsettle_oracle.wallet.amounts import NRG
from gridsettle_oracle.wallet.market import Market, open_market
from gridsettle_oracle.wallet.offers import offer_text, read_offers
from gridsettle_oracle.wallet.oracle import open_oracle
from gridsettle_oracle.wallet.orders import Bidder, Span, read_time, span_text
from gridsettle_oracle.wallet.overview import aligned, balance_text

_MIN_PASSWORD = 8

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _User:
    """Whom the flags name. The keystore is opened only when its key is needed."""

    market: Market
    args: Namespace

    @cached_property
    def key(self) -> keys.Key:
        if self.args.key is None:
            return self.market.development_key(self.account)
        key = keys.read_keystore(self.args.key, self.args.password_file)
        keys.refuse_well_known(self.market.contracts.node, key.address)
        return key

    @cached_property
    def account(self) -> int:
        if self.args.account is None:
            return self.market.account_of(self.key.address)
        return self.market.account(self.args.account)

    def require_holder(self) -> None:
        if self.market.holder(self.account) != self.key.address:
            holder = self.market.label(self.account)
            raise GridsettleError(
                f"the key is that of {self.key.address}, which is not the wallet of {holder}"
            )

    @contextmanager
    def bidder(self) -> Iterator[Bidder]:
        if self.args.oracle is None:
            raise GridsettleError("bids go through the oracle: give its URL with --oracle")
        self.market.member(self.account)
        self.require_holder()
        with open_oracle(self.args.oracle, self.market.contracts) as oracle:
            yield Bidder(self.market.contracts, oracle, self.account, self.key)


def new(args: Namespace) -> str:
    if os.path.lexists(args.file):
        raise InputError(args.file, "exists already, and a keystore is never overwritten")
    password = keys.read_password(f"Password for {args.file}: ", args.password_file)
    if len(password) < _MIN_PASSWORD:
        raise GridsettleError(f"the password must have at least {_MIN_PASSWORD} characters")
    is_typed = args.password_file is None and keys.PASSWORD_VARIABLE not in os.environ
    if is_typed and keys.read_password("The same again: ") != password:
        raise GridsettleError("the two passwords differ")
    key = keys.write_keystore(args.file, password)
    log.info("Written to %s. Keep a copy of it and of the password: neither can be recovered", args.file)
    return key.address


def on_market(args: Namespace) -> str:
    if args.key is None and args.account is None:
        raise GridsettleError("say whose wallet it is: give --key, or --account")
    with open_market(args.deployment or Path(), args.rpc) as market:
        return _ACTIONS[args.action](_User(market, args), args)


def _balance(user: _User, args: Namespace) -> str:
    market = user.market
    if args.account is None:
        return balance_text(market, user.key.address, market.accounts_of(user.key.address))
    wallet = market.wallet(args.account)
    accounts = market.accounts_of(wallet) if wallet.lower() == args.account.lower() else [user.account]
    return balance_text(market, wallet, accounts)


def _statement(user: _User, args: Namespace) -> str:
    since, before = parse_time(args.since, "--since"), parse_time(args.before, "--before")
    if since is not None and before is not None and since >= before:
        raise GridsettleError("--since must be earlier than --before")
    contracts, dates = user.market.contracts, Selection(since=since, before=before)
    user.market.member(user.account)
    if args.oracle is None:
        bills = statement.from_chain(contracts, user.account, dates)
    else:
        with open_oracle(args.oracle, contracts) as oracle:
            bills = statement.from_oracle(oracle, user.account, dates)
    rows = [
        ("time", *LINES),
        *((time_text(start), *map(money_text, bills[start])) for start in sorted(bills)),
    ]
    if args.csv:
        return "\n".join(map(",".join, rows))
    totals = (money_text(sum(lines[at] for lines in bills.values())) for at in range(len(LINES)))
    heading = f"Statement of {user.market.label(user.account)}, in NRG. Below 0 is a charge."
    return f"{heading}\n{aligned([*rows, ('total', *totals)])}"


def _bid(user: _User, args: Namespace) -> str:
    return _place(user, args, read_offers(args.buy, args.sell, args.curve), args.standing)


def _cancel(user: _User, args: Namespace) -> str:
    return _place(user, args, (), args.standing or (args.start is None and args.end is None))


def _place(user: _User, args: Namespace, offers: tuple[Offer, ...], standing: bool) -> str:
    span = Span(read_time(args.start, "--start"), STANDING if standing else read_time(args.end, "--end"))
    with user.bidder() as bidder:
        receipt, path = bidder.place(offers, span, args.receipts)
    if receipt.message.start != receipt.order.message.start:
        log.warning("The gates before %s had closed already", time_text(receipt.message.start))
    return f"{_order_text(receipt)}\nThe oracle's receipt is in {path}"


def _bids(user: _User, args: Namespace) -> str:
    with user.bidder() as bidder:
        orders = list(map(_order_text, bidder.open_orders()))
    overlap = ["Where orders overlap, the one that is listed first holds."] if orders[1:] else []
    return "\n".join(orders + overlap) or "No order is in force."


def _order_text(receipt: SignedReceipt) -> str:
    offers, span = offers_of(receipt.order), span_text(receipt.message.start, receipt.order.message.end)
    lines = (f"  {offer_text(offer)}" for offer in offers)
    return "\n".join([f"{'Bid' if offers else 'Cancellation'} {span}", *lines])


def _deposit(user: _User, args: Namespace) -> str:
    amount = NRG.read(args.amount, "the amount")
    receipt = payments.deposit(user.market.contracts, user.key, user.account, amount)
    return _paid(f"Deposited {NRG.text(amount)} in the account of {user.market.label(user.account)}", receipt)


def _withdraw(user: _User, args: Namespace) -> str:
    contracts, amount = (
        user.market.contracts,
        0 if args.amount == "all" else NRG.read(args.amount, "the amount"),
    )
    user.require_holder()
    amount = amount or contracts.settlement.view("withdrawable", user.account)
    if not amount:
        raise GridsettleError("nothing can be withdrawn now")
    receipt = payments.withdraw(contracts, user.key, user.account, amount)
    return _paid(f"Withdrew {NRG.text(amount)} to {user.key.address}", receipt)


def _transfer(user: _User, args: Namespace) -> str:
    amount, wallet = NRG.read(args.amount, "the amount"), user.market.wallet(args.to)
    if args.account is not None:
        user.require_holder()
    if wallet == user.key.address:
        raise GridsettleError(f"{wallet} is this wallet itself. To pay into its account, use deposit")
    receipt = payments.transfer(user.market.contracts, user.key, wallet, amount)
    return _paid(f"Sent {NRG.text(amount)} to {wallet}", receipt)


def _paid(what: str, receipt: Receipt) -> str:
    return f"{what}.\nTransaction {receipt.transaction}"


_ACTIONS: dict[str, Callable[[_User, Namespace], str]] = {
    "balance": _balance,
    "statement": _statement,
    "bid": _bid,
    "cancel": _cancel,
    "bids": _bids,
    "deposit": _deposit,
    "withdraw": _withdraw,
    "transfer": _transfer,
}
