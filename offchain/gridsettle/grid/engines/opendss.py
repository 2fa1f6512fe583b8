"""The unbalanced engine: OpenDSS solves each case, and every phase has its own voltage and loading."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import sparse

from gridsettle.errors import SolverError
from gridsettle.grid.engines.adjoint import sensitivity_of
from gridsettle.grid.engines.circuit import Phasors, loading_gradient, rows_times, unit
from gridsettle.grid.engines.opendss_feeder import (
    NEUTRAL,
    Dss,
    active_points,
    compile_feeder,
    each,
    phasors,
    read_buses,
    read_element,
    read_elements,
)
from gridsettle.grid.engines.opendss_model import branches_of, describe, incidence, live_nodes
from gridsettle.grid.network import Flow, Sensitivity
from gridsettle.model import GridRules, Members
from gridsettle.units import Floats, Ints

logger = logging.getLogger(__name__)

_SOLVER = "Set tolerance=1e-9 maxiterations=200 maxcontroliter=100"
# OpenDSS turns a load into an impedance outside vminpu to vmaxpu. These bounds keep a member's power.
_MEMBER = "phases=1 model=1 kw=0 kvar=0 vminpu=0 vlowpu=0 vmaxpu=100 status=fixed"
_HELD_CONTROLS = (
    *("capcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher"),
    *("swtcontrol", "fuse", "relay", "recloser"),
)
_VOLTAGE_EXPONENT = {2: 2.0, 4: 1.0, 5: 1.0}
"""How power follows voltage in OpenDSS's load models. The others are linearised as constant power."""


@dataclass(frozen=True)
class _Matrices:
    """The feeder's admittances at one setting of the taps."""

    conductors: sparse.csr_array  # conductors × points: the current into each element, from the voltages
    from_percent: sparse.csr_array  # branches × points: the same, in percent of the rating
    to_percent: sparse.csr_array


@dataclass(frozen=True)
class _Draws:
    """Loads and generators, each phase between two points."""

    across: sparse.csr_array  # draws × points
    power_va: Phasors
    exponent: Floats


