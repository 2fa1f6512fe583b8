"""From a flow in kW to bilateral trades in whole Wh."""

from collections import defaultdict
from graphlib import TopologicalSorter

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from gridsettle.errors import SolverError
from gridsettle.market.flow_types import Arcs
from gridsettle.units import Floats, Ints


def pair_up(arcs: Arcs, wanted_wh: Floats, most_wh: Ints) -> tuple[Ints, Ints, Ints]:
    """Sellers, buyers and Wh along `arcs`, for the energy wanted at each of the members' 2·M nodes."""
    wanted_wh = np.minimum(np.round(wanted_wh, 4), most_wh)
    members = len(wanted_wh) // 2
    flow_wh = _whole_flow(arcs, wanted_wh, members)
    rows = sorted(_split(arcs[flow_wh > 0], flow_wh[flow_wh > 0], members))
    seller, buyer, energy_wh = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    return seller, buyer, energy_wh


def _whole_flow(arcs: Arcs, wanted_wh: Floats, members: int) -> Ints:
    """Carry each node's whole Wh, and then one more for the largest remainders.

    A vertex of a flow problem with whole bounds is whole, and its arcs form a forest.
    """
    node = np.flatnonzero(wanted_wh > 0)
    if not len(node) or not len(arcs):
        return np.zeros(len(arcs), dtype=np.int64)
    remainder, whole_wh = np.modf(wanted_wh[node])
    # Square roots hardly ever have equal sums, so one vertex is best and earlier names win the ties.
    toll = np.sqrt(np.arange(1, len(arcs) + 1))
    worth = 1000 + toll.sum()
    balance = _balance(np.tile(node, 2), arcs, members)
    most = np.concatenate([whole_wh, remainder > 0, np.full(len(arcs), np.inf)])
    result = linprog(
        np.concatenate([np.full(len(node), -4 * worth), -(1 + remainder) * worth, toll]),
        A_eq=balance,
        b_eq=np.zeros(balance.shape[0]),
        bounds=np.column_stack([np.zeros(len(most)), most]),
        method="highs-ds",
    )
    if not result.success:
        raise SolverError(f"the market's flow could not be split into trades: {result.message}")
    return np.rint(result.x[2 * len(node) :]).astype(np.int64)


def _balance(node: Ints, arcs: Arcs, members: int) -> csc_array:
    """What enters each node less what leaves it. Columns are the trading at `node`, then the arcs."""
    count = len(node) + len(arcs)
    column = np.concatenate([np.arange(count), np.arange(len(node), count)])
    value = np.concatenate([np.where(node < members, 1, -1), np.ones(len(arcs)), -np.ones(len(arcs))])
    return csc_array((value, (np.concatenate(arcs.rows(node)[1]), column)))


def _split(arcs: Arcs, flow_wh: Ints, members: int) -> list[tuple[int, int, int]]:
    """Follow each seller's energy downstream, handing it out in order of name wherever the flow forks.

    Each extra branch of a fork cuts at most one parcel in two, and a tree has buyers − 1 of those.
    """
    leaving: dict[int, list[tuple[int, int]]] = defaultdict(list)
    parcels: dict[int, list[tuple[int, int]]] = defaultdict(list)
    order: TopologicalSorter[int] = TopologicalSorter()
    for tail, head, energy_wh in zip(arcs.tail.tolist(), arcs.head.tolist(), flow_wh.tolist(), strict=True):
        order.add(head, tail)
        if tail < members:
            parcels[head].append((tail, energy_wh))
        else:
            leaving[tail].append((head, energy_wh))
    for node in order.static_order():
        if node in leaving:
            waiting = sorted(parcels.pop(node), reverse=True)
            for head, energy_wh in sorted(leaving[node]):
                parcels[head] += _take(waiting, energy_wh)
    return [(seller, node - members, wh) for node, arrived in parcels.items() for seller, wh in arrived]


def _take(waiting: list[tuple[int, int]], energy_wh: int) -> list[tuple[int, int]]:
    """Remove that much energy from the end of a list of sellers' parcels."""
    taken = []
    while energy_wh:
        seller, parcel_wh = waiting.pop()
        if parcel_wh > energy_wh:
            waiting.append((seller, parcel_wh - energy_wh))
            parcel_wh = energy_wh
        taken.append((seller, parcel_wh))
        energy_wh -= parcel_wh
    return taken
