"""Where to draw each bus: at the grid file's coordinates, or else by the grid's shape."""

import numpy as np

from gridsettle.grid.network import Network
from gridsettle.units import Floats, Ints

_MOST_RELAXED = 300  # buses; relaxing takes time and memory with their square


def bus_layout(network: Network) -> Floats:
    """Buses × 2, from 0 to 1 along the longer side, with y upward."""
    ends = np.column_stack([network.node_bus[network.from_node], network.node_bus[network.to_node]])
    links = np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1), axis=0)
    xy = network.bus_xy
    if xy is None or not _usable(xy) or _hides_a_bus(xy, links):
        xy = _own_layout(network, links)
    xy = xy - xy.min(axis=0)
    return xy / (xy.max() or 1.0)


def _usable(xy: Floats) -> bool:
    """Not so when buses lack a place, mostly share one, or all lie on one line."""
    if len(xy) < 3 or not np.isfinite(xy).all():
        return False
    spread = np.linalg.svd(xy - xy.mean(axis=0), compute_uv=False)
    # A bus left at (0, 0) among map coordinates would squeeze all others into a dot.
    core = np.ptp(np.percentile(xy, [20, 80], axis=0), axis=0).max()
    distinct = len(np.unique(xy, axis=0))
    return bool(
        2 * distinct > len(xy) and spread[1] > 0.01 * spread[0] and core > 0.02 * np.ptp(xy, axis=0).max()
    )


def _hides_a_bus(xy: Floats, links: Ints) -> bool:
    """In a small grid, two buses on one spot with no branch between them would read as one."""
    if len(xy) > _MOST_RELAXED:
        return False
    together = np.linalg.norm(xy[:, None] - xy, axis=2) <= 1e-6 * np.ptp(xy, axis=0).max()
    together[links[:, 0], links[:, 1]] = False
    return bool(np.triu(together, 1).any())


def _own_layout(network: Network, links: Ints) -> Floats:
    size = len(network.bus_name)
    xy, trees = _tree(size, links, network.source_bus)
    meshed = len(links) > size - trees
    return _relax(xy, links) if meshed and size <= _MOST_RELAXED else xy


def _tree(size: int, links: Ints, sources: Ints) -> tuple[Floats, int]:
    """Hang the buses from their source, each over the middle of its leaves. Also count the trees."""
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for one, other in links.tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    depth, parent, order = [-1] * size, [size] * size, []  # `size` stands for the parent of all roots
    for root in [*sources.tolist(), *range(size)]:
        if depth[root] >= 0:
            continue
        depth[root], reached = 0, [root]
        for bus in reached:
            for child in neighbours[bus]:
                if depth[child] < 0:
                    depth[child], parent[child] = depth[bus] + 1, bus
                    reached.append(child)
        order += reached
    leaves = [0] * (size + 1)
    for bus in reversed(order):
        leaves[bus] = leaves[bus] or 1
        leaves[parent[bus]] += leaves[bus]
    x, free = np.zeros(size), [0] * (size + 1)
    for bus in order:
        free[bus] = free[parent[bus]]
        free[parent[bus]] += leaves[bus]
        x[bus] = free[bus] + leaves[bus] / 2
    return np.column_stack([x / leaves[size], -0.75 * np.array(depth) / max(*depth, 1)]), parent.count(size)


def _relax(xy: Floats, links: Ints) -> Floats:
    """Stress majorisation: move the buses until distances on the page follow distances in hops."""
    size = len(xy)
    hops = np.full((size, size), np.inf)
    hops[links[:, 0], links[:, 1]] = hops[links[:, 1], links[:, 0]] = 1
    np.fill_diagonal(hops, 0)
    for via in range(size):
        hops = np.minimum(hops, hops[:, [via]] + hops[via])
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
    for _ in range(100):
        pull = weight * hops / np.maximum(np.linalg.norm(xy[:, None] - xy, axis=2), 1e-9)
        xy = inverse @ (pull.sum(axis=1)[:, None] * xy - pull @ xy)
    return xy @ np.linalg.svd(xy, full_matrices=False)[2].T  # the long side across the page
