"""The report's charts."""

import numpy as np
from markupsafe import Markup

from gridsettle.grid.network import Network
from gridsettle.outputs.battery_record import BatteryRecord
from gridsettle.outputs.grid_record import GridRecord
from gridsettle.outputs.kit.axes import number_axis, time_bins
from gridsettle.outputs.kit.charts import Series, area_chart, bar_chart, heat_map, line_chart
from gridsettle.outputs.kit.drawing import grid_drawing
from gridsettle.outputs.kit.figures import number
from gridsettle.outputs.kit.layout import bus_layout
from gridsettle.outputs.kit.svg import BLUE, GREEN, GREY, INK, ORANGE, RED, SKY
from gridsettle.outputs.partners import Exchange
from gridsettle.outputs.reserve_record import ReserveRecord
from gridsettle.outputs.summary import Summary
from gridsettle.outputs.timeline import GridLine
from gridsettle.units import MONEY_SCALE, PRICE_SCALE, Floats

MOST_BARS = 20


class ReportCharts:
    def __init__(self, summary: Summary) -> None:
        scenario = summary.scenario
        self._summary, self._market = summary, summary.market
        self._bins = time_bins(summary.market.start, scenario.minutes, scenario.timezone)
        self._axis, self._currency = self._bins.axis, scenario.currency

    def prices(self) -> Markup:
        market, mean = self._market, self._bins.mean
        series = [
            Series("supplier sells at", mean(market.import_price / PRICE_SCALE), RED, dashed=True),
            Series("supplier buys at", mean(market.export_price / PRICE_SCALE), INK, dashed=True),
            Series("local trades", mean(market.price / PRICE_SCALE, market.traded_wh), BLUE),
        ]
        return line_chart("Price", self._unit(f"{self._currency} per kWh", "mean"), self._axis, series)

    def balance(self) -> Markup:
        market = self._market
        layers = (
            ("sold locally", market.local_wh, GREEN),
            ("sold to the supplier", market.to_supplier_wh, ORANGE),
            ("bought locally", -market.local_wh, BLUE),
            ("bought from the supplier", -market.from_supplier_wh, GREY),
        )
        series = [Series(label, self._bins.sum(wh / 1000), colour) for label, wh, colour in layers]
        return area_chart("Energy balance", f"kWh in each {self._bins.name}", self._axis, series)

    def reward_rate(self) -> Markup:
        series = [Series("reward rate", self._bins.mean(self._market.reward_rate / PRICE_SCALE), GREEN)]
        return line_chart("Reward rate", self._unit("NRG per kWh", "mean"), self._axis, series)

    def gains(self) -> Markup:
        summary = self._summary
        members, gain = summary.scenario.members, summary.totals.gain
        shown = sorted(summary.ranked(MOST_BARS).tolist(), key=lambda member: -gain[member])
        title = "Gain" if len(shown) == len(members) else "The largest and smallest gains"
        series = [Series("gain", gain[shown] / MONEY_SCALE, GREEN)]
        labels = [members.name[member] for member in shown]
        return bar_chart(
            f"{title} over the supplier alone", self._currency, labels, series, places=summary.places
        )

    def exchange(self, title: str, exchange: Exchange) -> Markup:
        if not exchange.sellers:
            return Markup()
        largest = exchange.largest_named_kwh
        unit, size = ("MWh", 1000) if largest >= 10_000 else ("kWh", 1)
        values = np.where(exchange.energy_kwh > 0, exchange.energy_kwh / size, np.nan)
        places = 0 if largest >= 100 * size else 1 if largest >= 10 * size else 2
        return heat_map(
            title, unit, exchange.sellers, exchange.buyers, values, places=places, darkest=largest / size
        )

    def loading(self, line: GridLine, network: Network) -> Markup:
        series = _before_and_after(
            "", self._bins.max(line.loading_before), self._bins.max(line.loading_after), BLUE
        )
        unit = self._unit("% of its rating", "highest")
        limits = [(f"limit {number(limit, 0)}%", limit) for limit in _common(network.max_loading_percent)]
        return line_chart("Most loaded line or transformer", unit, self._axis, series, limits=limits)

    def voltage(self, line: GridLine, network: Network) -> Markup:
        most, least = self._bins.max, self._bins.min
        series = [
            *_before_and_after("highest", most(line.max_voltage_before), most(line.max_voltage_after), BLUE),
            *_before_and_after(
                "lowest", least(line.min_voltage_before), least(line.min_voltage_after), GREEN
            ),
        ]
        levels = _common(network.min_voltage_pu) + _common(network.max_voltage_pu)
        limits = [(f"limit {level:g}", level) for level in levels]
        return line_chart(
            "Voltage", self._unit("p.u.", "extremes"), self._axis, series, limits=limits, zero=False
        )

    def drawings(self, grid: GridRecord) -> list[Markup]:
        snapshot, network = grid.snapshot, grid.network
        if snapshot is None:
            return []
        flows = [("Before the DSO acted", snapshot.before), ("After", snapshot.after)]
        if snapshot.after is snapshot.before:
            flows = [("As scheduled", snapshot.after)]
        layout = bus_layout(network)
        return [grid_drawing(title, network, flow, layout) for title, flow in flows if flow]

    def rounds(self, grid: GridRecord) -> list[Markup]:
        """Of the interval that is drawn."""
        rounds = grid.snapshot.rounds if grid.snapshot else ()
        if len(rounds) < 3:  # the text gives the first and the last
            return []
        axis = number_axis(range(1, len(rounds) + 1), "round")
        return [
            line_chart(f"{title}, round by round", unit, axis, [Series(title, values)], zero=False)
            for title, unit, values in (
                ("Welfare", self._currency, [one.welfare for one in rounds]),
                ("Losses", "kW", [one.losses_kw for one in rounds]),
            )
        ]

    def limited(self, grid: GridRecord) -> Markup:
        largest = sorted(grid.limited_kwh.items(), key=lambda item: -item[1])[: MOST_BARS // 2]
        if not largest:
            return Markup()
        series = [Series("moved", [kwh for _, kwh in largest], ORANGE)]
        places = 0 if largest[0][1] >= 1000 else 1 if largest[0][1] >= 10 else 2
        return bar_chart(
            "Bids moved most by limits", "kWh", [name for name, _ in largest], series, places=places
        )

    def reserve(self, record: ReserveRecord) -> Markup:
        amounts, total = record.by_interval, self._bins.sum
        series = [
            Series("needed", total(amounts.need_kwh), INK, dashed=True),
            Series("contracted", total(amounts.bought_kwh), BLUE),
            Series("unmet", total(amounts.unmet_kwh), RED),
            Series("called", total(amounts.called_kwh), GREEN),
        ]
        return line_chart("Reserve", f"kWh in each {self._bins.name}", self._axis, series)

    def charge(self, record: BatteryRecord) -> Markup:
        series = [Series("all batteries", self._bins.mean(record.stored_kwh), SKY)]
        return area_chart("Stored energy", self._unit("kWh", "mean"), self._axis, series)

    def _unit(self, unit: str, statistic: str) -> str:
        return unit if self._bins.name == "interval" else f"{unit}, {statistic} of each {self._bins.name}"


def _before_and_after(name: str, before: Floats, after: Floats, colour: str) -> list[Series]:
    if np.array_equal(before, after, equal_nan=True):
        return [Series(name, after, colour)]
    earlier = RED if colour == BLUE else ORANGE
    return [
        Series(f"{name} before the DSO".strip(), before, earlier, dashed=True),
        Series(f"{name} after".strip(), after, colour),
    ]


def _common(limits: Floats) -> list[float]:
    """The limit that most elements have, if they have any."""
    levels, uses = np.unique(limits[np.isfinite(limits) & (limits > 0)], return_counts=True)
    return [float(levels[uses.argmax()])] if len(levels) else []
