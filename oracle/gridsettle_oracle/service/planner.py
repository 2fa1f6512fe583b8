"""From a closed gate to a plan: the orders in force, the market and the grid loop."""

from collections.abc import Sequence

from gridsettle.grid.network import Flow, Network
from gridsettle.interval import plan_interval
from gridsettle.results import Plan
from gridsettle_oracle.bids.evidence import attachments_for
from gridsettle_oracle.live.community import Community
from gridsettle_oracle.live.snapshot import Snapshot
from gridsettle_oracle.service.bidder import ScenarioBidder
from gridsettle_oracle.service.book import Book
from gridsettle_oracle.settling.envelope import Envelope

_FLOWS_KEPT = 8


class Planner:
    def __init__(self, book: Book, bidder: ScenarioBidder | None) -> None:
        self._book, self._bidder = book, bidder
        self.flows: dict[int, tuple[Network, Flow]] = {}
        """The power flows of the latest intervals, for drawings."""

    def plan(
        self, start: int, snapshot: Snapshot, community: Community, a: Sequence[int]
    ) -> tuple[Plan, Envelope]:
        wallets, dso = community.wallets(start, snapshot), community.setting.dso
        orders = self._book.in_force(start, wallets)
        if self._bidder is not None:
            spoken = {order.message.member for order in orders}
            orders += self._bidder.orders(
                community, start, {m: w for m, w in wallets.items() if m not in spoken}
            )
        plan = plan_interval(community.inputs(start, snapshot, orders, a), dso)
        if dso and plan.grid and plan.grid.after:
            self.flows = dict(
                [*self.flows.items(), (start, (dso.engine.network, plan.grid.after))][-_FLOWS_KEPT:]
            )
        return plan, Envelope(plan.inputs, community.id_array, attachments_for(orders))
