"""The market now, and the last day of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from markupsafe import Markup

from gridsettle.grid.network import Network
from gridsettle.outputs.kit.axes import time_axis
from gridsettle.outputs.kit.charts import Series, line_chart
from gridsettle.outputs.kit.drawing import grid_drawing
from gridsettle.outputs.kit.layout import bus_layout
from gridsettle.outputs.kit.svg import BLUE, GREEN, GREY, INK, ORANGE
from gridsettle.units import Floats
from gridsettle_oracle.service import models
from gridsettle_oracle.service.views import Views

_DAY_S = 86_400
_REFRESH_S, _REPLAY_REFRESH_S = 10, 2


@dataclass(frozen=True)
class Glance:
    """An interval in the terms that a household thinks in: power, and one reward rate where there is one."""

    interval: models.Interval
    produced_kw: Decimal
    consumed_kw: Decimal
    lowest_rate: Decimal
    highest_rate: Decimal

    @classmethod
    def of(cls, interval: models.Interval, minutes: int) -> "Glance":
        per_hour, areas = 60 // minutes, interval.areas
        rates = [Decimal(area.reward_rate) for area in areas] or [Decimal(0)]
        return cls(
            interval,
            per_hour * sum((Decimal(area.produced_kwh) for area in areas), Decimal(0)),
            per_hour * sum((Decimal(area.consumed_kwh) for area in areas), Decimal(0)),
            min(rates),
            max(rates),
        )

    @property
    def balance_kw(self) -> Decimal:
        return self.produced_kw - self.consumed_kw


class Drawings:
    """Keeps the last drawing and the grid's layout, which take long for a large grid."""

    def __init__(self, views: Views) -> None:
        self._views = views
        self._layout: tuple[Network, Floats] | None = None
        self._last: tuple[int, Markup] | None = None

    def of(self, start: int) -> Markup | None:
        last, layout, found = self._last, self._layout, self._views.flow(start)
        if found is None:
            return None
        if last is None or last[0] != start:
            network, flow = found
            if layout is None or layout[0] is not network:
                layout = self._layout = network, bus_layout(network)
            last = self._last = (
                start,
                grid_drawing("The grid, by how much each line carries", network, flow, layout[1]),
            )
        return last[1]


def context(views: Views, drawings: Drawings) -> dict[str, object]:
    config, market = views.config(), views.market()
    shown, minutes = market.current or market.upcoming, config.interval_minutes
    found: dict[str, object] = {
        "market": market,
        "is_healthy": views.health().ok,
        "refresh_s": _REFRESH_S if market.speed is None else _REPLAY_REFRESH_S,
        "now": shown and Glance.of(shown, minutes),
    }
    if shown is None:
        return found
    day = views.intervals(shown.start + 1, _DAY_S // (60 * minutes)).intervals
    past = [Glance.of(each, minutes) for each in reversed(day) if each.start > shown.start - _DAY_S]
    return found | {"drawing": shown.grid and drawings.of(shown.start), "charts": _charts(past, config)}


def _charts(past: Sequence[Glance], config: models.Config) -> list[Markup]:
    starts, intervals = np.array([each.interval.start for each in past]), [each.interval for each in past]
    axis = time_axis(starts, starts + 60 * config.interval_minutes, config.timezone)
    settled = np.array([each.state == "settled" for each in intervals])
    power = [
        Series(
            label + suffix, np.where(shown, np.array(values_kw, dtype=float), np.nan), colour, bool(suffix)
        )
        for suffix, shown in (("", settled), (", planned", ~settled))
        for label, values_kw, colour in (
            ("fed in", [each.produced_kw for each in past], ORANGE),
            ("drawn", [each.consumed_kw for each in past], BLUE),
        )
        if shown.any()
    ]
    prices = [
        Series("supplier sells", [float(each.import_price) for each in intervals], INK, dashed=True),
        Series("supplier buys", [float(each.export_price) for each in intervals], GREY, dashed=True),
        Series("local", [float(each.price or "nan") for each in intervals], BLUE),
        Series("reward", [float(each.highest_rate) for each in past], GREEN),
    ]
    return [
        line_chart("Members' power", "kW", axis, power),
        line_chart("Prices", f"{config.currency} per kWh", axis, prices),
    ]
