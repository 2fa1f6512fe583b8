"""Signing an order, handing it to the oracle, and keeping the receipt.

The chain and contract that are signed for come from the node. What only the oracle can say, which is the
next gate, the next nonce and the receipt, is checked against the clock and the signatures.
"""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from gridsettle.errors import GridsettleError
from gridsettle.files.wording import quoted
from gridsettle.outputs.kit.sheets import replacing
from gridsettle.units import time_text
from gridsettle_oracle.bids.orders import (
    STANDING,
    Access,
    Bid,
    Cancellation,
    Offer,
    SignedOrder,
    SignedReceipt,
    access_token,
    sign_order,
)
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.node import to_hex
from gridsettle_oracle.service import models
from gridsettle_oracle.wallet.oracle import Oracle, OracleRefused

_STEPS_S = (300, 900, 1800, 3600)
_GATE_S = 900  # the longest before an interval that its gate may close, with room for a slow clock
_ACCESS_S = 900
_LAST_TIME = 253_402_300_799  # the end of the year 9999


@dataclass(frozen=True)
class Span:
    """With no start, from the next open interval. With no end, for one interval."""

    start: int | None
    end: int | None


def read_time(text: str | None, flag: str) -> int | None:
    """It must have an offset: only the oracle could say what the market's time zone is."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo is not None and not moment.microsecond and 0 <= moment.timestamp() < _LAST_TIME:
            return int(moment.timestamp())
    except ValueError:
        pass
    raise GridsettleError(f"{flag} {quoted(text)} is not a time with an offset, like 2025-06-01T12:00+02:00")


def span_text(start: int, end: int) -> str:
    since = f"from {time_text(min(start, _LAST_TIME))}"
    return f"{since} until it is replaced" if end > _LAST_TIME else f"{since} to {time_text(end)}"


@dataclass(frozen=True)
class Bidder:
    contracts: Contracts
    oracle: Oracle
    member: int
    key: Key

    @property
    def domain(self) -> EIP712Domain:
        return EIP712Domain.of(self.contracts.domain)

    def place(self, offers: tuple[Offer, ...], span: Span, folder: Path) -> tuple[SignedReceipt, Path]:
        """With no offers, it cancels. The receipt is saved in `folder`."""
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()  # a receipt that could not be saved would be lost
        nonce, (start, end) = self._next_nonce(), self._times(span)
        message = (
            Bid(member=self.member, nonce=nonce, start=start, end=end, offers=offers)
            if offers
            else Cancellation(member=self.member, nonce=nonce, start=start, end=end)
        )
        order = sign_order(self.domain, message, self.key)
        try:
            receipt = self.oracle.post(order)
            self._check(receipt, order)
        except OracleRefused:
            raise
        except GridsettleError as error:
            raise GridsettleError(
                f"{error}. The order was sent and may be in force: `gridsettle wallet bids` shows it"
            ) from None
        return receipt, self._save(receipt, folder)

    def open_orders(self) -> Iterator[SignedReceipt]:
        """Those that are still in force in an interval with an open gate, newest first."""
        before = None
        while True:
            page = self._orders(before, 1000)
            for order in page.orders:
                if order.state == "open" and order.receipt is not None:
                    self._check_own(order.receipt.order)
                    yield order.receipt
            if (before := page.before) is None:
                return

    def _save(self, receipt: SignedReceipt, folder: Path) -> Path:
        path = folder / f"receipt-{self.member}-{receipt.order.message.nonce}.json"
        with replacing(path) as file:
            file.write(f"{receipt.model_dump_json(indent=2)}\n".encode())
        return path

    def _orders(self, before: int | None, limit: int) -> models.Orders:
        access = Access(member=self.member, expires=int(time.time()) + _ACCESS_S)
        token = access_token(self.domain, access, self.key)
        path = f"/v1/members/{self.member}/bids"
        return self.oracle.get(models.Orders, path, token, before=before, limit=limit)

    def _next_nonce(self) -> int:
        """The time in ms, so that an oracle cannot choose nonces by which an old order outranks a new one.

        A higher one is taken from it only if it shows the order of ours that comes just before.
        """
        now_ms = time.time_ns() // 10**6
        claimed = self.oracle.get(models.MemberDetail, f"/v1/members/{self.member}").next_nonce
        if claimed <= now_ms:
            return now_ms
        if claimed >= 2**48:
            raise GridsettleError("this wallet's nonces are used up: ask the admin for a change of address")
        for order in self._orders(None, 1).orders:
            if order.receipt is not None and order.receipt.order.message.nonce == claimed - 1:
                self._check_own(order.receipt.order)
                return claimed
        raise GridsettleError(f"the oracle asks for nonce {claimed}, but shows no order of yours before it")

    def _times(self, span: Span) -> tuple[int, int]:
        step = 60 * self.oracle.get(models.Config, "/v1/config").interval_minutes
        if step not in _STEPS_S:
            raise GridsettleError(f"the oracle says that an interval lasts {step} s, which none does")
        start = self._next_start(step) if span.start is None else span.start
        end = start + step if span.end is None else span.end
        if start % step or (end % step and end != STANDING):
            raise GridsettleError(f"--start and --end must be starts of {step // 60}-minute intervals")
        if end <= start:
            raise GridsettleError(f"--end must be after the start, {time_text(start)}")
        return start, end

    def _next_start(self, step: int) -> int:
        start = self.oracle.get(models.Market, "/v1/market").next_start
        if start is None:
            raise GridsettleError("the replay is over, and has no interval left to bid for")
        is_replay = self.contracts.node.is_development and 0 <= start < _LAST_TIME
        if not is_replay and not 0 < start - time.time() <= step + _GATE_S:
            raise GridsettleError("the oracle's clock and this machine's disagree. Give --start yourself")
        return start

    def _check(self, receipt: SignedReceipt, order: SignedOrder) -> None:
        promise, domain = receipt.message, self.domain
        if domain.signer(promise, receipt.signature) != self.contracts.holders()["oracle"]:
            raise GridsettleError("the receipt is not signed by the oracle that the contract names")
        ours = (domain, order, to_hex(domain.digest(order.message)), self.key.address)
        if (receipt.domain, receipt.order, promise.order, promise.wallet) != ours:
            raise GridsettleError("the receipt is not for the order that was signed")
        if not order.message.covers(promise.start):
            raise GridsettleError("the receipt promises none of the order's intervals")

    def _check_own(self, order: SignedOrder) -> None:
        if self.domain.signer(order.message, order.signature) != self.key.address:
            raise GridsettleError("the oracle shows an order that this key did not sign")
