"""The book of signed orders, and the gate that closes on it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pydantic import TypeAdapter

from gridsettle.units import time_text
from gridsettle_oracle.bids.orders import SignedOrder
from gridsettle_oracle.live.clock import GATE_S, Clock
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.live.refusal import Refusal

SCHEMA = """
CREATE TABLE orders (
    number INTEGER PRIMARY KEY,
    member INTEGER NOT NULL,
    wallet TEXT NOT NULL,  -- a new wallet starts its nonces afresh, so a thief cannot use them up
    nonce INTEGER NOT NULL,
    first INTEGER NOT NULL,  -- its first interval whose gate was still open
    end INTEGER NOT NULL,
    signed TEXT NOT NULL,
    UNIQUE (member, wallet, nonce)
);
CREATE INDEX orders_by_end ON orders (end);
CREATE TABLE proposals (start INTEGER PRIMARY KEY, envelope BLOB NOT NULL);
"""

_CLOSED = "last closed"
_ORDER: TypeAdapter[SignedOrder] = TypeAdapter(SignedOrder)


@dataclass(frozen=True)
class Booked:
    number: int
    wallet: str
    first: int
    order: SignedOrder


def last_closed(database: Database) -> int | None:
    """The last interval whose gate has closed. It is stored, so no gate reopens when a clock steps back."""
    stored = database.fact(_CLOSED)
    return None if stored is None else int(stored)


class Book:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        self._closed = last_closed(database) or 0
        if not self._closed:  # a new market begins with the first interval that is open
            self._closed = (self.next_open() or 0) - clock.step
            database.set_fact(_CLOSED, self._closed)

    def next_open(self, since: int = 0) -> int | None:
        """The first interval, at `since` or later, that still takes orders."""
        return self._clock.first_from(max(since, self._closed + 1, int(self._clock.now()) + GATE_S + 1))

    @property
    def is_over(self) -> bool:
        """Whether a replay's last gate has closed."""
        return self._clock.first_from(self._closed + 1) is None

    def close_due(self, note: Callable[[list[int]], None]) -> None:
        """Close every gate whose time has come, in one transaction with `note` of their intervals."""
        with self._database.together():
            due, start = [], self._clock.first_from(self._closed + 1)
            while start is not None and start - GATE_S <= self._clock.now():
                due.append(start)
                start = self._clock.first_from(start + 1)
            if due:
                note(due)
                self._database.set_fact(_CLOSED, due[-1])
        self._closed = max([self._closed, *due])

    def add(self, order: SignedOrder, wallet: str) -> int:
        """Store the order durably, and return its first open interval."""
        message = order.message
        with self._database.together():
            least = self.next_nonce(message.member, wallet)
            if message.nonce < least:
                raise Refusal("replay", f"nonce {message.nonce} is used up: the next is {least} or higher")
            first = self.next_open(message.start)
            if first is None or first >= message.end:
                upcoming = self.next_open()
                raise Refusal(
                    "late",
                    "the replay has no interval left for this order"
                    if upcoming is None or upcoming < message.end
                    else f"the gate has closed: the first interval still open is {time_text(upcoming)}",
                )
            self._database.run(
                "INSERT INTO orders VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                *(message.member, wallet, message.nonce, first, message.end, order.model_dump_json()),
            )
        return first

    def next_nonce(self, member: int, wallet: str) -> int:
        query = "SELECT max(nonce) FROM orders WHERE member = ? AND wallet = ?"
        return (self._database.value(query, member, wallet) or 0) + 1

    def in_force(self, start: int, wallets: Mapping[int, str]) -> list[SignedOrder]:
        """Each of these members' order, from its present wallet, in an interval whose gate has closed."""
        rows = self._database.run(
            "SELECT member, wallet, signed, max(nonce) FROM orders INDEXED BY orders_by_end "
            "WHERE end > ?1 AND first <= ?1 GROUP BY member, wallet",
            start,
        )
        return [
            _ORDER.validate_json(text) for member, wallet, text, _ in rows if wallets.get(member) == wallet
        ]

    def orders_of(self, member: int, before: int | None, limit: int) -> list[Booked]:
        rows = self._database.run(
            "SELECT number, wallet, first, signed FROM orders "
            "WHERE member = ?1 AND (?2 ISNULL OR number < ?2) ORDER BY number DESC LIMIT ?3",
            *(member, before, limit),
        )
        return [
            Booked(number, wallet, first, _ORDER.validate_json(text)) for number, wallet, first, text in rows
        ]

    def is_replaced(self, booked: Booked, since: int) -> bool:
        """Whether later orders cover all that is left of this one from `since` on."""
        message, reached = booked.order.message, max(booked.first, since)
        for first, end in self._database.run(
            "SELECT first, end FROM orders "
            "WHERE member = ? AND wallet = ? AND nonce > ? AND end > ? ORDER BY first",
            *(message.member, booked.wallet, message.nonce, reached),
        ):
            if first > reached:
                break
            reached = max(reached, end)
        return reached >= message.end

    def proposal(self, start: int) -> bytes | None:
        """The inputs last put to the DSO. It may have signed them, and would then sign no others."""
        return self._database.value("SELECT envelope FROM proposals WHERE start = ?", start)

    def set_proposal(self, start: int, envelope: bytes | None) -> None:
        with self._database.together():
            self._database.run("DELETE FROM proposals")
            if envelope is not None:
                self._database.run("INSERT INTO proposals VALUES (?, ?)", start, envelope)
