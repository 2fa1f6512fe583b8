"""What a power-flow engine offers. Engines know nothing of markets, and policies nothing of engines.

A node is a bus, or one phase of a bus in an unbalanced feeder. A branch is a line, a transformer or one
phase of either. Injections are given for each member, and positive feeds the grid.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from gridsettle.units import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Network:
    """The energised part of a grid, with its limits."""

    node_name: tuple[str, ...]
    node_bus: Ints  # index into bus_name
    min_voltage_pu: Floats  # for each node
    max_voltage_pu: Floats
    bus_name: tuple[str, ...]
    bus_xy: Floats | None  # buses × 2, for drawings
    source_bus: Ints
    branch_name: tuple[str, ...]
    branch_kind: tuple[str, ...]  # line | transformer | other
    from_node: Ints
    to_node: Ints
    length_km: Floats  # 0 for all but lines
    max_loading_percent: Floats  # inf where a branch has no rating
    member_bus: Ints
    member_nodes: "csr_array"  # nodes × members: each column shares a member's power out, and sums to 1


@dataclass(frozen=True)
class Flow:
    """One solved AC power flow."""

    voltage_pu: Floats  # for each node
    loading_percent: Floats  # for each branch
    from_kw: Floats  # into the branch at its from end
    to_kw: Floats  # into the branch at its to end
    losses_kw: float


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives at a solution. Rows are the nodes asked for and then the branches; columns are members."""

    per_kw: Floats  # p.u. or percent, for each kW fed in
    per_kvar: Floats


class Engine(Protocol):
    """An AC power flow on one grid, with the grid file's own loads and generators as non-members."""

    name: str
    network: Network
    batch: int
    """How many cases are worth solving in one call: 1 where a batch saves nothing."""

    def solve(self, p_kw: Floats, q_kvar: Floats) -> list[Flow | None]:
        """Solve each row of two cases × members arrays. None marks a case that diverges."""
        ...

    def sensitivity(self, p_kw: Floats, q_kvar: Floats, nodes: Ints, branches: Ints) -> Sensitivity:
        """Linearise voltages and loadings at one case that converges."""
        ...
