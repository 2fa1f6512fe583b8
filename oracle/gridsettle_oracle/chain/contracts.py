"""A deployment on a node: its state and logs as Python values, and calls to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from eth_utils.address import to_checksum_address

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.artifacts import ROLES, STAGES, STATUSES, VERSION, Artifact, Event, artifact
from gridsettle_oracle.chain.node import Log, Node, RpcError, raising, to_bytes, to_hex
from gridsettle_oracle.chain.reverts import Reverted, refusal
from gridsettle_oracle.chain.sender import Call
from gridsettle_oracle.chain.signing import Domain

_TRANSFER = artifact("NRGcoin").topic("Transfer")
_VIEW_ITEMS = 500  # for one eth_call, which is then far below any node's gas cap


class Caps(NamedTuple):
    """Prices."""

    q: int
    redispatch_price: int


class Account(NamedTuple):
    """In 1e-18 NRG."""

    balance: int
    unspent: int


class Member(NamedTuple):
    wallet: str
    connection_w: int
    status: str  # one of STATUSES
    credit_limit: int  # in 1e-18 NRG


class Progress(NamedTuple):
    """How far the contract has come with an interval."""

    stage: str  # one of STAGES
    next_chunk: int
    next_revision: int
    call_price: int
    schedule: bytes  # digests
    readings: bytes
    pending_readings: bytes


@dataclass(frozen=True)
class Contract:
    node: Node
    artifact: Artifact
    address: str

    def view(self, function: str, *args: object, block: int | None = None) -> Any:
        return self.views(function, [args], block)[0]

    def views(self, function: str, cases: Sequence[Sequence[object]], block: int | None = None) -> list[Any]:
        """One function on many arguments, in few requests. With no block, at the latest."""
        at = "latest" if block is None else hex(block)
        calls = [{"to": self.address, "data": to_hex(self.artifact.call(function, *args))} for args in cases]
        try:
            answers = [
                raising(each) for each in self.node.batch([("eth_call", (call, at)) for call in calls])
            ]
        except RpcError as error:
            raise refusal(f"read {function} from {self.address}", error) from None
        if "0x" in answers:
            raise GridsettleError(f"{self.node.name} has no Gridsettle contract at {self.address}")
        return [self.artifact.result(function, to_bytes(answer)) for answer in answers]

    def view_each(self, function: str, items: Sequence[int], block: int | None = None) -> list[Any]:
        """A function from a list to a list, in parts."""
        parts = [[list(items[at : at + _VIEW_ITEMS])] for at in range(0, len(items), _VIEW_ITEMS)]
        return [value for part in self.views(function, parts, block) for value in part]

    def call(self, purpose: str, function: str, *args: object, gas: int | None = None) -> Call:
        """For a `Sender`. `purpose` completes "cannot …" in a refusal."""
        return Call(self.address, self.artifact.call(function, *args), purpose, gas)


class Contracts:
    """Everything follows from the address of the settlement contract."""

    def __init__(self, node: Node, address: str) -> None:
        self.node = node
        self.settlement = Contract(node, artifact("Settlement"), to_checksum_address(address))
        try:
            version = self.settlement.view("VERSION")
        except Reverted:
            raise GridsettleError(f"the contract at {address} is not Gridsettle's settlement") from None
        if version != VERSION:
            raise GridsettleError(
                f"the contracts at {address} have version {version}; this release knows {VERSION}"
            )
        self.token = self.part("NRGcoin", "token")
        self.registry = self.part("Registry", "registry")
        self.domain = Domain(node.chain_id, self.settlement.address)
        self._by_address = {
            each.address.lower(): each for each in (self.settlement, self.token, self.registry)
        }

    def part(self, name: str, getter: str) -> Contract:
        return Contract(self.node, artifact(name), to_checksum_address(self.settlement.view(getter)))

    def first_block(self) -> int:
        return int(self.settlement.view("deploymentBlock"))

    def caps(self, block: int | None = None) -> Caps:
        return Caps(*self.settlement.view("caps", block=block))

    def holders(self, block: int | None = None) -> dict[str, str]:
        found = self.registry.views("holderOf", [[role] for role in range(len(ROLES))], block)
        return dict(zip(ROLES, map(to_checksum_address, found), strict=True))

    def members(self, ids: Sequence[int], block: int | None = None) -> list[Member]:
        return [
            Member(to_checksum_address(wallet), connection_w, STATUSES[status], credit_limit)
            for wallet, connection_w, status, credit_limit in self.registry.view_each("members", ids, block)
        ]

    def ids_of(self, wallets: Sequence[str]) -> list[int]:
        """0 for a wallet that no member has."""
        return self.registry.views("idOf", [[wallet] for wallet in wallets])

    def accounts(self, ids: Sequence[int], block: int | None = None) -> list[Account]:
        return [Account(*found) for found in self.settlement.view_each("accounts", ids, block)]

    def balances(self, wallets: Sequence[str], block: int | None = None) -> list[int]:
        """The NRG in each wallet, in 1e-18."""
        return self.token.views("balanceOf", [[wallet] for wallet in wallets], block)

    def progress(self, starts: Sequence[int], block: int | None = None) -> list[Progress]:
        found = self.settlement.view_each("intervals", starts, block)
        return [Progress(STAGES[stage], *rest) for stage, *rest in found]

    def events(self, first: int, last: int) -> Iterator[tuple[Log, Event]]:
        """Of the settlement, the token and the registry, in order."""
        for log in self.node.logs(list(self._by_address), first, last):
            yield log, _transfer(log) or self._by_address[log.address].artifact.event(log.topics, log.data)

    def events_of(self, subjects: Sequence[int], first: int, last: int) -> Iterator[tuple[Log, Event]]:
        """The settlement's events about some intervals, by their starts, or some accounts, by their ids."""
        topics = [None, [to_hex(subject.to_bytes(32)) for subject in subjects]]
        for log in self.node.logs([self.settlement.address], first, last, topics):
            yield log, self.settlement.artifact.event(log.topics, log.data)


def _transfer(log: Log) -> Event | None:
    """Nine logs in ten are a reward's, and the general decoder would take most of an audit's time."""
    if log.topics[:1] != (_TRANSFER,) or len(log.topics) != 3:
        return None
    sender, receiver = to_hex(log.topics[1][12:]), to_hex(log.topics[2][12:])
    return Event("Transfer", {"from": sender, "to": receiver, "value": int.from_bytes(log.data)})
