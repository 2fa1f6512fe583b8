"""Whose power flows through a branch, by Bialek's proportional sharing.

J. Bialek, "Tracing the flow of electricity", IEE Proc. Gener. Transm. Distrib. 143(4), 1996.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsettle.grid.network import Flow, Network
from gridsettle.units import Bools, Floats, Ints

IDLE_KW = 1e-6
"""A flow below this is the power flow's rounding."""
_LEAK = 1e-15
"""Added to each through-flow, and rounded out of the shares again."""


@dataclass(frozen=True)
class Shares:
    """Each side sums to 1 on a branch with flow, and is 0 on an idle one."""

    sellers: Floats  # branches × members: the share of the flow that each member fed in
    buyers: Floats  # ... and that each member takes out
    other_sellers: Floats  # for each branch: the source's and the non-members' share
    other_buyers: Floats


def trace(network: Network, flow: Flow, p_kw: Floats, branches: Ints) -> Shares:
    """Share the flow on `branches` among the members, whose net injections are `p_kw`."""
    nodes = len(network.node_name)
    lossless_kw = (flow.from_kw - flow.to_kw) / 2
    forward = lossless_kw >= 0
    tail = np.where(forward, network.from_node, network.to_node)
    head = np.where(forward, network.to_node, network.from_node)
    size_kw = np.where((np.abs(lossless_kw) > IDLE_KW) & (tail != head), np.abs(lossless_kw), 0.0)

    # What the branches take from a node beyond its members' power comes from others. Losses are no one's.
    taken_kw = np.bincount(network.from_node, flow.from_kw, nodes) + np.bincount(
        network.to_node, flow.to_kw, nodes
    )
    others_kw = taken_kw - network.member_nodes @ p_kw
    others_kw[np.abs(others_kw) <= IDLE_KW] = 0.0

    flowing = size_kw[branches] > 0
    sellers = _origins(network, (tail, head, size_kw), p_kw, others_kw, tail[branches]) * flowing[:, None]
    buyers = _origins(network, (head, tail, size_kw), -p_kw, -others_kw, head[branches]) * flowing[:, None]
    return Shares(sellers, buyers, _rest(sellers, flowing), _rest(buyers, flowing))


def _origins(
    network: Network, arcs: tuple[Ints, Ints, Floats], p_kw: Floats, others_kw: Floats, at: Ints
) -> Floats:
    """Each member's share of the power that passes the nodes `at`. Reversed flows give the destinations.

    With through-flows P, flows F(j→i) and feeds G, the shares c of one feeder obey Pᵢ·cᵢ − Σⱼ F(j→i)·cⱼ = Gᵢ.
    That is Bialek's upstream matrix times diag(P), so one transposed solve serves each node asked for.
    """
    (tail, head, size_kw), node = arcs, np.arange(len(others_kw))
    member_kw = np.maximum(p_kw, 0.0)
    fed_kw = network.member_nodes @ member_kw + np.maximum(others_kw, 0.0)
    through_kw = fed_kw + np.bincount(head, size_kw, len(node))
    # Idle nodes, and loops in which power only circulates, have no origin and would make the matrix singular.
    entries = np.concatenate([through_kw + _LEAK * (through_kw + 1), -size_kw])
    matrix = sparse.csc_array((entries, (np.concatenate([node, tail]), np.concatenate([node, head]))))
    weights = splu(matrix).solve(1.0 * (node[:, None] == at))
    return np.clip((weights.T @ network.member_nodes) * member_kw, 0.0, 1.0).round(12)


def _rest(shares: Floats, flowing: Bools) -> Floats:
    return np.maximum(flowing - shares.sum(axis=1), 0.0)
