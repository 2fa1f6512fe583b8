"""batteries.csv, and its sums for the report."""

import numpy as np

from gridsettle.model import Scenario
from gridsettle.outputs.blocks import Block
from gridsettle.outputs.columns import join, names, rounded
from gridsettle.outputs.folder import OutputFolder
from gridsettle.outputs.market_sheets import POWER_PLACES
from gridsettle.units import Floats


class BatteryRecord:
    def __init__(self, scenario: Scenario, folder: OutputFolder) -> None:
        assets = scenario.assets
        self.batteries, self._hours = assets.batteries, scenario.hours
        self.names = [assets.name[asset] for asset in self.batteries.asset]
        self.owners = [scenario.members.name[member] for member in assets.member[self.batteries.asset]]
        self.charged_kwh, self.discharged_kwh = np.zeros((2, len(self.names)))  # as scheduled
        self.start_kwh = self.end_kwh = self.batteries.start_soc * self.batteries.capacity_kwh
        self._stored_kwh: list[Floats] = []
        self._labels = names(self.names), names(self.owners)
        self._sheet = folder.sheet("batteries.csv", "time asset member kw charge_kwh charge_percent")

    @property
    def stored_kwh(self) -> Floats:
        """In all batteries together, at the end of each interval."""
        return np.concatenate(self._stored_kwh)

    def add(self, block: Block) -> None:
        unknown = np.full(len(self.names), np.nan)
        power_kw = np.array([result.plan.clearing.power_kw[self.batteries.asset] for result in block.results])
        charge_kwh = np.array([unknown if r.charge_kwh is None else r.charge_kwh for r in block.results])
        interval, battery = np.divmod(np.arange(power_kw.size), len(self.names))
        amounts = (
            rounded(power_kw.ravel(), POWER_PLACES),
            rounded(charge_kwh.ravel(), 6),
            rounded((100 * charge_kwh / self.batteries.capacity_kwh).ravel(), 4),
        )
        self._sheet.write(join([block.time[interval], *(label[battery] for label in self._labels), *amounts]))
        self.charged_kwh += np.maximum(-power_kw, 0).sum(axis=0) * self._hours
        self.discharged_kwh += np.maximum(power_kw, 0).sum(axis=0) * self._hours
        self.end_kwh = charge_kwh[-1]
        self._stored_kwh.append(charge_kwh.sum(axis=1))
