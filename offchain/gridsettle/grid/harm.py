"""Which bids make a flow's violations worse, and by how much."""

import numpy as np

from gridsettle.grid.limits import effects, peak_branches, peak_nodes
from gridsettle.grid.network import Engine, Flow
from gridsettle.market.types import Bids
from gridsettle.units import Floats

WORST = 50  # violations of each kind that one round acts on


def harms(engine: Engine, bids: Bids, power_kw: Floats, flow: Flow) -> tuple[Floats, Floats]:
    """How far each of the worst violations is past its limit, and what a kW more from each bid adds."""
    network = engine.network
    above, below = flow.voltage_pu - network.max_voltage_pu, network.min_voltage_pu - flow.voltage_pu
    high, low = peak_nodes(network, above, 0, WORST), peak_nodes(network, below, 0, WORST)
    branches = peak_branches(network, flow, 1.0, WORST)
    harm = effects(engine, bids, power_kw, np.concatenate([high, low]), branches)
    harm[len(high) : len(high) + len(low)] *= -1
    overload = flow.loading_percent - network.max_loading_percent
    return np.concatenate([above[high], below[low], overload[branches]]), harm
