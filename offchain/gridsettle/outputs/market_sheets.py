"""The CSV files of every run: intervals, dispatch, trades, areas and the members' totals."""

import numpy as np

from gridsettle.model import Scenario
from gridsettle.outputs.blocks import Block, Lines
from gridsettle.outputs.columns import Column, decimals, flags, join, names, only, rounded, texts
from gridsettle.outputs.folder import OutputFolder
from gridsettle.outputs.timeline import GridLine, MarketLine
from gridsettle.units import time_text

POWER_PLACES = 6  # a milliwatt: far below what moves a power flow across a limit


class MarketSheets:
    """The files that have many rows for each interval, written as the intervals come."""

    def __init__(self, scenario: Scenario, folder: OutputFolder) -> None:
        self._members = names(scenario.members.name)
        self._area_names = names(scenario.members.area_names)
        self._bids = self._members if scenario.forecast_kw is None else names(scenario.assets.name)
        self._dispatch = folder.sheet("dispatch.csv", "time asset kw")
        self._trades = folder.sheet("trades.csv", "time seller buyer kwh price")
        self._areas = None
        if len(self._area_names) > 1:
            self._areas = folder.sheet("areas.csv", "time area produced_kwh consumed_kwh reward_rate")

    def add(self, block: Block) -> None:
        self._dispatch.write(self._dispatch_rows(block))
        trades = block.trades
        parties = self._members[trades.seller], self._members[trades.buyer]
        amounts = decimals(trades.energy_wh, 3), decimals(trades.price, 6)
        self._trades.write(join([block.time[block.trade_interval], *parties, *amounts]))
        if self._areas:
            self._areas.write(self._area_rows(block))

    def _dispatch_rows(self, block: Block) -> bytes:
        power_kw = np.concatenate([result.plan.clearing.power_kw for result in block.results])
        interval, bid = np.divmod(np.arange(len(power_kw)), len(self._bids))
        return join([block.time[interval], self._bids[bid], rounded(power_kw, POWER_PLACES)])

    def _area_rows(self, block: Block) -> bytes:
        bills = [result.bills for result in block.results]
        figures = np.array([(b.produced_wh, b.consumed_wh, b.reward_rate) for b in bills], dtype=np.int64)
        produced_wh, consumed_wh, rate = (figures[:, kind].ravel() for kind in range(3))
        interval, area = np.divmod(np.arange(len(rate)), len(self._area_names))
        amounts = decimals(produced_wh, 3), decimals(consumed_wh, 3), decimals(rate, 6, fixed=True)
        return join([block.time[interval], self._area_names[area], *amounts])


def write_intervals(folder: OutputFolder, market: MarketLine, grid: GridLine | None) -> None:
    columns = {
        "time": texts(map(time_text, market.start)),
        "welfare": rounded(market.welfare, 9),
        "price": only(market.traded, decimals(market.price, 6)),
        "produced_kwh": decimals(market.produced_wh, 3),
        "consumed_kwh": decimals(market.consumed_wh, 3),
        "reward_rate": decimals(market.reward_rate, 6, fixed=True),
    }
    if grid:
        columns |= {
            "rounds": decimals(grid.rounds, 0),
            "feasible": flags(grid.feasible),
            "shed_kwh": rounded(grid.shed_kwh, 6),
            "max_loading_percent": rounded(grid.loading_after, 4),
            "min_voltage_pu": rounded(grid.min_voltage_after, 6),
            "max_voltage_pu": rounded(grid.max_voltage_after, 6),
            "max_loading_before_percent": rounded(grid.loading_before, 4),
            "min_voltage_before_pu": rounded(grid.min_voltage_before, 6),
            "max_voltage_before_pu": rounded(grid.max_voltage_before, 6),
            "losses_kw": rounded(grid.losses_kw, POWER_PLACES),
        }
    folder.sheet("intervals.csv", " ".join(columns)).write(join(list(columns.values())))


def write_totals(folder: OutputFolder, scenario: Scenario, totals: Lines) -> None:
    columns = {
        "member": names(scenario.members.name),
        **money_columns(totals),
        "import_kwh": decimals(totals.import_wh, 3),
        "export_kwh": decimals(totals.export_wh, 3),
        "bought_kwh": decimals(totals.bought_wh, 3),
        "sold_kwh": decimals(totals.sold_wh, 3),
        "rewarded_kwh": decimals(totals.rewarded_wh, 3),
        "estimated_intervals": decimals(totals.estimated, 0),
    }
    folder.sheet("statements.csv", " ".join(columns)).write(join(list(columns.values())))


def money_columns(lines: Lines) -> dict[str, Column]:
    shown = ("trades", "supplier", "services", "reward", "total", "supplier_alone", "gain")
    return {name: decimals(getattr(lines, name), 9) for name in shown}
