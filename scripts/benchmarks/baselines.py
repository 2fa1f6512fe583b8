"""The plain ways to do the same work: a variable for each pair in cvxpy, and one pandapower run a case."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import pandapower as pp
from scipy import sparse

from gridsettle.grid.limits import injections
from gridsettle.market.types import Bids, Market
from gridsettle.model import Scenario
from gridsettle.units import Floats


def pair_form(market: Market, bids: Bids, pair_cost: Floats | None = None) -> float:
    """The best welfare, with a variable for each member that can sell and each that can buy."""
    export, import_, _ = market.tariff
    owns = sparse.csr_array(
        (np.ones(len(bids)), (bids.member, np.arange(len(bids)))), (market.size, len(bids))
    )
    sellers, buyers = np.flatnonzero(owns @ bids.max_kw > 0), np.flatnonzero(owns @ bids.min_kw < 0)
    power = cp.Variable(len(bids))
    exported, imported = cp.Variable(market.size, nonneg=True), cp.Variable(market.size, nonneg=True)
    cost = (
        (bids.a / 2) @ cp.square(power)
        + bids.b @ power
        + import_ * cp.sum(imported)
        - export * cp.sum(exported)
    )
    if bids.spread.any():
        cost += bids.spread @ cp.abs(power)
    net = exported - imported
    if len(sellers) and len(buyers):
        trades, member = (
            cp.Variable((len(sellers), len(buyers)), nonneg=True),
            sparse.eye_array(market.size).tocsc(),
        )
        net += member[:, sellers] @ cp.sum(trades, axis=1) - member[:, buyers] @ cp.sum(trades, axis=0)
        if pair_cost is not None:
            cost += cp.sum(cp.multiply(pair_cost[np.ix_(sellers, buyers)], trades))
    problem = cp.Problem(cp.Minimize(cost), [power >= bids.min_kw, power <= bids.max_kw, owns @ power == net])
    return -market.hours * float(problem.solve(solver=cp.CLARABEL))


def runpp_on(scenario: Scenario) -> Callable[[Bids, Floats], None]:
    """A function that runs pandapower once on a dispatch of the scenario."""
    assert scenario.grid is not None
    net = pp.from_json(str(scenario.grid.file))
    index = dict(zip(net.bus.name.astype(str), net.bus.index, strict=True))
    members = pp.create_sgens(net, [index[bus] for bus in scenario.members.bus], 0.0)
    pp.runpp(net, numba=False)

    def run(bids: Bids, power_kw: Floats) -> None:
        p_kw, q_kvar = injections(bids, power_kw, len(members))
        net.sgen.loc[members, ["p_mw", "q_mvar"]] = np.column_stack([p_kw, q_kvar]) / 1000
        pp.runpp(net, numba=False)

    return run
