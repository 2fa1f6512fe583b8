"""The reference engine: one `pandapower.runpp` for each case, on any element that pandapower knows."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
from scipy import sparse

from gridsettle.errors import InputError, SolverError
from gridsettle.grid.engines.circuit import Phasors
from gridsettle.grid.engines.pandapower_file import Net, quiet, read_net
from gridsettle.grid.engines.pandapower_model import describe, member_buses
from gridsettle.grid.network import Flow, Sensitivity
from gridsettle.model import GridRules, Members
from gridsettle.units import Floats, Ints

logger = logging.getLogger(__name__)

_MAX_ITERATIONS = 30


class PandapowerEngine:
    name = "pandapower"
    batch = 1

    def __init__(self, rules: GridRules, members: Members) -> None:
        self.net = read_net(rules.file)
        buses = member_buses(rules.file, self.net, members)
        self._members = pp.create_sgens(self.net, buses, p_mw=0.0)
        build_model(rules.file, self.net)
        self.network, self.circuit = describe(self.net, rules, members, buses)
        if members.phase.any():
            logger.warning("%s is a balanced grid, so the members' phases are not used", rules.file.name)

    def solve(self, p_kw: Floats, q_kvar: Floats) -> list[Flow | None]:
        voltages = (self._voltage(p, q) for p, q in zip(p_kw, q_kvar, strict=True))
        return [None if voltage is None else self.circuit.flows(voltage[None])[0] for voltage in voltages]

    def sensitivity(self, p_kw: Floats, q_kvar: Floats, nodes: Ints, branches: Ints) -> Sensitivity:
        voltage = self._voltage(p_kw, q_kvar)
        if voltage is None:
            raise SolverError("a power flow that diverges cannot be linearised")
        # Compensators change the admittances, and a generator at its reactive limit lets its voltage go.
        model = self.net._ppc["internal"]
        solved = replace(self.circuit, admittance=sparse.csr_array(model["Ybus"]), free_magnitude=model["pq"])
        return solved.sensitivity(voltage, nodes, branches)

    def _voltage(self, p_kw: Floats, q_kvar: Floats) -> Phasors | None:
        self.net.sgen.loc[self._members, ["p_mw", "q_mvar"]] = np.column_stack([p_kw, q_kvar]) / 1000
        return self.net._ppc["internal"]["V"] if _converges(self.net) else None


def build_model(file: Path, net: Net) -> None:
    """Have pandapower build its electrical model of the grid, or refuse a grid that it cannot model."""
    if not (net.ext_grid.in_service.any() or (net.gen.slack & net.gen.in_service).any()):
        raise InputError(
            file, "this grid has no source: it needs an external grid or slack generator in service"
        )
    try:
        _converges(net)
    except Exception as error:  # pandapower raises every kind of error on faulty element data
        raise InputError(file, f"pandapower cannot model this grid ({error})") from error
    model = net._ppc["internal"]
    if "V" not in model:
        raise InputError(file, "no line or transformer in service leads away from this grid's source")
    if not (np.isfinite(model["Ybus"].data).all() and np.isfinite(model["Sbus"]).all()):
        raise InputError(file, "an element in service has an empty or impossible impedance or power")


def _converges(net: Net) -> bool:
    try:
        with quiet():
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=_MAX_ITERATIONS)
    except pp.LoadflowNotConverged:
        return False
    return True
