"""The fewest standby units that carry a run's stressed intervals, on a linear model of the grid.

A mixed-integer programme. Each site may get units that stay full and units that stay empty. In a stressed
interval they move away from that rest, and in the intervals between they move back to it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from gridsettle.battery import STANDARD_UNIT
from gridsettle.grid.limits import peak_branches, peak_nodes
from gridsettle.grid.network import Engine
from gridsettle.study.batteries.banks import EMPTY, FULL, Bank, Banks, combined
from gridsettle.study.batteries.run_once import Run, Stress
from gridsettle.units import Floats, Ints

_NEAR_PU, _NEAR_SHARE = 0.005, 0.9  # limits this close are kept too, so that a cure does not break them
_MOST_LIMITS = 12  # of each kind in one interval
_MOST_CANDIDATES = 24  # besides the best for each limit
_UNMET_COST = 100.0  # in units, for each kW at the best site that a limit still lacks
_POWER_COST = 1e-4  # in units for each kW: of equally few units, takes those that need to do least


@dataclass(frozen=True)
class _Need:
    """In one interval: `relief @ fed_in_kw ≥ lack_kw`, with each row scaled so that its best site has 1."""

    stress: Stress
    relief: Floats  # limits × sites
    lack_kw: Floats


def units_to_add(task: tuple[Run, Ints]) -> Banks:
    """For a run and the members that can host a bank. It looks at the worst 24 hours of the run."""
    run, sites = task
    scenario = run.case.scenario
    engine = run.case.grid.dso(scenario).engine
    found = [_need(engine, stress, sites) for stress in _worst_day(run.stresses, scenario.minutes)]
    needs = [need for need in found if need is not None]
    if not needs:
        return ()
    site, sign = _candidates(needs)
    connection_kw = scenario.members.connection_kw[sites[site]]
    room_kw = np.array(
        [np.maximum(connection_kw - sign * need.stress.p_kw[sites[site]], 0.0) for need in needs]
    )
    units = _fewest_units(needs, site, sign, room_kw, scenario.hours)
    return combined(
        Bank(int(member), FULL if side > 0 else EMPTY, int(count))
        for member, side, count in zip(sites[site], sign, units, strict=True)
    )


def _worst_day(stresses: tuple[Stress, ...], minutes: int) -> list[Stress]:
    def day_from(first: Stress) -> list[Stress]:
        return [stress for stress in stresses if 0 <= (stress.index - first.index) * minutes < 1440]

    return max(
        map(day_from, stresses), key=lambda day: (sum(stress.lost_kw for stress in day), len(day)), default=[]
    )


def _need(engine: Engine, stress: Stress, sites: Ints) -> _Need | None:
    """None where no limit breaks. Where the flow diverges, a lighter case stands in until the next step."""
    shares = 0.8 ** np.arange(8)
    solved = (
        (share, engine.solve(share * stress.p_kw[None], share * stress.q_kvar[None])[0]) for share in shares
    )
    share, flow = next((pair for pair in solved if pair[1] is not None), (0.0, None))
    if flow is None:
        return None
    network = engine.network
    over_pu, under_pu = flow.voltage_pu - network.max_voltage_pu, network.min_voltage_pu - flow.voltage_pu
    high, low = (peak_nodes(network, excess, -_NEAR_PU, _MOST_LIMITS) for excess in (over_pu, under_pu))
    branches = peak_branches(network, flow, _NEAR_SHARE, _MOST_LIMITS)
    excess = np.concatenate(
        [over_pu[high], under_pu[low], (flow.loading_percent - network.max_loading_percent)[branches]]
    )
    if not (excess > 0).any():
        return None
    per_kw = engine.sensitivity(
        share * stress.p_kw, share * stress.q_kvar, np.concatenate([high, low]), branches
    ).per_kw
    relief = per_kw[:, sites] * np.repeat([-1.0, 1.0, -1.0], [len(high), len(low), len(branches)])[:, None]
    best = np.abs(relief).max(axis=1)
    # A limit that the members' whole power could not mend many times over is not theirs to mend.
    movable = best * 10 * max(np.abs(stress.p_kw).sum(), STANDARD_UNIT.power_kw) > np.abs(excess)
    if not (movable & (excess > 0)).any():
        return None
    return _Need(stress, relief[movable] / best[movable, None], excess[movable] / best[movable])


def _candidates(needs: list[_Need]) -> tuple[Ints, Floats]:
    """The sites worth a variable, each with +1 to feed in or −1 to take up."""
    relief, lack_kw = (
        np.vstack([need.relief for need in needs]),
        np.concatenate([need.lack_kw for need in needs]),
    )
    both = np.hstack([relief, -relief])[lack_kw > 0]
    score = lack_kw[lack_kw > 0] @ both
    overall = np.argsort(-score, kind="stable")[:_MOST_CANDIDATES]
    chosen = np.union1d(both.argmax(axis=1), overall[score[overall] > 0])
    return chosen % relief.shape[1], np.where(chosen < relief.shape[1], 1.0, -1.0)


def _fewest_units(needs: list[_Need], site: Ints, sign: Floats, room_kw: Floats, hours: float) -> Ints:
    """The variables are units, then power and kWh away from rest for each interval, then what stays unmet."""
    unit, count, length = STANDARD_UNIT, len(site), len(needs)
    relief = sparse.block_diag([need.relief[:, site] * sign for need in needs])
    lack_kw, cells = np.concatenate([need.lack_kw for need in needs]), length * count
    kwh_per_kw = np.where(sign > 0, hours / unit.efficiency, hours * unit.efficiency)
    calm = np.diff([need.stress.index for need in needs], prepend=-1) - 1
    regained_kwh = np.repeat(calm * hours * unit.power_kw * unit.efficiency, count)

    each, same = sparse.kron(np.ones((length, 1)), sparse.eye(count)), sparse.eye(cells)
    spent = sparse.diags(np.tile(kwh_per_kw, length))
    at_most_zero = [
        [-unit.power_kw * each, same, None],
        [-unit.capacity_kwh * (unit.max_soc - unit.min_soc) * each, None, same],
        [None, spent, -same],
        [-sparse.diags(regained_kwh) @ each, spent, sparse.eye(cells, k=-count) - same],
    ]
    matrix = sparse.block_array(
        [*([*row, None] for row in at_most_zero), [None, -relief, None, -sparse.eye(len(lack_kw))]]
    )
    sizes = [count, cells, cells, len(lack_kw)]
    upper = np.full(sum(sizes), np.inf)
    upper[count : count + cells] = room_kw.ravel()
    solution = optimize.milp(
        np.repeat([1.0, _POWER_COST, 0.0, _UNMET_COST], sizes),
        integrality=np.repeat([1, 0, 0, 0], sizes),
        bounds=optimize.Bounds(0, upper),
        constraints=optimize.LinearConstraint(matrix, ub=np.concatenate([np.zeros(4 * cells), -lack_kw])),
        # A limit on nodes, not on time, so that every machine stops at the same answer.
        options={"node_limit": 200, "mip_rel_gap": 0.02},
    )
    return np.zeros(count, np.int64) if solution.x is None else np.rint(solution.x[:count]).astype(np.int64)
