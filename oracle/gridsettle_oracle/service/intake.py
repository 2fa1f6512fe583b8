"""Taking a member's order: the checks, the book, and then the receipt."""

from gridsettle.model import Kind
from gridsettle.units import MAX_ENERGY_WH, kwh_text, time_text
from gridsettle_oracle.bids.orders import STANDING, Offer, SignedOrder, SignedReceipt, offers_of, sign_receipt
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.directory import Directory
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.live.snapshot import Seat, Snapshot
from gridsettle_oracle.service.book import Book
from gridsettle_oracle.service.throttle import Throttle

ORDER_BURST = 300
"""Enough to bid each five minutes of a day on its own."""
ORDERS_PER_S = 0.2


class Intake:
    def __init__(self, book: Book, directory: Directory, domain: EIP712Domain, key: Key) -> None:
        self._book, self._directory, self._domain, self._key = book, directory, domain, key
        self._throttle = Throttle(ORDER_BURST, ORDERS_PER_S)

    def take(self, order: SignedOrder) -> SignedReceipt:
        member, signer = order.message.member, self._domain.signer(order.message, order.signature)
        snapshot, community = self._directory.last
        if (
            member not in community.index_of
            or not snapshot.is_active(member)
            or snapshot.seats[member].wallet != signer
        ):
            snapshot, community = self._directory.freshest()  # the admin may just have acted
        seat = _seat(snapshot, member, signer)
        if snapshot.holders["oracle"] != self._key.address:
            raise Refusal(
                "unavailable", "this is no longer the market's oracle, so its receipt would be void"
            )
        _check_period(order, community)
        _check_offers(offers_of(order), member, seat, community)
        self._throttle.check(member, f"orders from member {member}")
        first = self._book.add(order, seat.wallet)
        # Only now, so that nobody can use up a member's allowance by sending its old orders again.
        self._throttle.charge(member)
        return sign_receipt(self._domain, order, seat.wallet, first, self._key)


def _seat(snapshot: Snapshot, member: int, signer: str | None) -> Seat:
    seat = snapshot.seats.get(member)
    if seat is None:
        raise Refusal("unknown_member", f"there is no member {member}")
    if signer != seat.wallet:
        raise Refusal(
            "wrong_signer", f"member {member}'s wallet did not sign this, for this chain and contract"
        )
    if seat.status != "active":
        raise Refusal("inactive_member", f"member {member} is {seat.status}")
    return seat


def _check_period(order: SignedOrder, community: Community) -> None:
    message, members, minutes = order.message, community.scenario.members, community.scenario.minutes
    if message.start % (60 * minutes) or (message.end % (60 * minutes) and message.end != STANDING):
        raise Refusal(
            "malformed", f"start and end must be starts of {minutes}-minute intervals, in Unix seconds"
        )
    index = community.index_of.get(message.member)
    if index is None:
        raise Refusal(
            "inactive_member", f"member {message.member} has no row in members.csv yet: ask the admin"
        )
    if index < len(members) and message.end <= members.joins[index]:
        raise Refusal(
            "inactive_member", f"member {message.member} joins at {time_text(members.joins[index])}"
        )
    if index < len(members) and message.start >= members.leaves[index]:
        raise Refusal(
            "inactive_member", f"member {message.member} left at {time_text(members.leaves[index])}"
        )


def _check_offers(offers: tuple[Offer, ...], member: int, seat: Seat, community: Community) -> None:
    limit_w = min(seat.connection_w, MAX_ENERGY_WH)
    power_w = max(sum(offer.max_w for offer in offers), -sum(offer.min_w for offer in offers))
    if power_w > limit_w:
        raise Refusal(
            "oversized", f"{kwh_text(power_w)} kW is beyond the connection of {kwh_text(limit_w)} kW"
        )
    assets = community.assets_of[community.index_of[member]]
    for offer in offers if assets else ():
        if offer.asset not in assets:
            raise Refusal(
                "bad_offer", f'"{offer.asset}" is none of this member\'s assets: {", ".join(assets)}'
            )
        kind = Kind(community.scenario.assets.kind[assets[offer.asset]])
        if kind == Kind.LOAD and offer.max_w > 0:
            raise Refusal("bad_offer", f'"{offer.asset}" is a load, so its power cannot be above 0')
        if kind not in (Kind.LOAD, Kind.BATTERY) and offer.min_w < 0:
            raise Refusal("bad_offer", f'"{offer.asset}" generates, so its power cannot be below 0')
