"""Signed orders as an interval's published inputs carry them, and the bids that follow from them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from gridsettle.errors import GridsettleError
from gridsettle.market.types import Bids
from gridsettle.units import PRICE_SCALE, Floats, Ints
from gridsettle_oracle.bids.orders import SLOPE_SCALE, Offer, SignedOrder, offers_of
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.settling.envelope import Envelope

_ORDERS = TypeAdapter(list[SignedOrder])


@dataclass(frozen=True)
class Offers:
    """The part of `Bids` that members sign."""

    name: tuple[str, ...]
    member: Ints
    min_kw: Floats
    max_kw: Floats
    a: Floats
    b: Floats
    spread: Floats

    def same_as(self, bids: Bids) -> bool:
        return all(np.array_equal(value, getattr(bids, name)) for name, value in vars(self).items())


def attachments_for(orders: Sequence[SignedOrder]) -> Mapping[str, Any]:
    return {"orders": _ORDERS.dump_python(sorted(orders, key=lambda o: o.message.member), mode="json")}


def is_void(envelope: Envelope) -> bool:
    """Whether these are the inputs of an empty schedule, in which nobody's bid counts."""
    bids = envelope.inputs.bids
    return not (is_signed(envelope) or bids.min_kw.any() or bids.max_kw.any())


def is_signed(envelope: Envelope) -> bool:
    """False for a batch run, whose bids come from its scenario."""
    return "orders" in envelope.attachments


def orders_in(envelope: Envelope) -> list[SignedOrder]:
    try:
        return _ORDERS.validate_python(envelope.attachments.get("orders", []))
    except ValidationError as error:
        raise GridsettleError(f"the published orders cannot be read: {error.errors()[0]['msg']}") from error


def faults_in(
    orders: Sequence[SignedOrder],
    envelope: Envelope,
    domain: EIP712Domain,
    wallets_of: Callable[[int], Collection[str]],
) -> list[tuple[int, str]]:
    """Each member whose order may not stand in this interval, with the reason."""
    faults, seen = [], set()
    taking_part = set(envelope.ids[envelope.inputs.active].tolist())
    for order in orders:
        member = order.message.member
        if member in seen:
            faults.append((member, "has two orders"))
        elif member not in taking_part:
            faults.append((member, "has an order, but takes no part in the interval"))
        elif not order.message.covers(envelope.inputs.start):
            faults.append((member, "signed its order for other intervals"))
        elif domain.signer(order.message, order.signature) not in wallets_of(member):
            faults.append((member, "did not sign its order"))
        seen.add(member)
    return faults


def offers_in(orders: Sequence[SignedOrder], ids: Ints) -> Offers:
    """By member and then by asset, so the order in which a member lists them changes nothing."""
    index_of = {member: index for index, member in enumerate(ids.tolist())}
    owned = [(index_of[order.message.member], offer) for order in orders for offer in offers_of(order)]
    owned.sort(key=lambda pair: (pair[0], pair[1].asset))

    def column(name: str, scale: int) -> Floats:
        return np.array([getattr(offer, name) / scale for _, offer in owned], dtype=float)

    return Offers(
        name=tuple(offer.asset for _, offer in owned),
        member=np.array([index for index, _ in owned], dtype=np.int64),
        min_kw=column("min_w", 1000),
        max_kw=column("max_w", 1000),
        a=column("a", SLOPE_SCALE),
        b=column("b", PRICE_SCALE),
        spread=column("spread", PRICE_SCALE),
    )


def offer_for(bids: Bids, index: int) -> Offer:
    """One of `bids`, to the nearest watt and millionth."""
    return Offer(
        asset=bids.name[index],
        min_w=round(bids.min_kw[index] * 1000),
        max_w=round(bids.max_kw[index] * 1000),
        a=round(float(bids.a[index]) * SLOPE_SCALE),
        b=round(bids.b[index] * PRICE_SCALE),
        spread=round(bids.spread[index] * PRICE_SCALE),
    )
