"""A member's receipt, against the orders that the oracle went on to publish."""

import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from eth_utils.address import to_checksum_address
from pydantic import ValidationError

from gridsettle.errors import GridsettleError, InputError
from gridsettle.files.encoding import read_text
from gridsettle.files.limits import check_size
from gridsettle.settlement import Schedule
from gridsettle_oracle.audit.bids import Registrations
from gridsettle_oracle.audit.inputs import Conclusion
from gridsettle_oracle.audit.ledger import Ledger
from gridsettle_oracle.audit.verdict import counted
from gridsettle_oracle.bids.evidence import is_void, orders_in
from gridsettle_oracle.bids.orders import SignedReceipt
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.artifacts import ROLES
from gridsettle_oracle.chain.node import to_hex
from gridsettle_oracle.settling.envelope import Envelope

_MAX_BYTES = 2**20
_HONOURED, _REPLACED, _LEFT_OUT = "was in force", "gave way to a later order of the member's", "was left out"


def read_receipt(path: Path, domain: EIP712Domain, registrations: Registrations) -> SignedReceipt:
    """Refuses one that proves nothing, so that a forgery is never reported as the oracle's fault."""
    check_size(path, _MAX_BYTES)
    try:
        document = json.loads(read_text(path))
        if document["format"] > 1:
            raise InputError(path, f"has format {document['format']}, and this release reads 1. Upgrade it")
        receipt = SignedReceipt.model_validate(document)
    except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(path, "is not a receipt as the oracle gives them") from None
    if receipt.domain.struct_hash() != domain.struct_hash():
        other = f"{receipt.domain.verifying_contract} on chain {receipt.domain.chain_id}"
        raise InputError(path, f"is for another market: the contract {other}")
    if receipt.message.order != to_hex(domain.digest(receipt.order.message)):
        raise InputError(path, "its order is not the one that the receipt was given for")
    if domain.signer(receipt.message, receipt.signature) not in registrations.holders_of(
        ROLES.index("oracle")
    ):
        raise InputError(path, "is not signed by this market's oracle")
    order = receipt.order.message
    if domain.signer(order, receipt.order.signature) != to_checksum_address(receipt.message.wallet):
        raise InputError(path, "its order is not signed by the wallet that the receipt names")
    return receipt


class ReceiptCheck:
    """In each interval that a receipt covers, its order or a later one of the member's must be published."""

    def __init__(
        self, name: str, receipt: SignedReceipt, domain: EIP712Domain, registrations: Registrations
    ) -> None:
        self._name, self._domain, self._registrations = name, domain, registrations
        self._order, self._start = receipt.order.message, receipt.message.start
        self._wallet = domain.signer(receipt.order.message, receipt.order.signature)
        self._oracle = domain.signer(receipt.message, receipt.signature)
        self._outcomes: Counter[str] = Counter()

    def check(self, envelope: Envelope, schedule: Schedule, ledger: Ledger) -> Sequence[str]:
        if schedule.start < self._start or not self._order.covers(schedule.start):
            return []
        outcome = self._published(envelope) or self._excuse(envelope, schedule, ledger) or _LEFT_OUT
        self._outcomes[outcome] += 1
        if outcome != _LEFT_OUT:
            return []
        order = f"member {self._order.member}'s order with nonce {self._order.nonce}"
        return [f"{order} was left out, though the oracle gave the receipt {self._name} for it"]

    def conclude(self) -> Conclusion:
        told = {
            outcome: f"the order of {self._name} {outcome}, in {counted(count, 'interval')}"
            for outcome, count in self._outcomes.items()
        }
        checked = tuple(told.pop(outcome) for outcome in (_HONOURED, _REPLACED, _LEFT_OUT) if outcome in told)
        none = f"{self._name}: none of the intervals audited so far is one that it covers"
        return Conclusion(checked, tuple(told.values()) if self._outcomes else (none,))

    def _published(self, envelope: Envelope) -> str | None:
        with suppress(GridsettleError):
            for order in orders_in(envelope):
                found = order.message
                if found == self._order:
                    return _HONOURED
                later = found.member == self._order.member and found.nonce > self._order.nonce
                if later and found.covers(envelope.inputs.start):
                    return _REPLACED if self._domain.signer(found, order.signature) == self._wallet else None
        return None

    def _excuse(self, envelope: Envelope, schedule: Schedule, ledger: Ledger) -> str | None:
        member = self._order.member
        if is_void(envelope):
            return "could not count, as the DSO signed an empty schedule"
        if member not in schedule.member:
            return "could not count, as the member took no part"
        if to_checksum_address(ledger.holders["oracle"]) != self._oracle:
            return "is vouched for by a key that was not the oracle's then"
        is_present = to_checksum_address(ledger.members[member].wallet) == self._wallet
        if not is_present or self._registrations.wallets_around(member, schedule) != {self._wallet}:
            return "was signed by a wallet that the member did not have then"
        return None
