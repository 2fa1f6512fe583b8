"""reserve.csv and reserve_contracts.csv, and their sums for the report."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from gridsettle.model import Scenario
from gridsettle.outputs.blocks import Block, gather
from gridsettle.outputs.columns import decimals, join, names, only, rounded
from gridsettle.outputs.folder import OutputFolder
from gridsettle.settlement import Trades
from gridsettle.units import Floats, Ints, Money


class ReserveAmounts(NamedTuple):
    """In kWh. The fields are the columns of reserve.csv."""

    need_kwh: Floats
    unmet_kwh: Floats
    bought_kwh: Floats
    sold_kwh: Floats
    called_kwh: Floats  # by the member, of what it bought
    delivered_kwh: Floats  # by the member, of what it sold


class ReserveRecord:
    def __init__(self, scenario: Scenario, folder: OutputFolder) -> None:
        self._hours, self._members = scenario.hours, names(scenario.members.name)
        self._by_interval: list[Floats] = []
        self._by_member = np.zeros((len(ReserveAmounts._fields), len(self._members)))
        self.capacity: Money = np.zeros(len(self._members), dtype=object)  # earned less paid
        self.capacity_paid = 0
        self.notes: Counter[str] = Counter()  # the DSO's, with the number of intervals
        self._sheet = folder.sheet(
            "reserve.csv", " ".join(["time member", *ReserveAmounts._fields, "capacity"])
        )
        self._contracts = folder.sheet(
            "reserve_contracts.csv", "time seller buyer kwh price called_kwh call_price"
        )

    @property
    def by_interval(self) -> ReserveAmounts:
        return ReserveAmounts(*np.hstack(self._by_interval))

    @property
    def by_member(self) -> ReserveAmounts:
        return ReserveAmounts(*self._by_member)

    def add(self, block: Block) -> None:
        interval, contracts = gather(
            block.results, [result.plan.schedule.reserve for result in block.results]
        )
        called_wh, call_price = self._calls(block, interval, contracts)
        amounts = np.zeros((len(ReserveAmounts._fields), len(block.results), len(self._members)))
        table = ReserveAmounts(*amounts)
        for row, result in enumerate(block.results):
            if reserve := result.plan.reserve:
                table.need_kwh[row], table.unmet_kwh[row] = (
                    reserve.need_kw * self._hours,
                    reserve.unmet_kw * self._hours,
                )
                self.notes.update([reserve.note] if reserve.note else [])
        capacity = np.zeros(amounts.shape[1:], dtype=object)
        for party, held, called, sign in (
            (contracts.buyer, table.bought_kwh, table.called_kwh, -1),
            (contracts.seller, table.sold_kwh, table.delivered_kwh, 1),
        ):
            np.add.at(held, (interval, party), contracts.energy_wh / 1000)
            np.add.at(called, (interval, party), called_wh / 1000)
            np.add.at(capacity, (interval, party), sign * contracts.value)
        self._write_members(block, amounts, capacity)
        self._write_contracts(block, interval, contracts, called_wh, call_price)
        self._by_interval.append(amounts.sum(axis=2))
        self._by_member += amounts.sum(axis=1)
        self.capacity += capacity.sum(axis=0)
        self.capacity_paid += int(contracts.value.sum())

    def _calls(self, block: Block, interval: Ints, contracts: Trades) -> tuple[Ints, Ints]:
        """For each contract, the energy called and its price. A pair has one contract in an interval."""
        called_interval, called = gather(block.results, [result.bills.called for result in block.results])
        shape = len(block.results), len(self._members), len(self._members)
        keys = np.ravel_multi_index((interval, contracts.seller, contracts.buyer), shape)
        called_keys = np.ravel_multi_index((called_interval, called.seller, called.buyer), shape)
        order = np.argsort(keys)
        contract = order[np.searchsorted(keys[order], called_keys)]
        energy_wh, price = np.zeros((2, len(contracts)), dtype=np.int64)
        np.add.at(energy_wh, contract, called.energy_wh)
        price[contract] = called.price
        return energy_wh, price

    def _write_members(self, block: Block, amounts: Floats, capacity: Money) -> None:
        interval, member = np.nonzero(amounts.any(axis=0))
        energy = (rounded(kwh[interval, member], 6) for kwh in amounts)
        money = decimals(capacity[interval, member], 9)
        self._sheet.write(join([block.time[interval], self._members[member], *energy, money]))

    def _write_contracts(
        self, block: Block, interval: Ints, contracts: Trades, called_wh: Ints, price: Ints
    ) -> None:
        parties = self._members[contracts.seller], self._members[contracts.buyer]
        terms = decimals(contracts.energy_wh, 3), decimals(contracts.price, 6)
        calls = decimals(called_wh, 3), only(called_wh > 0, decimals(price, 6))
        self._contracts.write(join([block.time[interval], *parties, *terms, *calls]))
