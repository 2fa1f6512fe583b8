"""The grid's limits as linear constraints on the bids, renewed at each AC solution."""

from dataclasses import dataclass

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
    def __init__(self, engine: Engine, bids: Bids) -> None:
        self._engine, self._bids = engine, bids
        self._tangents: dict[tuple[str, int], _Tangent] = {}

    def renew(self, power_kw: Floats, flow: Flow) -> None:
        """Linearise at this solution every limit that is near, or has been."""
        network, voltage_pu = self._engine.network, flow.voltage_pu
        over_pu, under_pu = voltage_pu - network.max_voltage_pu, network.min_voltage_pu - voltage_pu
        high = self._with_watched("high", peak_nodes(network, over_pu, -_NEAR_PU, _NEW))
        low = self._with_watched("low", peak_nodes(network, under_pu, -_NEAR_PU, _NEW))
        branches = self._with_watched("branch", peak_branches(network, flow, _NEAR_SHARE, _NEW))
        # Loading is V-shaped in power: far below the limit a new tangent may face the wrong way.
        rated = network.max_loading_percent
        branches = branches[flow.loading_percent[branches] > _NEAR_SHARE * rated[branches]]

        limits = [("high", node, 1.0, over_pu[node], _MARGIN_PU) for node in high.tolist()]
        limits += [("low", node, -1.0, under_pu[node], _MARGIN_PU) for node in low.tolist()]
        limits += [
            (
                "branch",
                branch,
                1.0,
                flow.loading_percent[branch] - rated[branch],
                _MARGIN_SHARE * rated[branch],
            )
            for branch in branches.tolist()
        ]
        if not limits:
            return
        rows = effects(self._engine, self._bids, power_kw, np.concatenate([high, low]), branches)
        for (kind, index, sign, excess, margin), row in zip(limits, rows, strict=True):
            effect = _steady(sign * row, self._tangents.get((kind, index)))
            # A limit that holds with less than the margin to spare, as at a source, may stay so.
            margin = margin if excess > 0 else min(margin, -excess)
            self._tangents[kind, index] = _Tangent(effect, float(effect @ power_kw - excess), margin)

    def constraints(self, caution: float) -> Constraints:
        """`caution` multiplies the margins."""
        tangents = list(self._tangents.values())
        effect = np.array([tangent.effect for tangent in tangents]).reshape(len(tangents), len(self._bids))
        limit = np.array([tangent.limit - caution * tangent.margin for tangent in tangents])
        scale = np.abs(effect).max(axis=1, initial=0.0)
        kept = (scale > 1e-14) | (limit < -1e-9)  # drop a limit that holds and that no bid can move
        scale = np.where(scale > 1e-14, scale, 1e-14)
        return Constraints((effect / scale[:, None])[kept], (limit / scale)[kept])

    def _with_watched(self, kind: str, found: Ints) -> Ints:
        watched = [index for watched_kind, index in self._tangents if watched_kind == kind]
        return np.union1d(found, np.array(watched, dtype=np.int64))


def _steady(effect: Floats, before: _Tangent | None) -> Floats:
    """Keep the old slopes while they are still about right, or a bid on the edge of a group would flap."""
    if before is not None and np.abs(effect - before.effect).max(initial=0.0) <= EQUAL_EFFECT * np.abs(
        effect
    ).max(initial=0.0):
        return before.effect
    return _levelled(effect)


def _levelled(effect: Floats) -> Floats:
    """Give each group of nearly equal effects their mean, strongest first, and drop the negligible ones."""
    levelled = np.zeros(len(effect))
    floor = 1e-4 * np.abs(effect).max(initial=0.0)
    for sign in (1.0, -1.0):
        order = np.flatnonzero(sign * effect > floor)
        order = order[np.argsort(-sign * effect[order])]
        rising = -sign * effect[order]
        start = 0
        while start < len(order):
            end = int(np.searchsorted(rising, rising[start] * (1 - EQUAL_EFFECT), side="right"))
            levelled[order[start:end]] = -sign * rising[start:end].mean()
            start = end
    return levelled
