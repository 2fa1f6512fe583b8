"""The cheapest flow from sellers' offers to buyers', and the prices that clear it."""

from dataclasses import dataclass, replace

import numpy as np

from gridsettle.errors import SolverError
from gridsettle.market.flow_types import Arcs, Offers, cheapest, delivered_prices
from gridsettle.market.steps import total
from gridsettle.program import Program
from gridsettle.units import Bools, Floats, Ints

TOLERANCE = 1e-13
TIE = 1e-9
"""Prices closer than this share of the offers' price range are equal."""
FEW_PAIRS = 2000
"""Up to this many pair variables, one solve with all of them is quicker than several with some."""
PAIRS_A_ROUND = 3
FIRM = 100.0
"""A rank beyond every offer's own."""


@dataclass(frozen=True)
class Solution:
    offers: Offers
    taken_kw: Floats
    arcs: Arcs
    flow_kw: Floats
    price: Floats  # for each node on an arc: one set of prices that clears
    level: Bools  # the arcs that lose nothing at these prices

    @property
    def cost(self) -> float:
        return self.offers.cost(self.taken_kw) + float(self.arcs.cost @ self.flow_kw)

    @property
    def traded_kw(self) -> Floats:
        """What each node sells or buys."""
        return total(self.offers.node, self.taken_kw, self.arcs.nodes)

    def lowest_prices(self, counted: Bools) -> Floats:
        """The least price at each node that still clears the `counted` offers."""
        return self._extreme_prices(-1, counted)

    def middle_prices(self) -> Floats:
        """The middle of each trading node's range of clearing prices; nan at the other nodes.

        Clearing prices are bounded only singly and by differences along arcs. So all nodes can be at their
        lowest at once, or at their highest, and the mean of those two sets clears as well.
        """
        every = np.ones(len(self.offers), dtype=bool)
        lowest, highest = self._extreme_prices(-1, every), self._extreme_prices(1, every)
        trading = self.traded_kw > 0
        return np.add(lowest, highest, out=np.full(len(lowest), np.nan), where=trading) / 2

    def _extreme_prices(self, direction: int, counted: Bools) -> Floats:
        """Move every price up (1) or down (−1) until an offer or an arc stops it."""
        arcs, offers, used = self.arcs, self.offers, self.flow_kw > 0
        wants_more = offers.sign == direction
        stops = counted & np.where(wants_more, self.taken_kw < offers.size_kw, self.taken_kw > 0)
        room = direction * (offers.price_at(self.taken_kw) - self.price[offers.node])
        start, end = (arcs.tail, arcs.head)[::direction]
        return self.price + direction * cheapest(
            arcs.nodes,
            np.concatenate([start, end[used]]),
            np.concatenate([end, start[used]]),
            np.concatenate([np.maximum(arcs.slack(self.price), 0) * ~used, np.zeros(used.sum())]),
            offers.node[stops],
            room[stops],
        )


def solve(offers: Offers, arcs: Arcs) -> Solution:
    """The flow of least cost. Among equally good ones, offers go by rank, and pro rata within a rank."""
    best = _solve_on(offers, arcs[_gainful(offers, arcs)])
    best = replace(best, price=best.arcs[best.flow_kw > 0].levelled(best.price))
    tied = (offers.slope == 0) & (best.taken_kw > 0) & (best.taken_kw < offers.size_kw)
    level = best.arcs[best.level]
    if np.bincount(level.islands()[offers.node[tied]]).max(initial=0) < 2:
        return best

    # An interior-point solver leaves every tied offer part taken. Share among those in a second flow
    # problem, whose prices are ranks: a slope of 1 / size makes equal ranks take equal shares. It moves
    # a price by at most 1, so ranks are set 4 apart, and half ranks 2.
    ranked = replace(
        offers,
        size_kw=np.where(tied, offers.size_kw, best.taken_kw),
        price=np.where(tied, 4 * offers.rank + (offers.sign < 0), -FIRM * offers.sign),
        slope=np.divide(1, offers.size_kw, out=np.zeros(len(offers)), where=tied),
    )
    free = replace(level, cost=np.zeros(len(level)))
    shared = _solve_on(ranked, free)
    flow_kw = np.zeros(len(best.arcs))
    flow_kw[best.level] = shared.flow_kw
    return replace(best, taken_kw=np.where(tied, shared.taken_kw, best.taken_kw), flow_kw=flow_kw)


