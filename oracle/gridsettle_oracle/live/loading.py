"""A scenario for a live market, which needs neither a forecast nor readings to begin."""

from pathlib import Path

import numpy as np

from gridsettle.model import MarketRules, RewardRules, Scenario, Tariff
from gridsettle.scenario import _grid_rules, _reserve_rules, load_scenario
from gridsettle.scenario.assets import read_assets
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.members import read_member_table, read_members, read_preferences
from gridsettle.units import PRICE_SCALE


def load_community(folder: Path) -> Scenario:
    source = Folder(folder)
    settings, table = source.settings, read_member_table(source)
    if any(map(source.find, ("forecast", "actual", "meters"))) or table["meter_file"].filled.any():
        return load_scenario(folder)
    assets, none = read_assets(source, table["member"].texts(), bidding=False), np.zeros(0, np.int64)
    return Scenario(
        name=settings.name or folder.resolve().name,
        currency=settings.currency,
        timezone=settings.timezone,
        minutes=settings.interval_minutes,
        starts=none,
        members=read_members(source, table, assets),
        assets=assets,
        tariff=Tariff(none, none, int(settings.tariff.grid_fee * PRICE_SCALE)),
        market=MarketRules(**settings.market.model_dump(), preferences=read_preferences(source, table)),
        reward=RewardRules(none, settings.reward.a, settings.reward.case, settings.reward.z),
        grid=_grid_rules(source),
        reserve=_reserve_rules(source, assets),
        files=tuple(source.files),
        credit=settings.credit,
    )
