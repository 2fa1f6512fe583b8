"""The market study's own scenario."""

from dataclasses import replace

import numpy as np

from gridsettle.model import Scenario, Tariff
from gridsettle.scenario import load_scenario
from gridsettle.sources import EXAMPLES
from gridsettle.study.scenarios import noted
from gridsettle.study.spot import day_peak
from gridsettle.units import PRICE_SCALE

_MEAN_SPOT = 0.040  # USD per kWh: amid the members' own bids
_IMPORT_FACTOR = 1.3


def example_scenario() -> Scenario:
    """The 14-bus day with the import price of Barbosa, Dias and Soares, and two communities."""
    scenario = load_scenario(EXAMPLES / "ieee14")
    spot = np.floor(_MEAN_SPOT * PRICE_SCALE * day_peak(scenario.starts % 86400 / 3600))
    tariff = Tariff(np.floor(_IMPORT_FACTOR * spot).astype(np.int64), spot.astype(np.int64), 0)
    low_voltage = np.array([int(bus) > 5 for bus in scenario.members.bus], dtype=np.int64)
    members = replace(
        scenario.members, community=low_voltage, community_names=("buses 1 to 5", "buses 6 to 14")
    )
    return noted(
        replace(scenario, tariff=tariff, members=members),
        f"the spot price is made up: a mean of {_MEAN_SPOT} USD/kWh, ±25% at 14:00 and 02:00. "
        "Export earns spot and import costs 30% more. Buses 1 to 5 are one community, and 6 to 14 another",
    )