def _gainful(offers: Offers, arcs: Arcs) -> Bools:
    """The arcs on some way from a seller to a buyer who bids enough to cover it."""
    live = offers[offers.size_kw > 0]
    asked, bid = delivered_prices(arcs, live.node, live.sign, live.price)
    return asked[arcs.tail] + arcs.cost - bid[arcs.head] <= TIE * _price_range(live)


def _solve_on(offers: Offers, arcs: Arcs) -> Solution:
    """Start with a few pairs for each member, and add those that would gain until none is left."""
    taken_kw, flow_kw, price = np.zeros(len(offers)), np.zeros(len(arcs)), np.zeros(arcs.nodes)
    linked = np.zeros(arcs.nodes, dtype=bool)
    linked[arcs.tail] = linked[arcs.head] = True
    live = linked[offers.node] & (offers.size_kw > 0)
    if not live.any():
        return Solution(offers, taken_kw, arcs, flow_kw, price, flow_kw > 0)

    tie = TIE * _price_range(offers[live])
    included = ~arcs.pair | (arcs.pair.sum() <= FEW_PAIRS)
    wanted, slack = ~included, arcs.cost
    while True:
        included[_some_for_each_member(arcs, np.flatnonzero(wanted), slack)] = True
        taken_kw[live], flow_kw[included], price = _interior_point(offers[live], arcs[included])
        slack = arcs.slack(price)
        wanted = ~included & (slack < -tie)
        if not wanted.any():
            return Solution(offers, taken_kw, arcs, flow_kw, price, (flow_kw > 0) | (slack <= tie))


def _some_for_each_member(arcs: Arcs, wanted: Ints, slack: Floats) -> Ints:
    """Each member's best pairs, and as many scattered ones, since all tend to want the same partner."""
    scatter = wanted * 2_654_435_761 % 2**32  # Knuth's multiplicative hash
    scattered = wanted[np.argsort(scatter)]
    chosen = []
    for order in (scattered, scattered[np.argsort(slack[scattered], kind="stable")]):
        for end in (arcs.tail, arcs.head):
            grouped = order[np.argsort(end[order], kind="stable")]
            place = np.arange(len(grouped)) - np.searchsorted(end[grouped], end[grouped])
            chosen.append(grouped[place < PAIRS_A_ROUND])
    return np.concatenate(chosen)


def _price_range(offers: Offers) -> float:
    """At least a millionth, the smallest step of a price."""
    if not len(offers):
        return 1e-6
    return max(float(np.ptp(np.concatenate([offers.price, offers.price_at(offers.size_kw)]))), 1e-6)


def _interior_point(offers: Offers, arcs: Arcs) -> tuple[Floats, Floats, Floats]:
    """Each offer's power, each arc's flow and each node's price."""
    unit_kw, unit_price, base_price = offers.size_kw.mean(), _price_range(offers), offers.price.min()
    program = Program(unit_kw, unit_price)
    cost = offers.sign * (offers.price - base_price)
    taken = program.variables(len(offers), cost, offers.slope, upper=offers.size_kw)
    flow = program.variables(len(arcs), arcs.cost)
    nodes, (at, head, tail) = arcs.rows(offers.node)
    program.equal((at, taken, offers.sign), (head, flow, 1), (tail, flow, -1), to=np.zeros(len(nodes)))
    result = program.solve(TOLERANCE)
    if result is None:
        raise SolverError("the solver found no flow for the market, though trading nothing is always one")
    price = np.zeros(arcs.nodes)
    price[nodes] = base_price + result.equal_price

    # At the optimum, either a variable is at its bound or moving it costs nothing. The solver stops just
    # short of both, so whichever is nearer to zero counts as zero.
    taken_kw, flow_kw = result.value[taken], result.value[flow]
    loss = offers.sign * (offers.price_at(taken_kw) - price[offers.node]) / unit_price
    near_kw = loss * np.minimum(offers.size_kw, unit_kw)
    empty, full = taken_kw < near_kw, offers.size_kw - taken_kw < -near_kw
    idle = flow_kw < arcs.slack(price) / unit_price * unit_kw
    return np.select([empty, full], [0, offers.size_kw], taken_kw), np.where(idle, 0, flow_kw), price
