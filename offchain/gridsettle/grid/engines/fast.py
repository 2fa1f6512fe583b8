"""The fast engine: power-grid-model, in batches, on the electrical model that pandapower built.

Every branch goes over as a generic π section with a complex ratio. So the two libraries cannot read a tap
or a vector group differently, as they do when transformers are converted from their nameplates.
"""

from typing import Any

import numpy as np
from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_X, F_BUS, SHIFT, T_BUS, TAP
from power_grid_model import CalculationMethod, ComponentType, DatasetType, PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError

from gridsettle.errors import SolverError
from gridsettle.grid.engines.circuit import Phasors
from gridsettle.grid.engines.reference import PandapowerEngine
from gridsettle.grid.network import Flow, Sensitivity
from gridsettle.units import Floats, Ints

_VOLTS = 1000.0
"""Every point's rated voltage. An impedance of 1 Ω is then 1 p.u. on 1 MVA."""
_STIFF_SOURCE_VA = 1e30
_TOLERANCE_PU = 1e-11
_BATCH_POINTS = 200_000
"""Cases × points in one batch, which bounds its memory."""

_TEST_SWING_PU = 0.03
_AGREED_PU = 1e-6
_AGREED_PERCENT = 1e-2


class Disagreement(Exception):
    """Why power-grid-model cannot stand in for pandapower on a grid."""


