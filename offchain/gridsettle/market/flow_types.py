"""A market as a flow: sellers' offers feed a directed graph, and buyers' offers drain it.

Each of the M members has two nodes: m, from which it sells, and M + m, at which it buys. Higher nodes
are buses. Nothing leads into a selling node or out of a buying one, so no member can act as a shortcut.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from gridsettle.units import Bools, Floats, Ints


@dataclass(frozen=True)
class Offers:
    """Power that may be traded locally, from none of it up to all."""

    node: Ints
    sign: Floats  # 1 sells, −1 buys
    size_kw: Floats
    price: Floats  # of the first kW
    slope: Floats  # a seller's price rises, and a buyer's falls, by this for each kW
    rank: Floats  # on a tie, a seller serves the buyers that rank above it, and the lowest seller goes first
    step: Ints  # the step of a bid that it moves; −1 for power that otherwise goes to or from the supplier

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, chosen: Bools | Ints) -> "Offers":
        return Offers(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def price_at(self, taken_kw: Floats) -> Floats:
        return self.price + self.sign * self.slope * taken_kw

    def cost(self, taken_kw: Floats) -> float:
        return float((self.sign * self.price + self.slope / 2 * taken_kw) @ taken_kw)

    def left_after(self, taken_kw: Floats) -> "Offers":
        return replace(self, size_kw=self.size_kw - taken_kw, price=self.price_at(taken_kw))


@dataclass(frozen=True)
class Arcs:
    nodes: int
    tail: Ints
    head: Ints
    cost: Floats  # per kWh: all that steers, the grid fee and the DSO's penalties included
    preference_cost: Floats  # the part of it that counts in welfare
    pair: Bools  # straight from a seller to a buyer; a solver leaves it out until prices call for it

    def __len__(self) -> int:
        return len(self.tail)

    def __getitem__(self, chosen: Bools | Ints) -> "Arcs":
        return Arcs(self.nodes, *(getattr(self, each.name)[chosen] for each in fields(self)[1:]))

    def slack(self, price: Floats) -> Floats:
        """What a kWh along each arc would lose, at a price for each node."""
        return self.cost + price[self.tail] - price[self.head]

    def rows(self, node: Ints) -> tuple[Ints, list[Ints]]:
        """The nodes in use, and the places among them of `node`, of the heads and of the tails."""
        nodes, row = np.unique(np.concatenate([node, self.head, self.tail]), return_inverse=True)
        return nodes, np.split(row, [len(node), len(node) + len(self)])

    def levelled(self, price: Floats) -> Floats:
        """Prices that differ by exactly the arcs' costs. One node of each island keeps its own."""
        start, end = np.concatenate([self.tail, self.head]), np.concatenate([self.head, self.tail])
        rise = dict(zip((start * self.nodes + end).tolist(), [*self.cost, *-self.cost], strict=True))
        roots = np.unique(self.islands(), return_index=True)[1]
        joined = graph(self.nodes, start, end, np.ones(len(start)))
        steps, parent, _ = dijkstra(joined, indices=roots, min_only=True, return_predecessors=True)
        levelled, parents = price.tolist(), parent.tolist()
        for node in np.argsort(steps)[len(roots) :].tolist():
            levelled[node] = levelled[parents[node]] + rise[parents[node] * self.nodes + node]
        return np.array(levelled)

    def islands(self) -> Ints:
        """A label for each node, shared by those that the arcs join."""
        joined = graph(self.nodes, self.tail, self.head, self.cost)
        return connected_components(joined, directed=False)[1].astype(np.int64)


def graph(nodes: int, tail: Ints, head: Ints, weight: Floats) -> csr_array:
    """A weighted graph in which the lightest of parallel arcs stands, and a weight of 0 is still an arc."""
    keys, place = np.unique(tail * nodes + head, return_inverse=True)
    lightest = np.full(len(keys), np.inf)
    np.minimum.at(lightest, place, weight)
    starts = np.searchsorted(keys, np.arange(nodes + 1) * nodes)
    return csr_array(
        (lightest, (keys % nodes).astype(np.int32), starts.astype(np.int32)), shape=(nodes, nodes)
    )


def cheapest(nodes: int, tail: Ints, head: Ints, weight: Floats, source: Ints, start: Floats) -> Floats:
    """For each node, the least of a source's `start` plus the way from there; inf where there is none."""
    lowest = start.min(initial=0.0)
    rooted = graph(
        nodes + 1,
        np.concatenate([tail, np.full(len(source), nodes)]),
        np.concatenate([head, source]),
        np.concatenate([weight, start - lowest]),
    )
    return dijkstra(rooted, indices=nodes)[:nodes] + lowest


def delivered_prices(arcs: Arcs, node: Ints, sign: Floats, price: Floats) -> tuple[Floats, Floats]:
    """At each node, the lowest seller's price plus the way there, and the highest buyer's less the way on."""
    sells = sign > 0
    asked = cheapest(arcs.nodes, arcs.tail, arcs.head, arcs.cost, node[sells], price[sells])
    bid = -cheapest(arcs.nodes, arcs.head, arcs.tail, arcs.cost, node[~sells], -price[~sells])
    return asked, bid
