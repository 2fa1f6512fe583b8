from contextlib import ExitStack

import pytest

from support.live import offer
from support.live_market import ANN, BOB, Market, write_scenario


@pytest.fixture
def open_market(devnet, tmp_path):
    with ExitStack() as stack:

        def opened(scenario=None, speed=None, **files):
            scenario = scenario or write_scenario(tmp_path / "scenario", **files)
            return stack.enter_context(Market(tmp_path, devnet.url, scenario, speed))

        yield opened


@pytest.fixture
def market(open_market):
    """Ann, Bob and Cy, with 10 kW each, no assets and no grid. A local kWh costs (0.30 + 0.05) / 2."""
    return open_market()


@pytest.fixture
def trading(market):
    """Until further notice Ann sells 4 kW, and Bob buys 2 kW."""
    market.receipts = {
        ANN: market.place(ANN, offer("roof", 0, 4000)),
        BOB: market.place(BOB, offer("house", -2000, -2000)),
    }
    return market
