"""The grid's limits as linear constraints on the bids, renewed at each AC solution."""

from dataclasses import dataclass, replace

import numpy as np

from gridsettle.grid.limits import effects, peak_branches, peak_nodes
from gridsettle.grid.network import Engine, Flow
from gridsettle.market.types import Bids
from gridsettle.units import Floats, Ints

_NEAR_PU = 0.005  # a voltage this close to its limit is watched before it breaks it
_NEAR_SHARE = 0.7  # and so is a loading above this share of its limit
_NEW = 40  # limits of each kind added in one round
_MARGIN_PU = 1e-5  # aim this far inside, since the AC solution bends away from its tangent
_MARGIN_SHARE = 1e-4
EQUAL_EFFECT = 0.03
"""Effects within this share of each other count as equal. Losses alone set neighbours that far apart,
and without it the house nearest the transformer would always be the first switched off."""


@dataclass(frozen=True)
class Constraints:
    """`effect @ power_kw ≤ limit_kw`, with each row scaled so that its largest effect is 1."""

    effect: Floats
    limit_kw: Floats


@dataclass(frozen=True)
class _Tangent:
    effect: Floats
    limit: float
    margin: float


class LinearGrid:
    """Each watched limit has its latest tangent, after the earlier ones that are not yet proved wrong.

    Loading is convex in power, so its old tangents are mostly valid cuts, and they keep the search from
    returning to a dispatch that failed.
    """

    def __init__(self, engine: Engine, bids: Bids) -> None:
        self._engine, self._bids = engine, bids
        self._tangents: dict[tuple[str, int], list[_Tangent]] = {}

    def renew(self, power_kw: Floats, flow: Flow) -> None:
        """Linearise at this solution every limit that is near, or has been."""
        network = self._engine.network
        excess = {
            "high": flow.voltage_pu - network.max_voltage_pu,
            "low": network.min_voltage_pu - flow.voltage_pu,
            "branch": flow.loading_percent - network.max_loading_percent,
        }
        high, low = (
            self._with_watched(kind, peak_nodes(network, excess[kind], -_NEAR_PU, _NEW))
            for kind in ("high", "low")
        )
        branches = self._with_watched("branch", peak_branches(network, flow, _NEAR_SHARE, _NEW))
        near = flow.loading_percent[branches] > _NEAR_SHARE * network.max_loading_percent[branches]
        for branch in branches[~near].tolist():
            self._lift(branch, power_kw, excess["branch"][branch])

        limits = [("high", node, 1.0, _MARGIN_PU) for node in high.tolist()]
        limits += [("low", node, -1.0, _MARGIN_PU) for node in low.tolist()]
        limits += [
            ("branch", at, 1.0, _MARGIN_SHARE * network.max_loading_percent[at])
            for at in branches[near].tolist()
        ]
        if limits:
            rows = effects(self._engine, self._bids, power_kw, np.concatenate([high, low]), branches[near])
            for (kind, index, sign, margin), row in zip(limits, rows, strict=True):
                self._add((kind, index), sign * row, power_kw, excess[kind][index], margin)

    def constraints(self, caution: float) -> Constraints:
        """`caution` multiplies the margins."""
        tangents = [tangent for known in self._tangents.values() for tangent in known]
        effect = np.array([tangent.effect for tangent in tangents]).reshape(len(tangents), len(self._bids))
        limit = np.array([tangent.limit - caution * tangent.margin for tangent in tangents])
        scale = np.abs(effect).max(axis=1, initial=0.0)
        kept = (scale > 1e-14) | (limit < -1e-9)  # drop a limit that holds and that no bid can move
        scale = np.where(scale > 1e-14, scale, 1e-14)
        return Constraints((effect / scale[:, None])[kept], (limit / scale)[kept])

    def _add(
        self, key: tuple[str, int], exact: Floats, power_kw: Floats, excess: float, margin: float
    ) -> None:
        known = self._tangents.get(key, [])
        tolerance = EQUAL_EFFECT * np.abs(exact).max(initial=0.0)
        if known and np.abs(exact - known[-1].effect).max(initial=0.0) <= tolerance:
            effect = (
                known.pop().effect
            )  # still about right; a bid on the edge of a group would flap otherwise
        else:
            effect = _levelled(exact)
        valid = [old for old in known if key[0] == "branch" and old.effect @ power_kw - old.limit < excess]
        # A limit that holds with less than the margin to spare, as at a source, may stay so.
        margin = margin if excess > 0 else min(margin, -excess)
        self._tangents[key] = [*valid, _Tangent(effect, float(effect @ power_kw - excess), margin)]

    def _lift(self, branch: int, power_kw: Floats, excess: float) -> None:
        """Far below its limit a branch's tangent is too flat to use, so the old ones stay, corrected."""
        self._tangents["branch", branch] = [
            replace(old, limit=max(old.limit, float(old.effect @ power_kw - excess)))
            for old in self._tangents["branch", branch]
        ]

    def _with_watched(self, kind: str, found: Ints) -> Ints:
        watched = [index for watched_kind, index in self._tangents if watched_kind == kind]
        return np.union1d(found, np.array(watched, dtype=np.int64))


def _levelled(effect: Floats) -> Floats:
    """Give each group of nearly equal effects their mean, strongest first, and drop the negligible ones."""
    levelled = np.zeros(len(effect))
    floor = 1e-4 * np.abs(effect).max(initial=0.0)
    for sign in (1.0, -1.0):
        order = np.flatnonzero(sign * effect > floor)
        order = order[np.argsort(-sign * effect[order])]
        rising = -sign * effect[order]
        group_end = np.searchsorted(rising, rising * (1 - EQUAL_EFFECT), side="right").tolist()
        starts = [0]
        while starts[-1] < len(order):
            starts.append(group_end[starts[-1]])
        if len(order):
            sizes = np.diff(starts)
            levelled[order] = np.repeat(np.add.reduceat(effect[order], starts[:-1]) / sizes, sizes)
    return levelled
