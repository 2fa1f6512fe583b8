"""Distances along the grid, in the form that markets with pair costs take."""

import numpy as np

from gridsettle.grid.network import Network
from gridsettle.market.types import Paths


def paths_of(network: Network) -> Paths:
    """The grid's buses and branches, with the phases of a branch taken as one."""
    ends = network.node_bus[np.column_stack([network.from_node, network.to_node])]
    edges = np.unique(np.column_stack([np.sort(ends), network.length_km])[ends[:, 0] != ends[:, 1]], axis=0)
    # Several sources meet in the grid above, at no distance.
    sources = network.source_bus
    edges = np.vstack([edges, np.column_stack([sources[:-1], sources[1:], np.zeros(len(sources) - 1)])])
    tail, head = edges[:, :2].astype(np.int64).T
    return Paths(len(network.bus_name), tail, head, edges[:, 2], network.member_bus)
