"""What is committed and metered for one interval, and the exact bills that follow.

This is the arithmetic of the settlement contract. The audit runs it on the chain's logs and expects the
same integers. No result depends on the order of members, trades or contracts.
"""

from dataclasses import dataclass, field

import numpy as np

from gridsettle.reward import reward_rate
from gridsettle.units import Bools, Ints, Money, sum_by


def _none() -> Ints:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class Trades:
    """Energy trades, or reserve contracts with their capacity price. Parties are rows of the schedule."""

    seller: Ints = field(default_factory=_none)
    buyer: Ints = field(default_factory=_none)
    energy_wh: Ints = field(default_factory=_none)  # positive
    price: Ints = field(default_factory=_none)

    def __len__(self) -> int:
        return len(self.seller)

    @property
    def value(self) -> Money:
        return self.energy_wh.astype(object) * self.price.astype(object)


@dataclass(frozen=True)
class Redispatch:
    """The last `energy_wh` of a member's scheduled energy, which a limit forced on it at a loss.

    At most one entry for each member. The DSO pays `price` on as much of it as the meter shows.
    """

    member: Ints = field(default_factory=_none)  # a row of the schedule
    energy_wh: Ints = field(default_factory=_none)  # positive when forced to deliver more, never 0
    price: Ints = field(default_factory=_none)  # positive

    def __len__(self) -> int:
        return len(self.member)


@dataclass(frozen=True)
class Schedule:
    """Everything that is fixed before delivery. It has one row for each member that takes part."""

    start: int  # Unix seconds
    minutes: int
    import_price: int
    export_price: int
    grid_fee: int
    q: int  # never negative
    a: tuple[int, ...]  # for each area, in 1e-18 kWh²
    member: Ints  # rising: an index into the scenario's members, or an id on chain
    area: Ints
    scheduled_wh: Ints  # net position, local trades and supplier together; positive sells
    trades: Trades = field(default_factory=Trades)
    reserve: Trades = field(default_factory=Trades)
    redispatch: Redispatch = field(default_factory=Redispatch)
    inputs_hash: bytes = bytes(32)
    deadline: int = 0  # Unix seconds, after which the contract refuses it; 0 sets none


@dataclass(frozen=True)
class Readings:
    """One for each row of the schedule."""

    net_wh: Ints  # export less import
    rewarded_wh: Ints  # from 0 to max(net_wh, 0)
    estimated: Bools


@dataclass(frozen=True)
class Bills:
    """Money for each row of the schedule. The supplier's account takes −Σ supplier, the DSO's −Σ services."""

    trades: Money  # called reserve included
    supplier: Money
    services: Money
    reward: Money  # minted to the wallet
    called: Trades  # the reserve that was called
    produced_wh: tuple[int, ...]  # for each area
    consumed_wh: tuple[int, ...]
    reward_rate: tuple[int, ...]

    @property
    def account(self) -> Money:
        return self.trades + self.supplier + self.services


def settle(schedule: Schedule, readings: Readings) -> Bills:
    """Each member's four statement lines."""
    size = len(schedule.member)
    called = called_reserve(schedule, readings)
    trades = np.zeros(size, dtype=object)
    services = redispatch_pay(schedule, readings)
    residual_wh = readings.net_wh.astype(object)
    for part in (schedule.trades, called):
        if len(part):
            bought_wh = sum_by(part.buyer, part.energy_wh, size)
            residual_wh += bought_wh - sum_by(part.seller, part.energy_wh, size)
            services -= bought_wh * schedule.grid_fee
            trades += _payments(part, size)
    if len(schedule.reserve):
        services += _payments(schedule.reserve, size)

    areas = len(schedule.a)
    produced = tuple(sum_by(schedule.area, np.maximum(readings.net_wh, 0), areas))
    consumed = tuple(sum_by(schedule.area, np.maximum(-readings.net_wh, 0), areas))
    rates = tuple(reward_rate(schedule.q, *area) for area in zip(schedule.a, produced, consumed, strict=True))
    return Bills(
        trades=trades,
        supplier=supplier_bill(schedule, residual_wh),
        services=services,
        reward=readings.rewarded_wh.astype(object) * np.array(rates, dtype=object)[schedule.area],
        called=called,
        produced_wh=produced,
        consumed_wh=consumed,
        reward_rate=rates,
    )


def supplier_bill(schedule: Schedule, net_wh: Ints | Money) -> Money:
    """What the supplier pays for a surplus, or charges for a deficit."""
    price = np.where(net_wh > 0, schedule.export_price, schedule.import_price)
    return net_wh.astype(object) * price.astype(object)


def called_reserve(schedule: Schedule, readings: Readings) -> Trades:
    """Each contract's least of its size, its share of the buyer's shortfall and of the seller's surplus."""
    contracts = schedule.reserve
    if not len(contracts):
        return contracts
    energy_wh = np.minimum(*reserve_shares(schedule, readings))
    kept = energy_wh > 0
    price = np.full(int(kept.sum()), call_price(schedule), dtype=np.int64)
    return Trades(contracts.seller[kept], contracts.buyer[kept], energy_wh[kept], price)


def reserve_shares(schedule: Schedule, readings: Readings) -> tuple[Ints, Ints]:
    """Each contract's share of its seller's surplus, and of its buyer's shortfall: at most its size."""
    contracts = schedule.reserve
    excess_wh = readings.net_wh - schedule.scheduled_wh

    def shares_wh(party: Ints, available_wh: Ints) -> Ints:
        contracted_wh = sum_by(party, contracts.energy_wh, len(schedule.member))[party]
        covered_wh = np.minimum(np.maximum(available_wh[party], 0).astype(object), contracted_wh)
        return (covered_wh * contracts.energy_wh.astype(object) // contracted_wh).astype(np.int64)

    return shares_wh(contracts.seller, excess_wh), shares_wh(contracts.buyer, -excess_wh)


def call_price(schedule: Schedule) -> int:
    """The volume-weighted trade price, rounded down. With none, the import price less the grid fee."""
    if not len(schedule.trades):
        return schedule.import_price - schedule.grid_fee
    return int(schedule.trades.value.sum()) // int(schedule.trades.energy_wh.sum())


def _payments(trades: Trades, size: int) -> Money:
    value = trades.value
    return sum_by(trades.seller, value, size) - sum_by(trades.buyer, value, size)


def redispatch_pay(schedule: Schedule, readings: Readings) -> Money:
    """What the DSO pays each row for the part of its redispatch that the meter shows."""
    orders = schedule.redispatch
    if not len(orders):
        return np.zeros(len(schedule.member), dtype=object)
    unforced_wh = schedule.scheduled_wh[orders.member] - orders.energy_wh
    moved_wh = (readings.net_wh[orders.member] - unforced_wh) * np.sign(orders.energy_wh)
    delivered_wh = np.clip(moved_wh, 0, np.abs(orders.energy_wh))
    return sum_by(
        orders.member, delivered_wh.astype(object) * orders.price.astype(object), len(schedule.member)
    )
