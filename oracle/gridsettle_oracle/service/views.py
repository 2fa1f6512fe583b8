"""What the API and the pages show. Every method blocks, and may be called from any thread."""

import re
import time
from dataclasses import dataclass

from gridsettle.grid.network import Flow, Network
from gridsettle.model import Kind
from gridsettle.units import decimal_text, kwh_text, time_text
from gridsettle_oracle.bids.orders import (
    STANDING,
    Access,
    Bid,
    Cancellation,
    Receipt,
    SignedBid,
    sign_receipt,
)
from gridsettle_oracle.bids.typed import EIP712Domain, types_of
from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.node import to_hex
from gridsettle_oracle.live.clock import GATE_S
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.live.snapshot import Seat, Snapshot
from gridsettle_oracle.service import models
from gridsettle_oracle.service.book import Booked
from gridsettle_oracle.service.loop import Loop
from gridsettle_oracle.service.records import Stage
from gridsettle_oracle.service.summaries import trades_of, transactions_of
from gridsettle_oracle.settling.envelope import Envelope
from gridsettle_oracle.settling.settler import Recorded, recorded

_ACCESS_S = 86_400 + 600  # a day, and room for a browser's clock to be ahead
_NRG_PLACES = 18


@dataclass(frozen=True)
class Views:
    _loop: Loop
    _domain: EIP712Domain
    _key: Key

    def config(self) -> models.Config:
        """The market, its contracts, and the typed data that members sign."""
        scenario, contracts = self._loop.directory.last[1].scenario, self._loop.directory.contracts
        return models.Config(
            name=scenario.name,
            currency=scenario.currency,
            timezone=scenario.timezone,
            interval_minutes=scenario.minutes,
            gate_seconds=GATE_S,
            credit=scenario.credit,
            chain_id=contracts.domain.chain_id,
            contract=contracts.settlement.address,
            registry=contracts.registry.address,
            token=contracts.token.address,
            oracle=self._key.address,
            rpc_url=contracts.node.name if contracts.node.is_development else None,
            domain=self._domain,
            types={
                kind.__name__: types_of(EIP712Domain) | types_of(kind)
                for kind in (Bid, Cancellation, Receipt, Access)
            },
        )

    def market(self) -> models.Market:
        """The market now, and the next gate."""
        loop = self._loop
        now, upcoming = int(loop.clock.now()), loop.book.next_open()
        return models.Market(
            now=now,
            speed=loop.clock.speed,
            next_start=upcoming,
            next_gate=upcoming and upcoming - GATE_S,
            paused=loop.directory.last[0].paused,
            current=next(iter(loop.records.summaries(now + 1, 1)), None),
            upcoming=next((each for each in loop.records.summaries(STANDING, 1) if each.start > now), None),
            last_settled=next(iter(loop.records.summaries(STANDING, 1, Stage.SETTLED)), None),
        )

    def health(self) -> models.Health:
        loop = self._loop
        now, closed, committed = int(loop.clock.now()), *map(loop.records.at, (Stage.CLOSED, Stage.COMMITTED))
        problems = [problem for problem in (loop.problem, loop.directory.roster.problem) if problem]
        return models.Health(
            ok=not problems,
            problems=problems,
            now=now,
            unscheduled=len(closed),
            unsettled=sum(start + loop.clock.step <= now for start in closed + committed),
            finished=loop.book.is_over and not loop.records.has_work,
        )

    def intervals(self, before: int | None, limit: int) -> models.Intervals:
        found = self._loop.records.summaries(STANDING if before is None else before, limit + 1)
        return models.Intervals(
            intervals=found[:limit], before=found[limit - 1].start if found[limit:] else None
        )

    def interval(self, start: int) -> models.IntervalDetail:
        summary, interval = self._on_chain(start)
        envelope = Envelope.decode(self._loop.settler.journal.envelope(interval.schedule))
        schedule, inputs = interval.packed.schedule, envelope.inputs
        members = zip(envelope.ids.tolist(), inputs.members, inputs.active.tolist(), strict=True)
        return models.IntervalDetail(
            **dict(summary),
            inputs_hash=to_hex(schedule.inputs_hash),
            names={member: name for member, name, active in members if active},
            trades=trades_of(schedule.trades, schedule.member),
            reserve=trades_of(schedule.reserve, schedule.member),
            lines=self._loop.records.lines_in(start),
            transactions=transactions_of(interval),
        )

    def inputs(self, start: int) -> bytes:
        """From the moment that the schedule may be on chain, so that an auditor never finds them missing."""
        interval = recorded(self._loop.settler.journal, start)
        if interval is None:
            raise _no_schedule(start)
        return self._loop.settler.journal.envelope(interval.schedule)

    def flow(self, start: int) -> tuple[Network, Flow] | None:
        return self._loop.planner.flows.get(start)

    def transaction(self, hash: str) -> models.Transaction:
        contracts = self._loop.directory.contracts
        is_hash = re.fullmatch(r"0x[0-9a-fA-F]{64}", hash)
        receipt = contracts.node.call("eth_getTransactionReceipt", hash) if is_hash else None
        for entry in receipt["logs"] if receipt else ():
            start = int(entry["topics"][1], 16) if len(entry["topics"]) > 1 else STANDING
            interval = recorded(self._loop.settler.journal, start) if start < STANDING else None
            for found in transactions_of(interval) if interval else ():
                if found.hash == hash.lower():
                    return found
        raise Refusal("not_found", "no interval was committed or settled by this transaction")

    def members(self, after: int | None, limit: int) -> models.Members:
        snapshot, community = self._loop.directory.freshest()
        ids = [member for member in snapshot.seats if member > (after or 0)]
        found = [_member(member, snapshot.seats[member], community) for member in ids[:limit]]
        return models.Members(members=found, after=ids[limit - 1] if ids[limit:] else None)

    def member(self, key: int | str) -> models.MemberDetail:
        """By id or by address."""
        snapshot, community = self._loop.directory.fresh()
        member, contracts = _id_of(key, snapshot), self._loop.directory.contracts
        seat, at = snapshot.seats[member], snapshot.block.number
        return models.MemberDetail(
            **dict(_member(member, seat, community)),
            balance=decimal_text(contracts.balances([seat.wallet], at)[0], _NRG_PLACES),
            account=decimal_text(contracts.accounts([member], at)[0].balance, _NRG_PLACES),
            withdrawable=decimal_text(
                contracts.settlement.view("withdrawable", member, block=at), _NRG_PLACES
            ),
            barred=seat.barred,
            next_nonce=self._loop.book.next_nonce(member, seat.wallet),
        )

    def orders(self, member: int, before: int | None, limit: int, token: str | None = None) -> models.Orders:
        snapshot, _ = self._loop.directory.freshest()
        wallet = snapshot.seats[_id_of(member, snapshot)].wallet
        if token:
            self._check_access(member, wallet, token)
        found, upcoming = self._loop.book.orders_of(member, before, limit + 1), self._loop.book.next_open()
        orders = [self._order(booked, wallet, upcoming or STANDING, bool(token)) for booked in found[:limit]]
        return models.Orders(orders=orders, before=found[limit - 1].number if found[limit:] else None)

    def statement(self, member: int, since: int | None, before: int | None, limit: int) -> models.Statement:
        _id_of(member, self._loop.directory.freshest()[0])
        end = STANDING if before is None else before
        lines, totals = self._loop.records.lines_of(member, since or 0, end, limit + 1)
        following = lines[limit - 1].start if lines[limit:] else None
        return models.Statement(member=member, totals=totals, lines=lines[:limit], before=following)

    def _on_chain(self, start: int) -> tuple[models.Interval, Recorded]:
        if 0 <= start < STANDING:
            found, interval = (
                self._loop.records.summaries(start + 1, 1),
                recorded(self._loop.settler.journal, start),
            )
            if found and found[0].start == start and interval:
                return found[0], interval
        raise _no_schedule(start)

    def _order(self, booked: Booked, wallet: str, upcoming: int, is_own: bool) -> models.Order:
        order, shown = booked.order, is_own or booked.first < upcoming
        replaced = booked.wallet != wallet or self._loop.book.is_replaced(booked, upcoming)
        return models.Order(
            nonce=order.message.nonce,
            kind="bid" if isinstance(order, SignedBid) else "cancellation",
            start=booked.first,
            end=order.message.end,
            state="closed" if order.message.end <= upcoming else "replaced" if replaced else "open",
            receipt=sign_receipt(self._domain, order, booked.wallet, booked.first, self._key)
            if shown
            else None,
        )

    def _check_access(self, member: int, wallet: str, token: str) -> None:
        parts = re.fullmatch(r"([0-9]{1,12})\.(0x[0-9a-fA-F]{130})", token)
        if parts is None:
            raise Refusal("malformed", "the access token must be EXPIRES.SIGNATURE")
        if not time.time() <= int(parts[1]) <= time.time() + _ACCESS_S:
            raise Refusal("wrong_signer", "the access token has expired, or lasts longer than a day")
        if self._domain.signer(Access(member=member, expires=int(parts[1])), parts[2]) != wallet:
            raise Refusal("wrong_signer", f"member {member}'s wallet did not sign the access token")