class PowerGridModelEngine:
    name = "power-grid-model"

    def __init__(self, reference: PandapowerEngine) -> None:
        """Take the model of a reference engine that has not yet solved a case."""
        self.network, self._circuit = reference.network, reference.circuit
        model = reference.net._ppc["internal"]
        self.batch = max(1, _BATCH_POINTS // len(model["bus"]))
        others_va = model["Sbus"] * self._circuit.base_kva * 1000
        fed = np.union1d(np.flatnonzero(others_va), self._circuit.member_points.nonzero()[0])
        self._others_va, self._member_va = others_va[fed], 1000 * self._circuit.member_points[fed]
        self._model = PowerGridModel(_components(model, self._circuit.shunt, fed))
        self._last: tuple[Phasors, Phasors] | None = None  # a policy linearises where it has just solved

    def solve(self, p_kw: Floats, q_kvar: Floats) -> list[Flow | None]:
        flows: list[Flow | None] = []
        for start in range(0, len(p_kw), self.batch):
            voltage = self._voltages(p_kw[start : start + self.batch], q_kvar[start : start + self.batch])
            flows += [flow if np.isfinite(flow.losses_kw) else None for flow in self._circuit.flows(voltage)]
        return flows

    def sensitivity(self, p_kw: Floats, q_kvar: Floats, nodes: Ints, branches: Ints) -> Sensitivity:
        voltage = self._voltages(p_kw[None], q_kvar[None])[0]
        if not np.isfinite(voltage).all():
            raise SolverError("a power flow that diverges cannot be linearised")
        return self._circuit.sensitivity(voltage, nodes, branches)

    def _voltages(self, p_kw: Floats, q_kvar: Floats) -> Phasors:
        """Cases × points, with nan in a case that diverges."""
        power_va = (self._member_va @ (p_kw + 1j * q_kvar).T).T + self._others_va
        if self._last is not None and np.array_equal(power_va, self._last[0]):
            return self._last[1]
        # The current iteration factorises once for a whole batch, but gives up sooner under heavy load.
        voltage = self._run(power_va, CalculationMethod.iterative_current)
        hard = ~np.isfinite(voltage).all(axis=1)
        if hard.any():
            voltage[hard] = self._run(power_va[hard], CalculationMethod.newton_raphson)
        # power-grid-model reads nan as "leave this power as it is".
        voltage[~np.isfinite(power_va).all(axis=1)] = np.nan
        self._last = power_va[-1:].copy(), voltage[-1:].copy()
        return voltage

    def _run(self, power_va: Phasors, method: CalculationMethod) -> Phasors:
        update: Any = {
            "p_specified": np.ascontiguousarray(power_va.real),
            "q_specified": np.ascontiguousarray(power_va.imag),
        }
        wanted: Any = {ComponentType.node: ["u_pu", "u_angle"]}
        result: Any = self._model.calculate_power_flow(
            update_data={ComponentType.sym_gen: update},
            calculation_method=method,
            error_tolerance=_TOLERANCE_PU,
            max_iterations=30,
            output_component_types=wanted,
            continue_on_batch_error=True,
        )
        magnitude, angle = result[ComponentType.node]["u_pu"], result[ComponentType.node]["u_angle"]
        if self._model.batch_error is not None:
            failed = self._model.batch_error.failed_scenarios
            magnitude[failed], angle[failed] = np.nan, 0.0
        return magnitude * np.exp(1j * angle)


def checked_against(reference: PandapowerEngine) -> PowerGridModelEngine:
    """The fast engine, once it has matched the reference with the members feeding, drawing, and mixed."""
    if len(reference.circuit.free_magnitude) < len(reference.circuit.free_angle):
        raise Disagreement("this grid has elements that control a voltage")
    try:
        fast = PowerGridModelEngine(reference)
        p_kw, q_kvar = _test_cases(fast)
        flows = fast.solve(p_kw, q_kvar)
    except PowerGridError as error:
        raise Disagreement(f"power-grid-model refuses this grid ({str(error).splitlines()[0]})") from error
    for ours, theirs in zip(flows, reference.solve(p_kw, q_kvar), strict=True):
        if ours is None or theirs is None:
            raise Disagreement("a power flow that compares the two diverges")
        apart_pu = np.abs(ours.voltage_pu - theirs.voltage_pu).max()
        apart_percent = np.abs(ours.loading_percent - theirs.loading_percent).max(initial=0)
        if apart_pu > _AGREED_PU or apart_percent > _AGREED_PERCENT:
            raise Disagreement(
                f"the two differ on this grid by {apart_pu:.2g} p.u. and {apart_percent:.2g}% of loading"
            )
    return fast


def _test_cases(engine: PowerGridModelEngine) -> tuple[Floats, Floats]:
    """Three cases, sized to move some voltage by about 3% or some loading by about 100%."""
    members = len(engine.network.member_bus)
    probe_kw = np.outer([0.0, 1.0], np.ones(members))
    idle, probed = engine.solve(probe_kw, probe_kw / 2)
    if idle is None or probed is None:
        raise Disagreement("the power flow diverges with the members idle")
    swing = max(
        np.abs(probed.voltage_pu - idle.voltage_pu).max() / _TEST_SWING_PU,
        np.abs(probed.loading_percent - idle.loading_percent).max(initial=0) / 100,
        1e-6,
    )
    mixed = np.random.default_rng(0).uniform(-1, 1, (2, members))
    p_kw = np.vstack([np.ones(members), -np.ones(members), mixed[0]]) / swing
    return p_kw, np.vstack([p_kw[:2], mixed[1] / swing]) / 2


def _components(model: Any, shunt_pu: Phasors, fed: Ints) -> Any:
    """power-grid-model's input for pandapower's internal model, with one generator on each point in `fed`."""
    base_mva, branch, source = model["baseMVA"], model["branch"].real, model["ref"]
    shunted = np.flatnonzero(shunt_pu)
    columns: dict[ComponentType, dict[str, Any]] = {
        ComponentType.node: {"u_rated": np.full(len(shunt_pu), _VOLTS)},
        ComponentType.generic_branch: {
            "from_node": branch[:, F_BUS],
            "to_node": branch[:, T_BUS],
            "from_status": 1,
            "to_status": 1,
            "r1": branch[:, BR_R] / base_mva,
            "x1": branch[:, BR_X] / base_mva,
            "g1": branch[:, BR_G] * base_mva,
            "b1": branch[:, BR_B] * base_mva,
            "k": np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]),
            "theta": np.radians(branch[:, SHIFT]),
        },
        ComponentType.source: {
            "node": source,
            "status": 1,
            "u_ref": np.abs(model["V"][source]),
            "u_ref_angle": np.angle(model["V"][source]),
            "sk": _STIFF_SOURCE_VA,
        },
        ComponentType.shunt: {
            "node": shunted,
            "status": 1,
            "g1": shunt_pu[shunted].real * base_mva,
            "b1": shunt_pu[shunted].imag * base_mva,
        },
        ComponentType.sym_gen: {"node": fed, "status": 1, "type": 0, "p_specified": 0, "q_specified": 0},
    }
    components, next_id = {}, 0
    for component, values in columns.items():
        count = len(next(iter(values.values())))
        components[component] = array = initialize_array(DatasetType.input, component, count)
        for name, value in {"id": np.arange(next_id, next_id + count), **values}.items():
            array[name] = value
        next_id += count
    return components
