"""Who may trade with whom in each market design."""

from dataclasses import dataclass

import numpy as np

from gridsettle.market.types import Clearing, Market, Routes
from gridsettle.units import Ints


@dataclass(frozen=True)
class Design:
    local: bool = True  # members trade with each other at all
    by_community: bool = False  # each community clears alone against the supplier
    balances_trade: bool = False  # what the communities have left is then traded between them


DESIGNS = {
    "p2p": Design(),
    "community": Design(by_community=True),
    "hybrid": Design(by_community=True, balances_trade=True),
    "feed_in": Design(local=False),
}


def trades_locally(market: Market) -> bool:
    """False also where the grid fee exceeds the supplier's spread."""
    return DESIGNS[market.design].local and market.import_price - market.grid_fee >= market.export_price


def pools_of(market: Market) -> tuple[Ints, int]:
    """Each member's pool, and how many there are. A pool has one price."""
    if DESIGNS[market.design].by_community and market.size:
        return market.community, int(market.community.max()) + 1
    return np.zeros(market.size, dtype=np.int64), 1


def routes_of(market: Market, clearing: Clearing) -> Routes:
    """The market's own routes where it has pair costs, and otherwise a hub for each pool."""
    if clearing.routes is not None:
        return clearing.routes
    pool, pools = pools_of(market)
    hub = market.size + pool
    sellers = np.arange(market.size if trades_locally(market) else 0)
    buyers = sellers[~market.barred[sellers]]
    return Routes(
        nodes=market.size + pools,
        tail=np.concatenate([sellers, hub[buyers]]),
        head=np.concatenate([hub[sellers], buyers]),
        cost=np.concatenate([np.zeros(len(sellers)), np.full(len(buyers), market.tariff[2])]),
    )
