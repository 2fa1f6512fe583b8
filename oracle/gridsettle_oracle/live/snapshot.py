"""The registry, the debts that matter and the admin's caps, at one block."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.node import Block


@dataclass(frozen=True)
class Seat:
    wallet: str
    connection_w: int
    status: str
    credit_limit: int  # in 1e-18 NRG
    barred: bool  # past that limit

    @property
    def connection_kw(self) -> float:
        return inf if self.connection_w == NO_CONNECTION_LIMIT else self.connection_w / 1000


@dataclass(frozen=True)
class Snapshot:
    block: Block
    seats: Mapping[int, Seat]  # by id, rising
    holders: Mapping[str, str]  # by role
    q_cap: int
    redispatch_cap: int
    paused: bool

    def is_active(self, member: int) -> bool:
        return member in self.seats and self.seats[member].status == "active"


def read_snapshot(contracts: Contracts, block: Block) -> Snapshot:
    at = block.number
    ids = range(1, contracts.registry.view("memberCount", block=at) + 1)
    members = dict(zip(ids, contracts.members(ids, at), strict=True))
    limited = [member for member in ids if members[member].credit_limit != NO_CREDIT_LIMIT]
    accounts = zip(limited, contracts.accounts(limited, at), strict=True)
    barred = {member for member, account in accounts if -account.balance > members[member].credit_limit}
    seats = {member: Seat(*record, member in barred) for member, record in members.items()}
    caps, paused = contracts.caps(at), contracts.settlement.view("paused", block=at)
    return Snapshot(block, seats, contracts.holders(at), caps.q, caps.redispatch_price, paused)
