"""What each member brings to the market once its own assets have served each other."""

from dataclasses import dataclass

import numpy as np

from gridsettle.market.steps import (
    GENERATION,
    LESS_LOAD,
    LESS_OWN_LOAD,
    NOISE,
    OWN_GENERATION,
    Steps,
    fill,
    steps_of,
    total,
)
from gridsettle.market.types import Bids, Limits, Market
from gridsettle.units import Bools, Floats, Ints


@dataclass(frozen=True)
class Sides:
    """Each member's steps, cut at the point where it supplies itself and at its connection.

    A member sells by filling its selling steps, and buys by leaving its buying steps short of full. No
    buying step of a member is dearer than one of its selling steps, so one price never makes it do both.
    """

    base_kw: Floats  # for each bid, with every step empty
    firm_kw: Floats  # for each member: what it must sell (positive) or buy at any price
    steps: Steps
    member: Ints  # for each step
    selling: Bools
    clipped: tuple[int, ...]  # members whose fixed bids went beyond their connection

    def power_kw(self, filled_kw: Floats) -> Floats:
        return self.base_kw + total(self.steps.bid, filled_kw, len(self.base_kw))

    def moved_kw(self, filled_kw: Floats) -> Floats:
        """What each step sells (positive) or buys."""
        return np.where(self.selling, filled_kw, filled_kw - self.steps.size_kw)

    def net_kw(self, filled_kw: Floats) -> Floats:
        return self.firm_kw + total(self.member, self.moved_kw(filled_kw), len(self.firm_kw))


def sides_of(market: Market, bids: Bids) -> Sides:
    bids, clipped = clip_to_connections(market, bids)
    steps = steps_of(bids)
    member = bids.member[steps.bid]
    lowest_kw = total(bids.member, bids.min_kw, market.size)
    highest_kw = total(bids.member, bids.max_kw, market.size)
    limit_kw = market.connection_kw

    own_kw = fill(steps, member, -lowest_kw)
    from_kw, to_kw = np.zeros(len(steps)), steps.size_kw
    if (lowest_kw < -limit_kw).any():
        from_kw = fill(steps, member, -limit_kw - lowest_kw)
    if (highest_kw > limit_kw).any():
        to_kw = fill(steps, member, limit_kw - lowest_kw)

    sliver_kw = steps.size_kw * NOISE
    buys, sells = np.flatnonzero(own_kw - from_kw > sliver_kw), np.flatnonzero(to_kw - own_kw > sliver_kw)
    source = np.concatenate([buys, sells])
    start_kw = np.concatenate([from_kw[buys], own_kw[sells]])
    end_kw = np.concatenate([own_kw[buys], to_kw[sells]])
    selling = np.arange(len(source)) >= len(buys)
    whole = steps[source]
    rank = np.where(
        whole.rank == GENERATION,
        np.where(selling, GENERATION, OWN_GENERATION),
        np.where(selling, LESS_OWN_LOAD, LESS_LOAD),
    )
    return Sides(
        base_kw=bids.min_kw + total(steps.bid, from_kw, len(bids)),
        firm_kw=np.minimum(np.maximum(lowest_kw, 0.0), highest_kw),
        steps=Steps(whole.bid, end_kw - start_kw, whole.price_at(start_kw), whole.price_at(end_kw), rank),
        member=member[source],
        selling=selling,
        clipped=clipped,
    )


def clip_to_connections(market: Market, bids: Bids) -> tuple[Bids, tuple[int, ...]]:
    """Scale down, pro rata, the bids of members who could not otherwise stay within their connection."""
    excess_kw = total(bids.member, bids.min_kw, market.size) - market.connection_kw
    deficit_kw = -total(bids.member, bids.max_kw, market.size) - market.connection_kw
    over = np.maximum(excess_kw, deficit_kw) > market.connection_kw * NOISE
    if not over.any():
        return bids, ()
    sign = np.where(excess_kw > 0, 1.0, -1.0)[bids.member]
    nearest_kw = np.where(sign > 0, bids.min_kw, bids.max_kw)
    firm_kw = np.maximum(sign * nearest_kw, 0.0)
    cut = np.divide(
        np.maximum(excess_kw, deficit_kw),
        total(bids.member, firm_kw, market.size),
        out=np.zeros(market.size),
        where=over,
    )
    pinned_kw = nearest_kw - sign * firm_kw * cut[bids.member]
    pinned = over[bids.member]
    limits = Limits(np.where(pinned, pinned_kw, bids.min_kw), np.where(pinned, pinned_kw, bids.max_kw))
    return bids.within(limits), tuple(np.flatnonzero(over).tolist())
