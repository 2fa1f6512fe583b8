"""Results gathered a few intervals at a time: enough to work on whole arrays, and never a whole run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby, islice
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gridsettle.model import Scenario
from gridsettle.outputs.columns import Column, texts
from gridsettle.results import IntervalResult
from gridsettle.settlement import Trades
from gridsettle.units import Ints, time_text

BLOCK_CELLS = 100_000  # intervals × members, assets and nodes
_MOST_INTERVALS = 512
_SUMMABLE = 2**46  # five such amounts in each of a month's 8,940 intervals still add up in 64 bits

Amounts = NDArray[Any]
"""`Ints`, or `Money` where 64 bits would not do."""


class Lines(NamedTuple):
    """Statement lines or their sums. All fields have one shape, such as intervals × members."""

    intervals: Amounts  # 1 where the member takes part
    estimated: Amounts
    export_wh: Amounts
    import_wh: Amounts
    rewarded_wh: Amounts
    sold_wh: Amounts  # locally, called reserve included
    bought_wh: Amounts
    trades: Amounts
    supplier: Amounts
    services: Amounts
    reward: Amounts
    supplier_alone: Amounts  # the same reading at the supplier's prices

    @property
    def supplier_wh(self) -> Amounts:
        return self.export_wh - self.import_wh - self.sold_wh + self.bought_wh

    @property
    def account(self) -> Amounts:
        return self.trades + self.supplier + self.services

    @property
    def total(self) -> Amounts:
        return self.account + self.reward

    @property
    def gain(self) -> Amounts:
        return self.total - self.supplier_alone

    def map(self, change: Callable[[Amounts], Amounts]) -> "Lines":
        return Lines(*map(change, self))

    def at(self, index: int | slice | Ints | tuple[slice, slice] | tuple[Ints, Ints]) -> "Lines":
        return Lines(*(field[index] for field in self))

    def sum(self) -> "Lines":
        """Along the first axis."""
        return self.map(lambda field: field.sum(axis=0))


@dataclass(frozen=True)
class Block:
    """Consecutive intervals of one local month."""

    month: str  # 2025-06
    results: Sequence[IntervalResult]
    starts: Ints
    time: Column
    lines: Lines  # intervals × members
    trade_interval: Ints  # for each of `trades`
    trades: Trades  # the scheduled ones, between members of the scenario


def blocks(scenario: Scenario, results: Iterable[IntervalResult], nodes: int) -> Iterator[Block]:
    zone = ZoneInfo(scenario.timezone)
    size = min(_MOST_INTERVALS, BLOCK_CELLS // (len(scenario.members) + len(scenario.assets) + nodes) + 1)

    def local_month(result: IntervalResult) -> str:
        return datetime.fromtimestamp(result.plan.schedule.start, zone).isoformat()[:7]

    for month, group in groupby(results, local_month):
        while some := list(islice(group, size)):
            starts = np.array([result.plan.schedule.start for result in some], dtype=np.int64)
            interval, trades = gather(some, [result.plan.schedule.trades for result in some])
            lines = _lines(some, len(scenario.members), interval, trades)
            yield Block(month, some, starts, texts(map(time_text, starts)), lines, interval, trades)


def gather(results: Sequence[IntervalResult], trades: Sequence[Trades]) -> tuple[Ints, Trades]:
    """Each interval's trades in one list, between members of the scenario, and the interval of each."""
    members = [result.plan.schedule.member for result in results]
    return owners([len(part) for part in trades]), Trades(
        np.concatenate([member[part.seller] for member, part in zip(members, trades, strict=True)]),
        np.concatenate([member[part.buyer] for member, part in zip(members, trades, strict=True)]),
        np.concatenate([part.energy_wh for part in trades]),
        np.concatenate([part.price for part in trades]),
    )


def owners(lengths: Sequence[int]) -> Ints:
    """For lists of these lengths joined into one: the list that each entry came from."""
    return np.repeat(np.arange(len(lengths)), lengths)


def _lines(results: Sequence[IntervalResult], members: int, trade_interval: Ints, trades: Trades) -> Lines:
    schedules = [result.plan.schedule for result in results]
    shape = len(results), members
    cells = owners([len(s.member) for s in schedules]), np.concatenate([s.member for s in schedules])

    def spread(parts: Sequence[Amounts]) -> Amounts:
        values = _narrow(np.concatenate(parts))
        table = np.zeros(shape, dtype=values.dtype)
        table[cells] = values
        return table

    sold_wh, bought_wh = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64)
    for interval, part in ((trade_interval, trades), gather(results, [r.bills.called for r in results])):
        np.add.at(sold_wh, (interval, part.seller), part.energy_wh)
        np.add.at(bought_wh, (interval, part.buyer), part.energy_wh)
    net_wh = spread([result.readings.net_wh for result in results])
    tariff = np.array([(s.export_price, s.import_price) for s in schedules], dtype=np.int64)
    return Lines(
        intervals=spread([np.ones(len(cells[0]), dtype=np.int64)]),
        estimated=spread([result.readings.estimated.astype(np.int64) for result in results]),
        export_wh=np.maximum(net_wh, 0),
        import_wh=np.maximum(-net_wh, 0),
        rewarded_wh=spread([result.readings.rewarded_wh for result in results]),
        sold_wh=sold_wh,
        bought_wh=bought_wh,
        trades=spread([result.bills.trades for result in results]),
        supplier=spread([result.bills.supplier for result in results]),
        services=spread([result.bills.services for result in results]),
        reward=spread([result.bills.reward for result in results]),
        supplier_alone=_product(net_wh, np.where(net_wh > 0, tariff[:, :1], tariff[:, 1:])),
    )


def _narrow(values: Amounts) -> Amounts:
    """In 64 bits, which is much faster, unless a sum could then overflow."""
    try:
        narrow = values.astype(np.int64)
    except OverflowError:
        return values
    small = narrow.min(initial=0) > -_SUMMABLE and narrow.max(initial=0) < _SUMMABLE
    return narrow if small else values.astype(object)


def _product(energy_wh: Amounts, price: Ints) -> Amounts:
    if int(np.abs(energy_wh).max()) * int(np.abs(price).max()) < _SUMMABLE:
        return energy_wh * price
    return energy_wh.astype(object) * price.astype(object)
