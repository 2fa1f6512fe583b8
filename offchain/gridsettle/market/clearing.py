"""The one entry to every market design."""

from gridsettle.market.designs import trades_locally
from gridsettle.market.types import Bids, Clearing, Market
from gridsettle.market.uniform import clear_uniform


def clear(market: Market, bids: Bids) -> Clearing:
    if market.pair_costs is None or not trades_locally(market):
        return clear_uniform(market, bids)
    from gridsettle.market.differentiated import clear_differentiated  # loads the solver

    return clear_differentiated(market, bids)
