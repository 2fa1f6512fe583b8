"""Where a bank can stand: behind a member's meter, one member for each bus and phase."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from gridsettle.errors import GridsettleError
from gridsettle.grid.network import Network
from gridsettle.model import Scenario
from gridsettle.units import Ints


@dataclass(frozen=True)
class Sites:
    member: Ints
    at_node: Ints  # for each node: the site's member, or −1 where there is none
    for_branch: Ints  # for each branch: the site nearest to its far end from the source, or −1

    def at(self, kind: str, index: int) -> int:
        """The member who hosts the siting loop's bank for a violation, or −1."""
        return int((self.for_branch if kind == "overload" else self.at_node)[index])


def sites_of(scenario: Scenario, network: Network) -> Sites:
    """Of the members at one place, the one with the largest connection hosts the bank."""
    members = scenario.members
    staying = np.flatnonzero(members.active(scenario.starts[0]) & members.active(scenario.starts[-1]))
    if not len(staying):
        raise GridsettleError("no member takes part in the whole period, so none can host a battery")
    hosts: dict[tuple[int, int], int] = {}
    for member in staying[np.argsort(-members.connection_kw[staying], kind="stable")].tolist():
        hosts.setdefault((int(network.member_bus[member]), int(members.phase[member])), member)
    site = np.array(sorted(hosts.values()))
    at_node = np.full(len(network.node_name), -1)
    node, column = network.member_nodes[:, site].nonzero()
    at_node[node] = site[column]
    return Sites(site, at_node, _nearest_beyond(network, at_node))


def _nearest_beyond(network: Network, at_node: Ints) -> Ints:
    """Searches away from the source only, since a battery before a branch cannot relieve it."""
    size, ends = len(at_node), np.array([network.from_node, network.to_node])
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size, size))
    sources = np.flatnonzero(np.isin(network.node_bus, network.source_bus))
    depth = csgraph.dijkstra(graph, directed=False, indices=sources, unweighted=True, min_only=True)
    near, far = np.where(depth[ends[0]] <= depth[ends[1]], ends, ends[::-1])
    inward = coo_array((np.ones(len(far)), (far, near)), shape=(size, size))
    _, _, origin = csgraph.dijkstra(
        inward, indices=np.flatnonzero(at_node >= 0), unweighted=True, min_only=True, return_predecessors=True
    )
    return np.where(origin[far] >= 0, at_node[np.maximum(origin[far], 0)], -1)
