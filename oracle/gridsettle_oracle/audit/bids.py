"""The bids that were cleared, against those that the members signed."""

from collections.abc import Collection, Sequence
from functools import cache

from eth_utils.address import to_checksum_address

from gridsettle.errors import GridsettleError
from gridsettle.settlement import Schedule
from gridsettle_oracle.audit.inputs import Conclusion
from gridsettle_oracle.audit.ledger import Ledger
from gridsettle_oracle.audit.verdict import counted
from gridsettle_oracle.bids.evidence import faults_in, is_signed, is_void, offers_in, orders_in
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.node import to_hex
from gridsettle_oracle.settling.envelope import Envelope


class Registrations:
    """Who has held a wallet or a role, from the registry's logs."""

    def __init__(self, contracts: Contracts) -> None:
        self._contracts = contracts
        self._set = cache(self._read)

    def holders_of(self, role: int) -> set[str]:
        return {address for _, address in self._set("RoleSet", role)}

    def wallets_around(self, member: int, schedule: Schedule) -> set[str]:
        """Any of the member's wallets from the commitment of the interval before to that of this one.

        The gate closed in between, and the logs do not tell on which side of a change of wallet.
        """
        changes = self._set("MemberSet", member)
        if len(wallets := {wallet for _, wallet in changes}) < 2:
            return wallets
        contracts, before = self._contracts, schedule.start - 60 * schedule.minutes
        events = contracts.events_of(
            [before, schedule.start], contracts.first_block(), contracts.node.head().number
        )
        blocks = {event.args["start"]: log.block for log, event in events if event.name == "Committed"}
        since, until = sorted([blocks.get(before, 0), blocks.get(schedule.start, 0)])
        earlier = [wallet for block, wallet in changes if block < since]
        return {*earlier[-1:], *(wallet for block, wallet in changes if since <= block <= until)}

    def _read(self, event: str, subject: int) -> list[tuple[int, str]]:
        """The block and address of each such event. Its topics are the subject and then the address."""
        node, registry = self._contracts.node, self._contracts.registry
        topics = [to_hex(registry.artifact.topic(event)), to_hex(subject.to_bytes(32))]
        logs = node.logs([registry.address], self._contracts.first_block(), node.head().number, topics)
        return [(log.block, to_checksum_address(log.topics[2][-20:])) for log in logs]


class BidsCheck:
    def __init__(self, domain: EIP712Domain, registrations: Registrations) -> None:
        self._domain, self._registrations = domain, registrations
        self._orders = self._signed = self._unsigned = 0

    def check(self, envelope: Envelope, schedule: Schedule, ledger: Ledger) -> Sequence[str]:
        if not is_signed(envelope):
            self._unsigned += not is_void(envelope)
            return []
        try:
            orders = orders_in(envelope)
        except GridsettleError as error:
            return [str(error)]
        self._orders, self._signed = self._orders + len(orders), self._signed + 1

        def present(member: int) -> Collection[str]:
            return [to_checksum_address(ledger.members[member].wallet)] if member in ledger.members else []

        faults = faults_in(orders, envelope, self._domain, present)
        if faults:  # reading the logs again is slow, and seldom needed
            faults = faults_in(
                orders, envelope, self._domain, lambda m: self._registrations.wallets_around(m, schedule)
            )
        if faults:
            return [f"member {member} {fault}" for member, fault in faults]
        if not offers_in(orders, envelope.ids).same_as(envelope.inputs.bids):
            return ["the bids that were cleared are not those that the members signed"]
        return []

    def conclude(self) -> Conclusion:
        orders, intervals = counted(self._orders, "order"), counted(self._signed, "interval")
        checked = (
            f"the bids that were cleared are exactly those that the members signed: {orders} in {intervals}"
        )
        unsigned = f"who made the unsigned bids of {counted(self._unsigned, 'interval')}, as in a batch run"
        return Conclusion((checked,) if self._signed else (), (unsigned,) if self._unsigned else ())
