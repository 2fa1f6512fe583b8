"""An OpenDSS feeder as a network of phases, and as the matrices that give its flows and their derivatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridsettle.errors import InputError
from gridsettle.grid.engines import placing
from gridsettle.grid.engines.opendss_feeder import NEUTRAL, PHASES, Bus, Element
from gridsettle.grid.network import Network
from gridsettle.model import GridRules, Members
from gridsettle.units import Bools, Floats, Ints


@dataclass(frozen=True)
class Node:
    bus: Bus
    phase: int

    @property
    def point(self) -> int:
        return self.bus.point[self.phase]

    @property
    def neutral(self) -> int:
        """The point that the voltage is measured against: the bus's neutral conductor, or else the ground."""
        return self.bus.point.get(NEUTRAL, 0)


@dataclass(frozen=True)
class Branch:
    """One phase of an element, from its first terminal to another."""

    name: str
    element: int
    conductors: tuple[int, int]  # numbered through all terminals of all elements
    nodes: tuple[int, int]
    percent_per_amp: tuple[float, float]


def live_nodes(file: Path, buses: Sequence[Bus], elements: Sequence[Element]) -> list[Node]:
    """The phases that closed conductors and transformers join to a source."""
    nodes = [Node(bus, phase) for bus in buses for phase in PHASES if phase in bus.point]
    is_phase = np.zeros(1 + sum(len(bus.point) for bus in buses), dtype=bool)
    is_phase[[node.point for node in nodes]] = True
    links = np.array([link for element in elements for link in _links(element, is_phase)]).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(links)), tuple(links.T)), (len(is_phase),) * 2)
    part = connected_components(graph, directed=False)[1]
    live = [node for node in nodes if part[node.point] == part[0]]
    for node in live:
        if not node.bus.base_volts:
            cause = "has no base voltage; end the file with Set VoltageBases=[…] and CalcVoltageBases"
            raise InputError(file, f'bus "{node.bus.name}" {cause}')
    return live


def _links(element: Element, is_phase: Bools) -> Iterator[tuple[int, int]]:
    """Pairs of points that energise each other. Point 0 stands for the sources here."""
    if element.kind == "source":
        yield from ((0, point) for point in element.points[0] if is_phase[point])
    elif element.kind == "transformer":
        if any(element.closed):
            yield from pairwise(element.points[is_phase[element.points]])
    else:
        for phase in np.flatnonzero(element.closed):
            yield from pairwise(point for point in element.points[:, phase] if is_phase[point])


def branches_of(elements: Sequence[Element], nodes: Sequence[Node]) -> list[Branch]:
    node_at = {node.point: index for index, node in enumerate(nodes)}
    branches, first = [], 0
    for index, element in enumerate(elements):
        points, (terminals, width) = element.points.ravel(), element.points.shape
        percent = [100 / amps if amps > 0 else 0.0 for amps in element.rated_amps]
        for terminal in range(1, terminals):
            for phase in np.flatnonzero(element.closed).tolist():
                # The second half of a centre-tapped winding has its phase on its second conductor.
                turned = element.kind == "transformer" and not element.points[terminal, phase]
                start, end = phase, terminal * width + phase + turned
                if points[start] in node_at and points[end] in node_at:
                    ends = node_at[points[start]], node_at[points[end]]
                    name = f"{element.name} (phase {nodes[ends[1]].phase})"
                    if terminals > 2:
                        name += f", winding {terminal + 1}"
                    ratings = percent[0], percent[terminal]
                    branches.append(Branch(name, index, (first + start, first + end), ends, ratings))
        first += points.size
    return branches


def describe(
    rules: GridRules,
    members: Members,
    buses: Sequence[Bus],
    elements: Sequence[Element],
    nodes: Sequence[Node],
    branches: Sequence[Branch],
) -> Network:
    live = {node.bus.name: node.bus for node in nodes}
    bus_index = {name: index for index, name in enumerate(live)}
    node_bus = np.array([bus_index[node.bus.name] for node in nodes])
    sourced = np.concatenate([element.points[0] for element in elements if element.kind == "source"])
    member_nodes = _member_nodes(rules.file, members, buses, nodes)
    xy = np.array([bus.xy for bus in live.values()])
    start, end = np.array([branch.nodes for branch in branches], dtype=np.int64).reshape(-1, 2).T
    rated = np.array([any(branch.percent_per_amp) for branch in branches], dtype=bool)
    unset = np.full(len(nodes), np.nan)
    return Network(
        node_name=tuple(f"{node.bus.name}.{node.phase}" for node in nodes),
        node_bus=node_bus,
        min_voltage_pu=placing.limit(rules.min_voltage_pu, unset, placing.MIN_VOLTAGE_PU),
        max_voltage_pu=placing.limit(rules.max_voltage_pu, unset, placing.MAX_VOLTAGE_PU),
        bus_name=tuple(live),
        bus_xy=_filled_in(xy, node_bus[start], node_bus[end]),
        source_bus=np.unique(node_bus[np.isin([node.point for node in nodes], sourced)]),
        branch_name=tuple(branch.name for branch in branches),
        branch_kind=tuple(elements[branch.element].kind for branch in branches),
        from_node=start,
        to_node=end,
        length_km=np.array([elements[branch.element].length_km for branch in branches]),
        max_loading_percent=np.where(rated, rules.max_loading_percent or placing.MAX_LOADING_PERCENT, np.inf),
        member_bus=np.array([bus_index[bus.lower()] for bus in members.bus], dtype=np.int64),
        member_nodes=member_nodes,
    )


def _filled_in(xy: Floats, start: Ints, end: Ints) -> Floats | None:
    """Coordinate files often leave out the source. Put such a bus on its neighbour."""
    for here, there in ((start, end), (end, start)):
        borrows = np.isnan(xy[here, 0]) & ~np.isnan(xy[there, 0])
        xy[here[borrows]] = xy[there[borrows]]
    return xy if np.isfinite(xy).all() else None


def _member_nodes(
    file: Path, members: Members, buses: Sequence[Bus], nodes: Sequence[Node]
) -> sparse.csr_array:
    known = {bus.name: bus for bus in buses}
    node_at = {(node.bus.name, node.phase): index for index, node in enumerate(nodes)}
    shares = sparse.dok_array((len(nodes), len(members)))
    for member, (name, given, phase) in enumerate(zip(members.name, members.bus, members.phase, strict=True)):
        bus = known.get(given.lower())
        if bus is None:
            if given.lower().partition(".")[0] in known:
                raise placing.misplaced(file, name, given, "but a phase belongs in the column phase")
            raise placing.unknown_bus(file, name, given, known)
        if phase and phase not in bus.point:
            raise placing.misplaced(file, name, given, f"which has no phase {phase}")
        own = [
            node_at.get((bus.name, number))
            for number in ([phase] if phase else PHASES)
            if number in bus.point
        ]
        if not own or None in own:
            raise placing.isolated_bus(file, name, given)
        shares[own, member] = 1 / len(own)
    return shares.tocsr()


def incidence(plus: Sequence[int] | Ints, minus: Sequence[int] | Ints, points: int) -> sparse.csr_array:
    """Rows that take the voltage of `minus` from that of `plus`. The ground has no column."""
    rows = np.tile(np.arange(len(plus)), 2)
    signs, columns = np.repeat([1.0, -1.0], len(plus)), np.concatenate([plus, minus]).astype(np.int64)
    return sparse.csr_array((signs, (rows, columns)), (len(plus), points + 1))[:, 1:]
