"""Supply curves as sums of linear steps, and the exact search along them.

A bid is its lowest power plus one or two steps. Filling a step raises the bid's power, by generating more
or by consuming less, at a marginal cost that rises linearly. Net supply is therefore piecewise linear
in the price, and sorting the steps' ends finds any point on it with no solver.
"""

from dataclasses import dataclass

import numpy as np

from gridsettle.market.types import Bids
from gridsettle.units import Bools, Floats, Ints

# Flat steps at one price fill in this order, and pro rata within a rank. So on a tie a member's assets
# serve each other first, a local trade beats the supplier, and running beats standing still.
OWN_GENERATION, GENERATION, SUPPLIER, LESS_LOAD, LESS_OWN_LOAD = range(5)

NOISE = 1e-12
"""Sums that differ by less than this share of their size are equal."""


@dataclass(frozen=True)
class Steps:
    bid: Ints
    size_kw: Floats  # positive
    first_price: Floats  # marginal cost when empty
    last_price: Floats  # and when full
    rank: Ints

    def __len__(self) -> int:
        return len(self.bid)

    def __getitem__(self, chosen: Bools | Ints) -> "Steps":
        return Steps(
            self.bid[chosen],
            self.size_kw[chosen],
            self.first_price[chosen],
            self.last_price[chosen],
            self.rank[chosen],
        )

    @property
    def slope(self) -> Floats:
        return (self.last_price - self.first_price) / self.size_kw

    def price_at(self, filled_kw: Floats) -> Floats:
        return self.first_price + (self.last_price - self.first_price) * (filled_kw / self.size_kw)

    def filled_at(self, price: Floats | float, below_rank: int) -> Floats:
        """Each step's response to a price. Flat steps at just that price fill if below `below_rank`."""
        rise = self.last_price - self.first_price
        above = price - self.first_price
        full = (above > 0) | ((above == 0) & (self.rank < below_rank))
        share = np.divide(above, rise, out=full.astype(float), where=rise > 0)
        return np.minimum(np.maximum(share, 0.0), 1.0) * self.size_kw


def steps_of(bids: Bids) -> Steps:
    """The steps above each bid's `min_kw`: one for its buying range and one for its selling range."""
    middle_kw = np.minimum(np.maximum(bids.min_kw, 0.0), bids.max_kw)
    buys, sells = np.flatnonzero(middle_kw > bids.min_kw), np.flatnonzero(bids.max_kw > middle_kw)
    bid = np.concatenate([buys, sells])
    low_kw = np.concatenate([bids.min_kw[buys], middle_kw[sells]])
    high_kw = np.concatenate([middle_kw[buys], bids.max_kw[sells]])
    selling = np.arange(len(bid)) >= len(buys)
    a, spread = bids.a[bid], bids.spread[bid]
    b = bids.b[bid] + np.where(selling, spread, -spread)
    return Steps(
        bid, high_kw - low_kw, b + a * low_kw, b + a * high_kw, np.where(selling, GENERATION, LESS_LOAD)
    )


def total(group: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(group, values, size).astype(float, copy=False)


def fill(steps: Steps, group: Ints, need_kw: Floats) -> Floats:
    """Fill each group's steps, cheapest first, until they hold its need or are full."""
    room_kw = total(group, steps.size_kw, len(need_kw))
    full = need_kw >= room_kw * (1 - NOISE)
    filled_kw = np.where(full[group], steps.size_kw, 0.0)
    partial = ((need_kw > room_kw * NOISE) & ~full)[group]
    alone = partial & (steps.size_kw == room_kw[group])
    filled_kw[alone] = need_kw[group[alone]]
    rest = np.flatnonzero(partial & ~alone)
    if len(rest):
        groups, renumbered = np.unique(group[rest], return_inverse=True)
        filled_kw[rest] = _search(steps[rest], renumbered, need_kw[groups])
    return filled_kw


def _search(steps: Steps, group: Ints, need_kw: Floats) -> Floats:
    """Bisect every group's sorted breakpoints at once. Each need lies strictly inside its group's range.

    Supply is summed afresh at each probe: a running sum of slopes would lose digits when `a` is tiny.
    """
    size = len(need_kw)
    prices = np.concatenate([steps.first_price, steps.last_price])
    prices = np.sort(prices) if size == 1 else prices[np.lexsort((prices, np.concatenate([group, group])))]
    end = 2 * np.cumsum(np.bincount(group, minlength=size))
    first = np.concatenate([[0], end[:-1]])
    low, high = first, end - 1
    every_rank = LESS_OWN_LOAD + 1
    while (low < high).any():
        probe = (low + high) // 2
        supply_kw = total(group, steps.filled_at(prices[probe][group], every_rank), size)
        enough = supply_kw >= need_kw * (1 - NOISE)
        low, high = np.where(enough, low, np.minimum(probe + 1, high)), np.where(enough, probe, high)

    # From the breakpoint before, sloped steps rise together to this one; then flat steps fill rank by rank.
    price = prices[high][group]
    filled_kw = steps.filled_at(np.where(high > first, prices[high - 1], -np.inf)[group], every_rank)
    tied = (steps.first_price == price) & (steps.last_price == price)
    stages = [steps.filled_at(price, 0) - filled_kw]
    stages += [steps.size_kw * (tied & (steps.rank == rank)) for rank in np.unique(steps.rank[tied])]
    for gain_kw in stages:
        room_kw = total(group, gain_kw, size)
        missing_kw = need_kw - total(group, filled_kw, size)
        taken = (missing_kw > need_kw * NOISE) & (room_kw > 0)
        share = np.divide(missing_kw, room_kw, out=np.zeros(size), where=taken)
        filled_kw += gain_kw * np.where(share > 1 - NOISE, 1.0, share)[group]
    return np.minimum(filled_kw, steps.size_kw)