class OpenDssEngine:
    name = "opendss"
    batch = 1

    def __init__(self, rules: GridRules, members: Members) -> None:
        self._dss = dss = compile_feeder(rules.file)[0]
        _hold_controls(rules.file, dss)
        buses, self._elements = read_buses(dss), read_elements(dss)
        nodes = live_nodes(rules.file, buses, self._elements)
        branches = branches_of(self._elements, nodes)
        self.network = describe(rules, members, buses, self._elements, nodes, branches)

        count = dss.Circuit.NumNodes()
        self._across = incidence([node.point for node in nodes], [node.neutral for node in nodes], count)
        self._base_volts = np.array([node.bus.base_volts for node in nodes])
        points = np.concatenate([element.points.ravel() for element in self._elements])
        self._wiring = incidence(points, np.zeros_like(points), count)
        self._owner = np.repeat(np.arange(len(self._elements)), [e.points.size for e in self._elements])
        self._delivers = np.array([element.kind != "source" for element in self._elements])
        self._element = np.array([branch.element for branch in branches], dtype=np.int64)
        self._ends = np.array([branch.conductors for branch in branches], dtype=np.int64).reshape(-1, 2).T
        self._percent_per_amp = np.array([branch.percent_per_amp for branch in branches]).reshape(-1, 2).T
        self._transformer = np.array(self.network.branch_kind) == "transformer"
        self._matrices = lru_cache(maxsize=16)(self._read_matrices)

        self._regulated = [
            (dss.RegControls.Transformer(), dss.RegControls.TapWinding()) for _ in each(dss.RegControls)
        ]
        self._first_taps = self._taps()
        dss.Text.Command(_SOLVER)
        self._run()
        self._others = _read_draws(dss)
        self._fed = np.unique(self.network.member_nodes.nonzero()[0])
        self._loads = []
        for node in (nodes[index] for index in self._fed):
            place = f"{node.bus.name}.{node.phase}.{NEUTRAL if node.neutral else 0}"
            dss.Text.Command(
                f'New Load.gridsettle_{node.point} bus1="{place}" kv={node.bus.base_volts / 1000} {_MEMBER}'
            )
            self._loads.append(dss.Loads.Count())
        dss.Solution.BuildYMatrix(2, True)

    def solve(self, p_kw: Floats, q_kvar: Floats) -> list[Flow | None]:
        voltages = (self._voltage(p, q) for p, q in zip(p_kw, q_kvar, strict=True))
        return [None if voltage is None else self._flow(voltage) for voltage in voltages]

    def sensitivity(self, p_kw: Floats, q_kvar: Floats, nodes: Ints, branches: Ints) -> Sensitivity:
        """Linearise the currents at every point, with the taps held where this case leaves them."""
        voltage = self._voltage(p_kw, q_kvar)
        if voltage is None:
            raise SolverError("a power flow that diverges cannot be linearised")
        matrices, across = self._matrices(self._taps()), self._across @ voltage
        own = _Draws(
            self._across, -1000 * (self.network.member_nodes @ (p_kw + 1j * q_kvar)), np.zeros(len(across))
        )
        direct, mirrored = (
            a + b for a, b in zip(*(_slopes(d, voltage) for d in (own, self._others)), strict=True)
        )
        # Dead parts of the feeder float. Tying them to the ground changes nothing else.
        direct += self._wiring.T @ matrices.conductors + sparse.diags_array(1.0 * (voltage == 0))
        plus, minus = direct + mirrored, direct - mirrored
        jacobian = sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]])

        d_magnitude = rows_times(unit(across[nodes]).conj() / self._base_volts[nodes], self._across[nodes])
        first, second = (end[branches].toarray() for end in (matrices.from_percent, matrices.to_percent))
        results = np.vstack([d_magnitude.toarray(), loading_gradient(first, second, voltage)])
        # I = conj(S / U)
        per_kw = self._across.T @ rows_times(1000 / across.conj(), self.network.member_nodes)
        feeds = sparse.block_array([[per_kw.real, per_kw.imag], [per_kw.imag, -per_kw.real]])
        return sensitivity_of(jacobian.T.tocsc(), np.hstack([results.real, -results.imag]), feeds.T.tocsr())

    def _voltage(self, p_kw: Floats, q_kvar: Floats) -> Phasors | None:
        drawn = -(self.network.member_nodes @ (p_kw + 1j * q_kvar))[self._fed]
        if not np.isfinite(drawn).all():
            return None
        self._draw(np.zeros_like(drawn))
        self._reset_taps()
        self._draw(drawn)
        return phasors(self._dss.Circuit.YNodeVArray()) if self._run() else None

    def _draw(self, power_kva: Phasors) -> None:
        loads = self._dss.Loads
        for index, power in zip(self._loads, power_kva.tolist(), strict=True):
            loads.Idx(index)
            loads.kW(power.real)
            loads.kvar(power.imag)

    def _run(self) -> bool:
        solution = self._dss.Solution
        self._dss.YMatrix.SolutionInitialized(False)  # start afresh, not from the case before
        try:
            solution.SolveSnap()
        except self._dss.DSSException:  # regulators that never settle, or a singular matrix
            return False
        return bool(solution.Converged()) and bool(np.isfinite(self._dss.Circuit.YNodeVArray()).all())

    def _taps(self) -> tuple[float, ...]:
        transformers, taps = self._dss.Transformers, []
        for name, winding in self._regulated:
            transformers.Name(name)
            transformers.Wdg(winding)
            taps.append(transformers.Tap())
        return tuple(taps)

    def _reset_taps(self) -> None:
        """Put the regulators back where the master file left them, so that no case depends on another."""
        dss = self._dss
        for (name, winding), tap in zip(self._regulated, self._first_taps, strict=True):
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(winding)
            dss.Transformers.Tap(tap)
        dss.CtrlQueue.ClearQueue()
        dss.Text.Command("Reset controls")

    def _read_matrices(self, taps: tuple[float, ...]) -> _Matrices:
        """Read at the present taps, which are only the key of the cache."""
        moving = {f"transformer.{name}".lower() for name, _ in self._regulated}
        elements = [
            read_element(self._dss, e.name) if e.name.lower() in moving else e for e in self._elements
        ]
        conductors = sparse.csr_array(sparse.block_diag([e.admittance for e in elements])) @ self._wiring
        start, end = (
            rows_times(self._percent_per_amp[side], conductors[self._ends[side]]) for side in (0, 1)
        )
        return _Matrices(conductors, start, end)

    def _flow(self, voltage: Phasors) -> Flow:
        current = self._matrices(self._taps()).conductors @ voltage
        power_kw = ((self._wiring @ voltage) * current.conj()).real / 1000
        lost_kw = np.bincount(self._owner, power_kw) * self._delivers
        from_kw, to_kw = power_kw[self._ends]
        # A delta winding mixes the phases, so a transformer's phase is followed on its second side.
        lost_share_kw = lost_kw[self._element] / np.bincount(self._element)[self._element]
        return Flow(
            voltage_pu=np.abs(self._across @ voltage) / self._base_volts,
            loading_percent=(np.abs(current[self._ends]) * self._percent_per_amp).max(axis=0),
            from_kw=np.where(self._transformer, lost_share_kw - to_kw, from_kw),
            to_kw=to_kw,
            losses_kw=float(lost_kw.sum()),
        )


