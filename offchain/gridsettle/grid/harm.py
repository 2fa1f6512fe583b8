"""Which bids make a flow's violations worse, and by how much."""

import numpy as np

from gridsettle.grid.limits import NOISE, effects, peak_branches, peak_nodes
from gridsettle.grid.network import Engine, Flow, Network
from gridsettle.market.types import Bids
from gridsettle.units import Floats, Ints

_WORST = 50  # violations of each kind that one round acts on


def worst(network: Network, flow: Flow) -> tuple[Ints, Ints, Ints]:
    """The nodes furthest above and below their limits, and the most overloaded branches."""
    high = peak_nodes(network, flow.voltage_pu - network.max_voltage_pu, NOISE, _WORST)
    low = peak_nodes(network, network.min_voltage_pu - flow.voltage_pu, NOISE, _WORST)
    return high, low, peak_branches(network, flow, 1.0, _WORST)


def harms(engine: Engine, bids: Bids, power_kw: Floats, flow: Flow) -> tuple[Floats, Floats]:
    """How far each of the worst violations is past its limit, and what a kW more from each bid adds."""
    network = engine.network
    high, low, branches = worst(network, flow)
    harm = effects(engine, bids, power_kw, np.concatenate([high, low]), branches)
    harm[len(high) : len(high) + len(low)] *= -1
    above, below = flow.voltage_pu - network.max_voltage_pu, network.min_voltage_pu - flow.voltage_pu
    overload = flow.loading_percent - network.max_loading_percent
    return np.concatenate([above[high], below[low], overload[branches]]), harm
