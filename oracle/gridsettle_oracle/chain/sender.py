"""Signing transactions here and seeing them mined, whatever the pool does to them.

Every replacement keeps its nonce, so a call is mined at most once. A caller that reads `Sender.nonce()`,
then the chain's state, and then sends with that nonce, knows that none of its own earlier transactions
changed that state in between: this is what makes a restart safe for calls that could be mined twice.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.gas import TRANSACTION_CAP
from gridsettle_oracle.chain.keys import Key, refuse_well_known
from gridsettle_oracle.chain.node import Block, ChainMoved, Log, Node, RpcError, raising, to_hex, to_log
from gridsettle_oracle.chain.reverts import Reverted, refusal
from gridsettle_oracle.devnet.faucet import top_up

_CHECK_S = 1.0  # between looks at a transaction that is not mined yet
_STUCK_S = 45.0  # before one that the pool holds at a fair price is offered again for more
_RECEIPT_S = 2.0  # a node may count a nonce a moment before it serves the receipt
_MAX_FEE_FACTOR = 10  # of the going fee, so that a halted chain cannot drain the key
_TOO_CHEAP = ("underpriced", "base fee", "basefee", "fee too low", "price too low", "price below")
_HARMLESS = ("already known", "already imported", "known transaction", "nonce")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Call:
    to: str | None  # None creates a contract
    data: bytes
    purpose: str  # completes "cannot …" in a refusal
    gas: int | None = None  # None asks the node, which works only if the calls before it do not matter


@dataclass(frozen=True)
class Receipt:
    transaction: str
    block: Block
    gas_used: int
    logs: tuple[Log, ...]


@dataclass(frozen=True)
class _Fees:
    most: int  # wei for each gas
    tip: int | None  # None on a chain without EIP-1559

    def raised(self, going: "_Fees") -> "_Fees | None":
        """Enough more for a pool to take the replacement, or None beyond the ceiling."""
        most = max(self.most * 5 // 4 + 1, going.most)
        if most > _MAX_FEE_FACTOR * going.most:
            return None
        return _Fees(
            most, None if self.tip is None else min(most, max(self.tip * 5 // 4 + 1, going.tip or 0))
        )


@dataclass
class _Pending:
    call: Call
    nonce: int
    gas: int
    fees: _Fees
    hashes: list[str] = field(default_factory=list)  # any one of them may be the one that is mined


class Sender:
    """Sends for one key. Use it from one thread at a time."""

    def __init__(self, node: Node, key: Key) -> None:
        from eth_account import Account

        refuse_well_known(node, key.address)
        self.node, self.address = node, key.address
        self._account = Account.from_key(key.secret)

    def nonce(self) -> int:
        return self.node.nonce(self.address)

    def send(self, call: Call, nonce: int | None = None) -> Receipt:
        return self.send_all([call], nonce)[0]

    def send_all(self, calls: Sequence[Call], nonce: int | None = None) -> list[Receipt]:
        """Have `calls` mined in order, from `nonce` on.

        Raises `Reverted` for the first that the contract refuses, and `ChainMoved` when blocks are lost or
        another transaction takes one of the nonces. Some of the calls may have been mined by then.
        """
        first = self.nonce() if nonce is None else nonce
        fees = self._going_fees()
        pending = [
            _Pending(call, first + i, call.gas or self._estimate(call), fees) for i, call in enumerate(calls)
        ]
        # Anvil mines at once, and each block costs it a hash of its whole state. If the first comes last, the
        # others wait behind the gap and share its block. Ganache would never answer for one that waits.
        held_back = 1 if len(pending) > 1 and self.node.is_anvil else 0
        self._broadcast(pending[held_back:])
        self._broadcast(pending[:held_back])
        self._await_mining(pending)
        found = self._receipts(pending)
        for sent, receipt in zip(pending, found, strict=True):
            if not int(receipt["status"], 16):
                self.rehearse(sent.call)  # a receipt gives no reason
                raise Reverted(f"cannot {sent.call.purpose}: transaction {receipt['transactionHash']} failed")
        return [to_receipt(receipt) for receipt in found]

    def rehearse(self, call: Call) -> None:
        """Raise `Reverted` if the contract would refuse `call` now. Nothing is sent."""
        try:
            self.node.call(
                "eth_call", self._request(call) | {"gas": hex(call.gas or TRANSACTION_CAP)}, "latest"
            )
        except RpcError as error:
            raise refusal(call.purpose, error) from None

    def _going_fees(self) -> _Fees:
        base_fee = self.node.head().base_fee
        price, tip = self.node.batch([("eth_gasPrice", ()), ("eth_maxPriorityFeePerGas", ())])
        price = int(raising(price), 16)
        if base_fee is None:
            return _Fees(price, None)
        tip = max(price - base_fee, 0) if isinstance(tip, RpcError) else int(tip, 16)
        return _Fees(max(2 * base_fee + tip, price), tip)

    def _request(self, call: Call) -> dict[str, str]:
        return {"from": self.address, "data": to_hex(call.data)} | ({"to": call.to} if call.to else {})

    def _estimate(self, call: Call) -> int:
        try:
            return min(
                int(self.node.call("eth_estimateGas", self._request(call)), 16) * 5 // 4, TRANSACTION_CAP
            )
        except RpcError as error:
            raise refusal(call.purpose, error) from None

    def _sign(self, sent: _Pending) -> str:
        fields: dict[str, Any] = {"chainId": self.node.chain_id, "nonce": sent.nonce, "gas": sent.gas}
        fields |= {"data": sent.call.data, "to": sent.call.to or b""}
        if sent.fees.tip is None:
            fields["gasPrice"] = sent.fees.most
        else:
            fields |= {"maxFeePerGas": sent.fees.most, "maxPriorityFeePerGas": sent.fees.tip}
        signed = self._account.sign_transaction(fields)
        if to_hex(bytes(signed.hash)) not in sent.hashes:
            sent.hashes.append(to_hex(bytes(signed.hash)))
        return to_hex(bytes(signed.raw_transaction))

    def _broadcast(self, pending: Sequence[_Pending]) -> None:
        if pending and self.node.is_development:
            top_up(self.node, self.address, sum(sent.gas * sent.fees.most for sent in pending))
        while pending:
            outcomes = self.node.batch([("eth_sendRawTransaction", [self._sign(sent)]) for sent in pending])
            refused = [pair for pair in zip(pending, outcomes, strict=True) if isinstance(pair[1], RpcError)]
            pending = self._outbid([sent for sent, error in refused if self._is_too_cheap(sent, error)])

    def _is_too_cheap(self, sent: _Pending, error: RpcError) -> bool:
        cause = error.cause.lower()
        if any(words in cause for words in _TOO_CHEAP):
            return True
        if any(words in cause for words in _HARMLESS):
            return False
        if "insufficient funds" in cause or "balance" in cause:
            raise GridsettleError(f"cannot {sent.call.purpose}: {self.address} has too little ether for gas")
        raise refusal(sent.call.purpose, error)

    def _outbid(self, pending: Sequence[_Pending]) -> list[_Pending]:
        """Raise the fees of those that are not at the ceiling yet, and return them."""
        raised = []
        if pending:
            going = self._going_fees()
            for sent in pending:
                if fees := sent.fees.raised(going):
                    sent.fees = fees
                    raised.append(sent)
        return raised

    def _await_mining(self, pending: Sequence[_Pending]) -> None:
        mined, pause_s = 0, 0.002
        progressed = checked = offered = time.monotonic()
        while (count := self.nonce() - (pending[0].nonce if pending else 0)) < len(pending):
            now = time.monotonic()
            if count < mined:
                raise ChainMoved(f"the chain lost blocks while trying to {pending[0].call.purpose}")
            if count > mined:
                mined, progressed, checked, offered = count, now, now, now
            elif now - checked > _CHECK_S:
                checked = now
                if self._revive(pending[mined:], stuck=now - offered > _STUCK_S):
                    offered = now
                if now - progressed > max(self.node.patience_s, 2 * _STUCK_S):
                    raise GridsettleError(
                        f"cannot {pending[mined].call.purpose}: the node has not mined "
                        f"{pending[mined].hashes[-1]} in {now - progressed:.0f} s. It may yet be mined"
                    )
            time.sleep(pause_s)
            pause_s = min(1.3 * pause_s, 0.25)

    def _revive(self, waiting: Sequence[_Pending], stuck: bool) -> bool:
        """Offer the waiting transactions again if the next one is dropped, underpriced or stuck."""
        known = self.node.call("eth_getTransactionByHash", waiting[0].hashes[-1])
        underpriced = waiting[0].fees.most < (self.node.head().base_fee or 0)
        if known is not None and not underpriced and not stuck:
            return False
        state = "dropped" if known is None else "underpriced"
        log.info("A transaction to %s was %s, and is sent again", waiting[0].call.purpose, state)
        if underpriced or stuck:
            self._outbid(waiting)
        self._broadcast(waiting)
        return True

    def _receipts(self, pending: Sequence[_Pending]) -> list[Any]:
        deadline = time.monotonic() + _RECEIPT_S
        while True:
            owners = [(sent.nonce, hash_) for sent in pending for hash_ in sent.hashes]
            answers = self.node.batch([("eth_getTransactionReceipt", [hash_]) for _, hash_ in owners])
            found = {
                nonce: got for (nonce, _), got in zip(owners, answers, strict=True) if isinstance(got, dict)
            }
            missing = [sent for sent in pending if sent.nonce not in found]
            if not missing:
                return [found[sent.nonce] for sent in pending]
            if time.monotonic() > deadline:
                raise ChainMoved(
                    f"cannot {missing[0].call.purpose}: another transaction of its key took its place"
                )
            time.sleep(0.05)


def to_receipt(found: Any) -> Receipt:
    block = Block(int(found["blockNumber"], 16), found["blockHash"])
    return Receipt(
        found["transactionHash"], block, int(found["gasUsed"], 16), tuple(map(to_log, found["logs"]))
    )