def _hold_controls(file: Path, dss: Dss) -> None:
    """Switch off every control but the regulators. A fuse that blew in one case would stay blown."""
    held = [
        name for name in dss.Circuit.AllElementNames() if name.lower().partition(".")[0] in _HELD_CONTROLS
    ]
    for name in held:
        dss.Circuit.Disable(name)
    if held:
        families = ", ".join(sorted({name.partition(".")[0] for name in held}))
        logger.warning("%s: these controls stay as the file leaves them: %s", file.name, families)


def _read_draws(dss: Dss) -> _Draws:
    """The feeder's own loads and generators as just solved, each with its power shared equally by phase."""
    plus, minus, power_va, exponents = [], [], [], []
    for family in (dss.Loads, dss.Generators, dss.PVsystems, dss.Storages):
        for _ in each(family):
            points, phases = active_points(dss)[0], dss.CktElement.NumPhases()
            delta = dss.Properties.Value("conn").lower() in ("delta", "ll")
            plus += list(points[:phases])
            minus += list(np.roll(points, -1)[:phases]) if delta else [points[-1]] * phases
            power_va += [1000 * phasors(dss.CktElement.Powers()).sum() / phases] * phases
            volts = abs(np.diff(phasors(dss.CktElement.Voltages())[[0, 1 if delta else -1]])[0])
            rated = 1000 * float(dss.Properties.Value("kv")) / (1 if delta or phases == 1 else np.sqrt(3))
            low, high = (rated * float(dss.Properties.Value(bound)) for bound in ("vminpu", "vmaxpu"))
            model = dss.Loads.Model() if family is dss.Loads else 1
            exponents += [_VOLTAGE_EXPONENT.get(model, 0.0) if low <= volts <= high else 2.0] * phases
    across = incidence(plus, minus, dss.Circuit.NumNodes())
    return _Draws(across, np.nan_to_num(np.array(power_va, dtype=complex)), np.array(exponents))


def _slopes(draws: _Draws, voltage: Phasors) -> tuple[sparse.csr_array, sparse.csr_array]:
    """A and B such that the currents drawn move by A·dV + B·conj(dV).

    With S ∝ |U|ⁿ and I = conj(S / U), dI = I·(n/2 · dU/U + (n/2 − 1) · conj(dU/U)).
    """
    across = draws.across @ voltage
    inverse = np.divide(1, across, out=np.zeros_like(across), where=across != 0)
    current, half = (draws.power_va * inverse).conj(), draws.exponent / 2
    return (
        draws.across.T @ rows_times(current * half * inverse, draws.across),
        draws.across.T @ rows_times(current * (half - 1) * inverse.conj(), draws.across),
    )
