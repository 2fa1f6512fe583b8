"""The books as they should be, kept by the settlement's rules and the Python arithmetic.

No amount of a bill or reward is taken from a log. Amounts are in 1e-18 NRG, and addresses in lower case.
"""

from collections import Counter
from dataclasses import dataclass, field

from gridsettle.settlement import Bills
from gridsettle.units import NRG_PER_MONEY, Ints, Money
from gridsettle_oracle.chain.artifacts import (
    DSO_ACCOUNT,
    ISSUER_ACCOUNT,
    ROLES,
    STATUSES,
    SUPPLIER_ACCOUNT,
    TRANSIT_ACCOUNT,
    Event,
)
from gridsettle_oracle.chain.contracts import Member

NOBODY = "0x" + "00" * 20


@dataclass(frozen=True)
class Payment:
    """What readings, or a correction, add to each row's statement. It is money, as in `Bills`."""

    trades: Money
    supplier: Money
    services: Money
    reward: Money

    @classmethod
    def of(cls, bills: Bills, paid: Bills | None) -> "Payment":
        if paid is None:
            return cls(bills.trades, bills.supplier, bills.services, bills.reward)
        return cls(
            bills.trades - paid.trades,
            bills.supplier - paid.supplier,
            bills.services - paid.services,
            bills.reward - paid.reward,
        )


@dataclass
class Ledger:
    holders: dict[str, str] = field(default_factory=dict)  # by role
    members: dict[int, Member] = field(default_factory=dict)
    caps: tuple[int, ...] = ()
    balance: Counter[int] = field(default_factory=Counter)  # by account
    unspent: Counter[int] = field(default_factory=Counter)
    wallets: Counter[str] = field(default_factory=Counter)
    totals: Counter[str] = field(default_factory=Counter)  # by the contract's names for them

    @property
    def supply(self) -> int:
        return self.totals["issued"] - self.totals["redeemed"] + self.totals["rewardsMinted"]

    def take(self, event: Event) -> None:
        """Any event that is not about an interval."""
        args = event.args
        match event.name:
            case "Transfer":
                self._transfer(args["from"], args["to"], args["value"])
            case "RoleSet":
                self.holders[ROLES[args["role"]]] = args["holder"].lower()
            case "MemberSet":
                terms = (args["connectionW"], STATUSES[args["status"]], args["creditLimit"])
                self.members[args["id"]] = Member(args["wallet"].lower(), *terms)
            case "CapsSet":
                self.caps = (args["q"], args["redispatchPrice"])
            case "Deposited":
                self.balance[args["id"]] += args["amount"]
                self.unspent[args["id"]] += min(args["amount"], max(self.balance[args["id"]], 0))
            case "Withdrawn":
                self.balance[args["id"]] -= args["amount"]
                self.unspent[args["id"]] -= min(args["amount"], self.unspent[args["id"]])
            case "DebtCovered":
                self._book(ISSUER_ACCOUNT, -args["amount"])
                self._book(args["id"], args["amount"])
            case "Issued":
                self.totals["issued"] += args["amount"]
                self.wallets[args["to"].lower()] += args["amount"]
            case "Redeemed":
                self.totals["redeemed"] += args["amount"]
            case "RewardsFunded":
                self.totals["rewardsFunded"] += args["amount"]

    def pay_members(self, ids: Ints, payment: Payment, rows: slice) -> None:
        """A reward that shrinks is taken from the account, never out of the wallet."""
        account = (payment.trades[rows] + payment.supplier[rows] + payment.services[rows]) * NRG_PER_MONEY
        booked = 0
        for member, owed, reward in zip(ids[rows].tolist(), account, payment.reward[rows], strict=True):
            if reward > 0:
                self.wallets[self.members[member].wallet] += reward * NRG_PER_MONEY
                self.totals["rewardsMinted"] += reward * NRG_PER_MONEY
            else:
                owed += reward * NRG_PER_MONEY
            self._book(member, owed)
            booked += owed
        self._book(TRANSIT_ACCOUNT, -booked)

    def pay_roles(self, payment: Payment) -> None:
        taken_back = payment.reward[payment.reward < 0]
        for account, lines in (
            (SUPPLIER_ACCOUNT, payment.supplier),
            (DSO_ACCOUNT, payment.services),
            (ISSUER_ACCOUNT, taken_back),
        ):
            self._book(account, -sum(lines) * NRG_PER_MONEY)
            self._book(TRANSIT_ACCOUNT, sum(lines) * NRG_PER_MONEY)

    def _book(self, account: int, amount: int) -> None:
        balance = self.balance[account] = self.balance[account] + amount
        if balance < self.unspent[account]:
            self.unspent[account] = max(balance, 0)

    def _transfer(self, sender: str, receiver: str, amount: int) -> None:
        if sender == NOBODY:
            self.wallets[receiver] += 0  # a mint must follow from a bill or an issue, and is counted there
            return
        self.wallets[sender] -= amount
        if receiver != NOBODY:
            self.wallets[receiver] += amount