def _id_of(key: int | str, snapshot: Snapshot) -> int:
    text = str(key).lower()
    if re.fullmatch(r"[0-9]{1,10}", text):
        found = [int(text)] if int(text) in snapshot.seats else []
    elif re.fullmatch(r"0x[0-9a-f]{40}", text):
        found = [member for member, seat in snapshot.seats.items() if seat.wallet.lower() == text]
    else:
        raise Refusal("malformed", "a member is named by its id or its address")
    if not found:
        raise Refusal("unknown_member", f"there is no member {key}")
    return found[-1]


def _member(member: int, seat: Seat, community: Community) -> models.Member:
    index, kinds = community.index_of.get(member), community.scenario.assets.kind
    assets = {} if index is None else community.assets_of[index]
    return models.Member.model_validate(
        {
            "id": member,
            "name": f"#{member}" if index is None else community.names[index],
            "address": seat.wallet,
            "status": seat.status,
            "connection_kw": None
            if seat.connection_w == NO_CONNECTION_LIMIT
            else kwh_text(seat.connection_w),
            "credit_limit": None
            if seat.credit_limit == NO_CREDIT_LIMIT
            else decimal_text(seat.credit_limit, _NRG_PLACES),
            "assets": [{"name": name, "kind": Kind(kinds[at]).name.lower()} for name, at in assets.items()],
        }
    )


def _no_schedule(start: int) -> Refusal:
    return Refusal(
        "not_found", f"no schedule is on chain for {time_text(start) if 0 <= start < 2**37 else start}"
    )
