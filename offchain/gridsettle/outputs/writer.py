"""From a stream of results to the files in the output folder."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.grid.network import Network
from gridsettle.model import Scenario
from gridsettle.outputs.battery_record import BatteryRecord
from gridsettle.outputs.blocks import Block, Lines, blocks
from gridsettle.outputs.folder import OutputFolder, staged
from gridsettle.outputs.grid_record import GridRecord
from gridsettle.outputs.market_sheets import MarketSheets, write_intervals, write_totals
from gridsettle.outputs.partners import Partners
from gridsettle.outputs.report import Details, report_page
from gridsettle.outputs.reserve_record import ReserveRecord
from gridsettle.outputs.spool import Spool
from gridsettle.outputs.statements import Statements
from gridsettle.outputs.summary import ChainFacts, GridSummary, Summary
from gridsettle.outputs.timeline import GridLine, MarketLine, joined, market_line
from gridsettle.results import IntervalResult

if TYPE_CHECKING:
    from gridsettle.period import Period


def write_outputs(
    period: "Period",
    results: Iterable[IntervalResult],
    out: Path,
    *,
    chain: Callable[[], ChainFacts] | None = None,
    statements: bool = True,
) -> Summary:
    """Write the CSV files, the report and the statements for `results`, which come in order of time.

    `chain` is called after the last result. If anything fails, `out` stays as it was.
    """
    scenario = period.scenario
    network = period.dso.engine.network if period.dso else None
    with staged(out, scenario.files) as folder:
        run = _Run(scenario, network, folder, statements)
        for block in blocks(scenario, results, len(network.node_name) if network else 0):
            run.add(block)
        return run.finish(chain() if chain else None, out / "report.html")


class _Run:
    """Hands each block to the parts that apply to the scenario."""

    def __init__(
        self, scenario: Scenario, network: Network | None, folder: OutputFolder, statements: bool
    ) -> None:
        self._scenario, self._folder = scenario, folder
        self._totals = Lines(*np.zeros((len(Lines._fields), len(scenario.members)), dtype=object))
        self._market_lines: list[MarketLine] = []
        self._grid_lines: list[GridLine] = []
        self._sheets = MarketSheets(scenario, folder)
        self._statements = Statements(scenario, folder) if statements else None
        stores = len(scenario.assets.batteries.asset) > 0 and scenario.forecast_kw is not None
        self._details = Details(
            partners=Partners(scenario.members, Spool(folder.scratch())),
            grid=GridRecord(network, scenario.hours, folder) if network else None,
            reserve=ReserveRecord(scenario, folder) if scenario.reserve else None,
            batteries=BatteryRecord(scenario, folder) if stores else None,
        )

    def add(self, block: Block) -> None:
        details = self._details
        self._totals = Lines(*map(np.add, self._totals, block.lines.sum()))
        self._market_lines.append(market_line(block, self._scenario.members))
        if details.grid:
            self._grid_lines.append(details.grid.add(block))
        for part in (self._sheets, self._statements, details.partners, details.reserve, details.batteries):
            if part:
                part.add(block)

    def finish(self, chain: ChainFacts | None, report: Path) -> Summary:
        if not self._market_lines:
            raise GridsettleError("there is no interval to report on")
        grid = self._grid_summary()
        summary = Summary(self._scenario, joined(self._market_lines), self._totals, grid, chain, report)
        write_intervals(self._folder, summary.market, grid.line if grid else None)
        write_totals(self._folder, self._scenario, self._totals)
        links = self._statements.finish(self._totals) if self._statements else None
        self._folder.write(report.name, report_page(summary, self._details, links).encode())
        return summary

    def _grid_summary(self) -> GridSummary | None:
        record, rules = self._details.grid, self._scenario.grid
        if record is None or rules is None:
            return None
        moved_kwh = tuple(sorted(record.moved_kwh.items(), key=lambda item: -item[1]))
        return GridSummary(rules.policy, joined(self._grid_lines), moved_kwh, record.redispatch_paid)
