"""The arcs along which members can trade, at the costs that distance and their preferences put on pairs.

Most of a pair's cost is a part for the seller, a part for the buyer and the length of the grid between
them. A copy of the grid's own graph carries all such pairs at once. Only the pairs that break this
pattern get an arc of their own.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from gridsettle.market.flow_types import Arcs, graph
from gridsettle.market.steps import total
from gridsettle.market.types import Market, PairCosts, Paths, Routes
from gridsettle.model import Preferences
from gridsettle.units import Bools, Floats, Ints


@dataclass(frozen=True)
class _Links:
    """Arcs before their lengths are priced."""

    tail: Ints
    head: Ints
    length_km: Floats
    dislike: Floats  # per kWh, from members' own preferences


def arcs_of(market: Market, pool: Ints, sells: Bools, buys: Bools) -> Arcs:
    """Every way to trade within a pool. Only members marked in `sells` and `buys` get arcs of their own."""
    costs, size = market.pair_costs or PairCosts(), market.size
    views, paths = _Views(costs, market), _merged(costs, size)
    nodes, shared = _shared_links(market, views, paths, pool)
    own = _pair_links(market, views, paths, pool, sells, buys & ~market.barred)
    links = [*shared, own]
    tail, head = np.concatenate([each.tail for each in links]), np.concatenate([each.head for each in links])
    length_km = np.concatenate([each.length_km for each in links])
    preference_cost = np.concatenate([each.dislike for each in links]) + costs.distance_cost * length_km

    pair = np.arange(len(tail)) >= len(tail) - len(own.tail)
    feeding = pair & np.isin(tail * size + head - size, costs.feeding_seller * size + costs.feeding_buyer)
    penalty = np.where(feeding, costs.feeding_per_km, costs.penalty_per_km) * length_km
    fee = market.tariff[2] * (head < 2 * size)
    return Arcs(nodes, tail, head, preference_cost + penalty + fee, preference_cost, pair)


def as_routes(arcs: Arcs, size: int) -> Routes:
    """The same arcs with one node for each member."""
    tail = np.where(arcs.tail < size, arcs.tail, arcs.tail - size)
    return Routes(arcs.nodes - size, tail, arcs.head - size, arcs.cost)


class _Views:
    """Members' rules, which hold whether they sell or buy. A pair's key is member × size + partner."""

    def __init__(self, costs: PairCosts, market: Market) -> None:
        self.size, none = market.size, np.zeros(0, dtype=np.int64)
        rules = costs.preferences or Preferences(np.zeros(self.size), none, none, (), np.zeros(0))
        rule = np.array(rules.rule, dtype=str)
        prefers, avoids, only = rule == "prefer", rule == "avoid", rule == "only"
        self.renewable_cost = rules.renewable_cost
        self.named, place = np.unique(rules.member * self.size + rules.partner, return_inverse=True)
        self.extra = total(place, rules.cost * avoids - rules.cost * prefers, len(self.named))
        self.allowed = self.named[place[only]]
        self.general = total(rules.member, rules.cost * prefers, self.size)
        self.closed = np.isin(np.arange(self.size), rules.member[only])
        self.avoiding = np.isin(np.arange(self.size), rules.member[avoids]) & ~self.closed
        self.feeding = np.isin(np.arange(self.size), costs.feeding_seller) & ~self.closed

    def cost(self, member: Ints, partner: Ints) -> Floats:
        """What each member holds against that partner, per kWh; inf where it will not trade."""
        key = member * self.size + partner
        named = np.isin(key, self.named)
        cost = self.general[member]
        cost[named] += self.extra[np.searchsorted(self.named, key[named])]
        return np.where(self.closed[member] & ~np.isin(key, self.allowed), np.inf, np.maximum(cost, 0))


def _merged(costs: PairCosts, size: int) -> Paths:
    """The grid with one node for all that are 0 km apart, which is all of them where distance is free."""
    paths, none = costs.paths, np.zeros(0, dtype=np.int64)
    if paths is None or not (costs.distance_cost or costs.penalty_per_km or costs.feeding_per_km):
        return Paths(1, none, none, np.zeros(0), np.zeros(size, dtype=np.int64))
    free = paths.length_km == 0
    joined = graph(paths.nodes, paths.tail[free], paths.head[free], paths.length_km[free])
    nodes, label = connected_components(joined, directed=False)
    label = label.astype(np.int64)
    tail, head = label[paths.tail], label[paths.head]
    kept = tail != head
    return Paths(nodes, tail[kept], head[kept], paths.length_km[kept], label[paths.member_node])


def _shared_links(market: Market, views: _Views, paths: Paths, pool: Ints) -> tuple[int, list[_Links]]:
    """A copy of the grid for each pool, and a second for its other sellers if anyone wants renewables.

    A member with a dearer pair than these links would give, or a forbidden one, stays off them.
    """
    size, apart = market.size, views.closed | views.avoiding
    other = ~market.renewable & views.renewable_cost.any()
    layer = np.where(apart | views.feeding, -1, 2 * pool + other)
    nodes, links = 2 * size, []
    for each in np.unique(layer[layer >= 0]):
        sellers = np.flatnonzero(layer == each)
        buyers = np.flatnonzero((pool == each // 2) & ~apart & ~market.barred)
        ends = paths.member_node[np.concatenate([sellers, buyers])]
        lines = _lines_between(paths, ends)
        buses, bus = np.unique(
            np.concatenate([ends, paths.tail[lines], paths.head[lines]]), return_inverse=True
        )
        entry, exit_, tail, head = np.split(nodes + bus, np.cumsum([len(sellers), len(buyers), len(lines)]))
        buyers_dislike = views.general[buyers] + each % 2 * views.renewable_cost[buyers]
        links += [
            _Links(sellers, entry, np.zeros(len(sellers)), views.general[sellers]),
            _Links(tail, head, paths.length_km[lines], np.zeros(len(lines))),
            _Links(head, tail, paths.length_km[lines], np.zeros(len(lines))),
            _Links(exit_, size + buyers, np.zeros(len(buyers)), buyers_dislike),
        ]
        nodes += len(buses)
    return nodes, links


def _lines_between(paths: Paths, ends: Ints) -> Ints:
    """The lines that are left once the spurs with none of `ends` on them are cut off."""
    lines = np.arange(len(paths.tail))
    while True:
        tail, head = paths.tail[lines], paths.head[lines]
        degree = np.bincount(np.concatenate([tail, head, ends]), minlength=paths.nodes)
        spur = (degree[tail] == 1) | (degree[head] == 1)
        if not spur.any():
            return lines
        lines = lines[~spur]


def _pair_links(market: Market, views: _Views, paths: Paths, pool: Ints, sells: Bools, buys: Bools) -> _Links:
    """Every named pair, and every pair of a member who is off the shared links."""
    size = market.size
    seller, buyer, anchor = _own_pairs(views, sells, buys)
    dislike = views.cost(seller, buyer) + views.cost(buyer, seller)
    dislike += views.renewable_cost[buyer] * ~market.renewable[seller]
    origins, origin = np.unique(paths.member_node[anchor], return_inverse=True)
    grid = graph(paths.nodes, paths.tail, paths.head, paths.length_km)
    distance_km = dijkstra(grid, directed=False, indices=origins)
    length_km = distance_km[origin, paths.member_node[seller + buyer - anchor]]
    kept = np.isfinite(dislike + length_km) & (pool[seller] == pool[buyer])
    return _Links(seller[kept], size + buyer[kept], length_km[kept], dislike[kept])


def _own_pairs(views: _Views, sells: Bools, buys: Bools) -> tuple[Ints, Ints, Ints]:
    """Sellers and buyers, each pair once, and the one of the two whose rule calls for the pair."""
    member, partner = np.divmod(views.named, views.size)
    selling, to = np.meshgrid(np.flatnonzero((views.avoiding | views.feeding) & sells), np.flatnonzero(buys))
    buying, from_ = np.meshgrid(np.flatnonzero(views.avoiding & buys), np.flatnonzero(sells))
    seller = np.concatenate([member, partner, selling.ravel(), from_.ravel()])
    buyer = np.concatenate([partner, member, to.ravel(), buying.ravel()])
    anchor = np.concatenate([member, member, selling.ravel(), buying.ravel()])
    first = np.unique(seller * views.size + buyer, return_index=True)[1]
    first = first[sells[seller[first]] & buys[buyer[first]] & (seller[first] != buyer[first])]
    return seller[first], buyer[first], anchor[first]
