"""Clearing alone."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from benchmarks.baselines import pair_form
from benchmarks.timing import Figure, duration, median_seconds
from gridsettle.market.clearing import clear
from gridsettle.market.types import Bids, Market, PairCosts, Paths
from gridsettle.model import Kind
from gridsettle.units import Floats

DISTANCE_COST = 0.01


def plain(_: Path) -> Iterator[Figure]:
    market, bids = _peers(1000)
    ours = median_seconds(lambda: clear(market, bids), 21)
    yield _beside_pair_form("Clear 1,000 peers, trades included", ours, 5000, market, bids)
    large, larger = (median_seconds(partial(clear, *_peers(size))) for size in (100_000, 1_000_000))
    yield Figure("Clear 100,000 bids", duration(large), "", "0.2 s", large < 0.2)
    yield Figure("Clear 1,000,000 bids", f"{duration(larger)}, {larger / large:.1f}× as long")


def distance(_: Path) -> Iterator[Figure]:
    market, bids, paths = _peers_on_a_tree(1000)
    ours = median_seconds(lambda: clear(market, bids))
    km = dijkstra(csr_array((paths.length_km, (paths.tail, paths.head)), (1000, 1000)), directed=False)
    yield _beside_pair_form(
        "Clear 1,000 peers with `distance_cost`", ours, 300, market, bids, DISTANCE_COST * km
    )
    larger = median_seconds(partial(clear, *_peers_on_a_tree(10_000)[:2]), 3)
    yield Figure("The same with 10,000 peers", f"{duration(larger)}, {larger / ours:.1f}× as long")


def _beside_pair_form(
    work: str, ours: float, target: int, market: Market, bids: Bids, pair_cost: Floats | None = None
) -> Figure:
    start = time.perf_counter()
    welfare = pair_form(market, bids, pair_cost)
    theirs = time.perf_counter() - start
    apart = abs(clear(market, bids).welfare / welfare - 1)
    measured = f"{duration(ours)}, {theirs / ours:,.0f}× faster; welfare {apart:.0e} apart"
    return Figure(
        work, measured, duration(theirs), f"{target:,}×; 1e-6", theirs / ours >= target and apart <= 1e-6
    )


def _peers(size: int) -> tuple[Market, Bids]:
    """Half sell and half buy, each with its own quadratic bid, so that the price falls inside the band."""
    rng = np.random.default_rng(0)
    member, none = np.arange(size), np.zeros(size)
    sells, power_kw = member % 2 == 0, rng.uniform(1, 10, size)
    bids = Bids(
        name=tuple(map(str, member)),
        member=member,
        kind=np.where(sells, Kind.THERMAL, Kind.LOAD),
        min_kw=np.where(sells, 0.0, -power_kw),
        max_kw=np.where(sells, power_kw, 0.0),
        a=rng.uniform(0.002, 0.03, size),
        b=np.where(sells, rng.uniform(0.0, 0.2, size), rng.uniform(0.15, 0.4, size)),
        q_ratio=none,
        spread=none,
    )
    return Market("p2p", "marginal", 15, 300_000, 50_000, 0, 0 * member, none + np.inf, sells, none > 0), bids


def _peers_on_a_tree(size: int) -> tuple[Market, Bids, Paths]:
    """One peer on each bus of a random radial grid, with lines of 20 to 200 m."""
    rng = np.random.default_rng(1)
    market, bids = _peers(size)
    child = np.arange(1, size)
    parent = rng.integers(np.maximum(child - 20, 0), child)
    paths = Paths(size, parent, child, rng.uniform(0.02, 0.2, size - 1), np.arange(size))
    return replace(market, pair_costs=PairCosts(DISTANCE_COST, paths)), bids, paths
