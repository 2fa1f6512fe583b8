"""A balanced grid as per-unit matrices: flows and their derivatives, given the solved voltages.

pandapower fuses buses that closed switches join, and adds buses of its own at open line ends and inside
some elements. These electrical buses are called points here; the network's nodes are a subset of them.
"""

from dataclasses import dataclass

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
        angles, magnitudes = self.free_angle, self.free_magnitude
        point = np.concatenate([angles, magnitudes])
        slope = np.concatenate([1j * voltage[angles], voltage[magnitudes] / np.abs(voltage[magnitudes])])
        d_voltage = sparse.csr_array((slope, (point, np.arange(len(point)))), (len(voltage), len(point)))
        # S = V·conj(Y·V), so dS = conj(Y·V)·dV + V·conj(Y·dV).
        d_power = rows_times((self.admittance @ voltage).conj(), d_voltage)
        d_power += rows_times(voltage, (self.admittance @ d_voltage).conj())
        jacobian = sparse.vstack([d_power[angles].real, d_power[magnitudes].imag])

        asked = self.node_point[nodes]
        d_magnitude = rows_times(unit(voltage[asked]).conj(), d_voltage[asked])
        d_loading = self._loading_gradient(voltage, branches) @ d_voltage
        feeds = self.member_points[point] / self.base_kva
        is_active = np.arange(len(point)) < len(angles)
        return sensitivity_of(
            jacobian,
            sparse.vstack([d_magnitude, d_loading]).real,
            rows_times(is_active, feeds),
            rows_times(~is_active, feeds),
        )

    def _at(self, ends: Ends, voltage: Phasors) -> tuple[Floats, Floats]:
        current = (ends.admittance @ voltage.T).T
        power_kw = self.base_kva * (voltage[:, ends.point] * current.conj()).real
        return np.abs(current) * ends.percent_per_pu, power_kw

    def _loading_gradient(self, voltage: Phasors, branches: Ints) -> sparse.csr_array:
        first, second = (
            rows_times(ends.percent_per_pu[branches], ends.admittance[branches])
            for ends in (self.from_end, self.to_end)
        )
        return loading_gradient(first, second, voltage)


def loading_gradient(first: sparse.csr_array, second: sparse.csr_array, voltage: Phasors) -> sparse.csr_array:
    """G such that max(|first·V|, |second·V|) moves by Re(G·dV), as d|I| = Re(conj(I)·dI) / |I|."""
    at_first, at_second = first @ voltage, second @ voltage
    first_leads = np.abs(at_first) >= np.abs(at_second)
    return rows_times(first_leads * unit(at_first).conj(), first) + rows_times(
        ~first_leads * unit(at_second).conj(), second
    )


def unit(phasors: Phasors) -> Phasors:
    """Each phasor's direction, and 0 for one that has none."""
    return np.divide(phasors, np.abs(phasors), out=np.zeros_like(phasors), where=phasors != 0)


def rows_times(factors: NDArray[np.generic], matrix: sparse.csr_array) -> sparse.csr_array:
    """diag(factors) · matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
