"""Studies to run before going live, on the code that settles and with no chain. See docs/studies.md.

Each function takes a scenario folder, or runs on its own data without one. It returns data frames, with
`summary()` for a few lines of text and `write(folder)` for the CSV files and the report.
"""

from gridsettle.study.batteries.result import BatteryStudy
from gridsettle.study.batteries.run import battery_study
from gridsettle.study.markets.result import MarketStudy
from gridsettle.study.markets.run import market_study
from gridsettle.study.reward.result import RewardStudy
from gridsettle.study.reward.run import reward_study

__all__ = ["BatteryStudy", "MarketStudy", "RewardStudy", "battery_study", "market_study", "reward_study"]
