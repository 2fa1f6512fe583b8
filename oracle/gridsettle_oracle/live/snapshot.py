"""The registry, the debts that matter and the admin's caps, at one block."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf

from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT, STATUSES
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.node import Block, to_hex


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


def inactive_at(contracts: Contracts, moment: int, head: Block) -> list[int]:
    """Of the members whose record has changed since `moment`, those that were not active then."""
    node, registry, first = contracts.node, contracts.registry, contracts.first_block()

    def statuses(since: int, until: int, ids: Iterable[int] = ()) -> dict[int, str]:
        """After each member's last change in these blocks. With no ids, of every member."""
        topics = [
            to_hex(registry.artifact.topic("MemberSet")),
            [to_hex(each.to_bytes(32)) for each in ids] or None,
        ]
        events = (
            registry.artifact.event(log.topics, log.data)
            for log in node.logs([registry.address], since, until, topics)
        )
        return {event.args["id"]: STATUSES[event.args["status"]] for event in events}

    later = bisect_right(
        range(head.number + 1), moment, first, key=lambda at: (node.block(at) or head).timestamp
    )
    changed = statuses(later, head.number)
    before = statuses(first, later - 1, changed) if changed else {}
    return [member for member in changed if before.get(member) != "active"]
