"""Who traded with whom over a whole run, with no table of members × members."""

from dataclasses import dataclass

import numpy as np

from gridsettle.model import Members
from gridsettle.outputs.blocks import Block
from gridsettle.outputs.spool import Spool
from gridsettle.units import Floats, Ints

MOST_NAMED = 15


@dataclass(frozen=True)
class Exchange:
    sellers: list[str]
    buyers: list[str]
    energy_kwh: Floats  # sellers × buyers

    @property
    def largest_named_kwh(self) -> float:
        """Leaves out what the others traded among themselves, which would outweigh every other cell."""
        return float(max(self.energy_kwh[:MOST_NAMED].max(), self.energy_kwh[:, :MOST_NAMED].max()))


class Partners:
    """The largest traders are known only at the end, so the pairs wait on disk until then."""

    def __init__(self, members: Members, spool: Spool[tuple[Ints, Floats]]) -> None:
        self._members, self._spool = members, spool

    def add(self, block: Block) -> None:
        trades = block.trades
        pairs, pair = np.unique(trades.seller * len(self._members) + trades.buyer, return_inverse=True)
        self._spool.put((pairs, np.bincount(pair, trades.energy_wh).astype(float) / 1000))

    def between_members(self) -> Exchange:
        return self._exchange(np.arange(len(self._members)), self._members.name)

    def between_communities(self) -> Exchange:
        return self._exchange(self._members.community, self._members.community_names)

    def _exchange(self, group: Ints, names: tuple[str, ...]) -> Exchange:
        sold_kwh, bought_kwh = np.zeros(len(names)), np.zeros(len(names))
        for pairs, energy_kwh in self._spool.read():
            np.add.at(sold_kwh, group[pairs // len(group)], energy_kwh)
            np.add.at(bought_kwh, group[pairs % len(group)], energy_kwh)
        (sellers, row), (buyers, column) = _largest(sold_kwh, names), _largest(bought_kwh, names)
        table = np.zeros((len(sellers), len(buyers)))
        for pairs, energy_kwh in self._spool.read():
            np.add.at(table, (row[group[pairs // len(group)]], column[group[pairs % len(group)]]), energy_kwh)
        return Exchange(sellers, buyers, table)


def _largest(energy_kwh: Floats, names: tuple[str, ...]) -> tuple[list[str], Ints]:
    """Labels for the largest traders and one for the rest, and each trader's place among them."""
    order = np.argsort(-energy_kwh, kind="stable")[: np.count_nonzero(energy_kwh)]
    named = order if len(order) <= MOST_NAMED + 1 else order[:MOST_NAMED]
    place = np.full(len(names), len(named))
    place[named] = np.arange(len(named))
    rest = [f"{len(order) - len(named):,} others"] if len(order) > len(named) else []
    return [names[index] for index in named] + rest, place
