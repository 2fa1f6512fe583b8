"""A balanced grid as per-unit matrices: flows and their derivatives, given the solved voltages.

pandapower fuses buses that closed switches join, and adds buses of its own at open line ends and inside
some elements. These electrical buses are called points here; the network's nodes are a subset of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridsettle.grid.engines.adjoint import sensitivity_of
from gridsettle.grid.network import Flow, Sensitivity
from gridsettle.units import Floats, Ints

Phasors = NDArray[np.complex128]


@dataclass(frozen=True)
class Ends:
    """One end of each of the network's branches."""

    point: Ints
    admittance: sparse.csr_array  # branches × points: the current into the branch, from the voltages
    percent_per_pu: Floats  # the loading that 1 p.u. of that current makes; 0 where the end has no rating


@dataclass(frozen=True)
class Circuit:
    base_kva: float
    admittance: sparse.csr_array  # points × points
    shunt: Phasors  # the part of each point's admittance that is a consumer, not a loss
    free_angle: Ints  # all points but the sources
    free_magnitude: Ints  # the points whose voltage nothing holds
    node_point: Ints
    member_points: sparse.csr_array  # points × members
    from_end: Ends
    to_end: Ends

    def flows(self, voltage: Phasors) -> list[Flow]:
        """One flow for each row of cases × points voltages."""
        from_percent, from_kw = self._at(self.from_end, voltage)
        to_percent, to_kw = self._at(self.to_end, voltage)
        loading = np.maximum(from_percent, to_percent)
        into_branches = (self.admittance @ voltage.T).T - self.shunt * voltage
        losses_kw = self.base_kva * np.ascontiguousarray((voltage * into_branches.conj()).real).sum(axis=1)
        magnitude = np.abs(voltage[:, self.node_point])
        cases = zip(magnitude, loading, from_kw, to_kw, losses_kw.tolist(), strict=True)
        # Copies, so that a flow which is kept does not hold its whole batch in memory.
        return [Flow(v.copy(), load.copy(), f.copy(), t.copy(), lost) for v, load, f, t, lost in cases]

    def sensitivity(self, voltage: Phasors, nodes: Ints, branches: Ints) -> Sensitivity:
        """Linearise at one solution. The state is the free angles and then the free magnitudes."""
        point = np.concatenate([self.free_angle, self.free_magnitude])
        is_angle = np.arange(len(point)) < len(self.free_angle)
        slope = np.where(is_angle, 1j * voltage[point], unit(voltage[point]))
        # S = V·conj(Y·V), so dS = V·conj(Y·dV) + conj(Y·V)·dV. An angle's equation is P, and a magnitude's Q.
        pattern = self._pattern
        row, column = pattern.row, pattern.col
        d_power = voltage[point[row]] * (pattern.data * slope[column]).conj()
        d_power += (
            (point[row] == point[column]) * (self.admittance @ voltage)[point[row]].conj() * slope[column]
        )
        entries = np.where(is_angle[row], d_power.real, d_power.imag)

        asked = self.node_point[nodes]
        d_magnitude = (asked[:, None] == point) & ~is_angle
        first, second = (
            ends.admittance[branches].toarray() * ends.percent_per_pu[branches, None]
            for ends in (self.from_end, self.to_end)
        )
        d_loading = (loading_gradient(first, second, voltage)[:, point] * slope).real
        return sensitivity_of(
            sparse.csc_array((entries, (column, row)), pattern.shape),
            np.vstack([d_magnitude, d_loading]),
            self._feeds,
        )

    @cached_property
    def _pattern(self) -> sparse.coo_array:
        """The admittance between the points of each equation and each state variable."""
        point = np.concatenate([self.free_angle, self.free_magnitude])
        pattern = sparse.coo_array(self.admittance[point][:, point])
        pattern.sum_duplicates()
        return pattern

    @cached_property
    def _feeds(self) -> sparse.csr_array:
        blocks = [self.member_points[points] for points in (self.free_angle, self.free_magnitude)]
        return sparse.csr_array(sparse.block_diag(blocks).T / self.base_kva)

    def _at(self, ends: Ends, voltage: Phasors) -> tuple[Floats, Floats]:
        current = (ends.admittance @ voltage.T).T
        power_kw = self.base_kva * (voltage[:, ends.point] * current.conj()).real
        return np.abs(current) * ends.percent_per_pu, power_kw


def loading_gradient(first: Phasors, second: Phasors, voltage: Phasors) -> Phasors:
    """G such that max(|first·V|, |second·V|) moves by Re(G·dV), as d|I| = Re(conj(I)·dI) / |I|."""
    at_first, at_second = (first * voltage).sum(axis=1), (second * voltage).sum(axis=1)
    first_leads = np.abs(at_first) >= np.abs(at_second)
    direction = unit(np.where(first_leads, at_first, at_second)).conj()
    return direction[:, None] * np.where(first_leads[:, None], first, second)


def unit(phasors: Phasors) -> Phasors:
    """Each phasor's direction, and 0 for one that has none."""
    return np.divide(phasors, np.abs(phasors), out=np.zeros_like(phasors), where=phasors != 0)


def rows_times(factors: NDArray[np.generic], matrix: sparse.csr_array) -> sparse.csr_array:
    """diag(factors) · matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
