"""Judging a power flow against the grid's limits."""

import numpy as np

from gridsettle.grid.network import Engine, Flow, Network
from gridsettle.grid.outcome import Violation
from gridsettle.market.steps import total
from gridsettle.market.types import Bids
from gridsettle.units import Floats, Ints

NOISE = 1e-9  # a source held at exactly its limit is within it


def violations(network: Network, flow: Flow | None) -> tuple[Violation, ...]:
    """Every limit that a flow breaks. A flow that diverged has none to name, and is never feasible."""
    if flow is None:
        return ()
    checks = (
        ("overload", flow.loading_percent, network.max_loading_percent, 1),
        ("overvoltage", flow.voltage_pu, network.max_voltage_pu, 1),
        ("undervoltage", flow.voltage_pu, network.min_voltage_pu, -1),
    )
    return tuple(
        Violation(kind, index, float(value[index]), float(limit[index]))
        for kind, value, limit, sign in checks
        for index in np.flatnonzero(sign * (value - limit) > NOISE).tolist()
    )


def injections(bids: Bids, power_kw: Floats, size: int) -> tuple[Floats, Floats]:
    """Each member's active and reactive power."""
    return total(bids.member, power_kw, size), total(bids.member, power_kw * bids.q_ratio, size)


def effects(engine: Engine, bids: Bids, power_kw: Floats, nodes: Ints, branches: Ints) -> Floats:
    """How the nodes' voltages and then the branches' loadings move for one more kW from each bid."""
    p_kw, q_kvar = injections(bids, power_kw, len(engine.network.member_bus))
    found = engine.sensitivity(p_kw, q_kvar, nodes, branches)
    return found.per_kw[:, bids.member] + found.per_kvar[:, bids.member] * bids.q_ratio


def peak_nodes(network: Network, excess_pu: Floats, above: float, most: int) -> Ints:
    """The worst nodes whose excess tops their neighbours'. Holding these holds the nodes between them."""
    peak = excess_pu > above
    for here, there in ((network.from_node, network.to_node), (network.to_node, network.from_node)):
        peak[here[excess_pu[there] > excess_pu[here] + 1e-7]] = False
    return _worst_distinct(np.flatnonzero(peak), excess_pu, 1e-7, most)


def peak_branches(network: Network, flow: Flow, above: float, most: int) -> Ints:
    """The most loaded branches, for their limit, with one standing for each run of equal ones in series."""
    share = flow.loading_percent / network.max_loading_percent
    return _worst_distinct(np.flatnonzero(share > above), share, 1e-6, most)


def _worst_distinct(candidates: Ints, badness: Floats, resolution: float, most: int) -> Ints:
    if len(candidates) <= most:
        return candidates
    ordered = candidates[np.argsort(-badness[candidates], kind="stable")]
    distinct = np.concatenate([[True], -np.diff(badness[ordered]) > resolution])
    return ordered[distinct][:most]
