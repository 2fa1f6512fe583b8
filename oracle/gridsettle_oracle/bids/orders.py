"""What members sign, and the receipt that the oracle signs in return.

An order is a bid or a cancellation, for the intervals that start in [start, end). Of a member's orders that
reached the oracle before an interval's gate closed, the one with the highest nonce is in force.
"""

import re
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from gridsettle_oracle.bids.typed import (
    Address,
    EIP712Domain,
    Hash,
    Message,
    Signature,
    Solidity,
    Time,
    integer,
)
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.node import to_hex

STANDING = 2**40 - 1
"""The `end` of an order that holds until another replaces it."""
MAX_OFFERS = 64
SLOPE_SCALE = 10**18


def _from_digits(value: object) -> object:
    return int(value) if isinstance(value, str) and re.fullmatch(r"[0-9]{1,39}", value) else value


MemberId = Annotated[int, *integer("uint32", 1), Field(description="The member's id in the registry")]
Nonce = Annotated[int, *integer("uint48"), Field(description="Above that of the wallet's last order")]
Watts = Annotated[int, *integer("int32")]
# Text in JSON, since JavaScript's numbers hold only 53 bits.
Slope = Annotated[int, *integer("uint128"), BeforeValidator(_from_digits), PlainSerializer(str, str, "json")]


class Offer(Message):
    """One asset's power range, at a cost per hour of a/2·P² + b·P + spread·|P|. P > 0 sells."""

    asset: Annotated[str, Solidity("string"), Field(min_length=1, max_length=200)]
    min_w: Watts
    max_w: Watts
    a: Annotated[Slope, Field(description="In 1e-18 of the currency per kWh and kW")]
    b: Annotated[int, *integer("int48"), Field(description="In millionths of the currency per kWh")]
    spread: Annotated[int, *integer("uint48"), Field(description="As b")]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_w > self.max_w:
            raise ValueError("minW is above maxW")
        return self


class _Order(Message):
    member: MemberId
    nonce: Nonce
    start: Time
    end: Time

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.end <= self.start:
            raise ValueError("end must be after start")
        return self

    def covers(self, start: int) -> bool:
        return self.start <= start < self.end


class Bid(_Order):
    """All that a member offers. It replaces the member's earlier orders as a whole, in these intervals."""

    offers: Annotated[tuple[Offer, ...], Solidity("Offer[]"), Field(min_length=1, max_length=MAX_OFFERS)]

    @model_validator(mode="after")
    def _check_assets(self) -> Self:
        if len({offer.asset for offer in self.offers}) < len(self.offers):
            raise ValueError("two offers name the same asset")
        return self


class Cancellation(_Order):
    """The member bids nothing in these intervals, and settles with the supplier."""


class Receipt(Message):
    """The oracle's promise: from `start` on, this order is in force unless the member signs a later one."""

    order: Annotated[Hash, Field(description="The order's EIP-712 digest")]
    wallet: Annotated[
        Address, Field(description="That signed it. Each of a member's wallets has its own nonces")
    ]
    start: Annotated[Time, Field(description="The order's first interval whose gate was still open")]


class Access(Message):
    """Lets its bearer see a member's orders before their gates close."""

    member: MemberId
    expires: Annotated[Time, Field(description="By the wall clock, at most a day ahead")]


class _Signed(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class SignedBid(_Signed):
    message: Bid
    signature: Signature


class SignedCancellation(_Signed):
    message: Cancellation
    signature: Signature


SignedOrder = SignedBid | SignedCancellation


class SignedReceipt(_Signed):
    """Keep this: `gridsettle audit --receipt` takes it as proof."""

    format: Literal[1] = 1
    domain: EIP712Domain
    order: SignedOrder
    message: Receipt
    signature: Signature


def offers_of(order: SignedOrder) -> tuple[Offer, ...]:
    return order.message.offers if isinstance(order, SignedBid) else ()


def sign_order(domain: EIP712Domain, order: Bid | Cancellation, key: Key) -> SignedOrder:
    if isinstance(order, Bid):
        return SignedBid(message=order, signature=domain.sign(order, key))
    return SignedCancellation(message=order, signature=domain.sign(order, key))


def sign_receipt(
    domain: EIP712Domain, order: SignedOrder, wallet: str, start: int, key: Key
) -> SignedReceipt:
    receipt = Receipt(order=to_hex(domain.digest(order.message)), wallet=wallet, start=start)
    return SignedReceipt(domain=domain, order=order, message=receipt, signature=domain.sign(receipt, key))


def access_token(domain: EIP712Domain, access: Access, key: Key) -> str:
    """For the header `Authorization: Bearer TOKEN`."""
    return f"{access.expires}.{domain.sign(access, key)}"
