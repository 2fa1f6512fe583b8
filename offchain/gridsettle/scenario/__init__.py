"""A scenario folder, read and checked in full before anything is written or sent."""

from os import PathLike
from pathlib import Path

import numpy as np

from gridsettle.errors import InputError
from gridsettle.files.limits import MAX_SERIES_BYTES
from gridsettle.files.table import Table
from gridsettle.files.wording import quoted
from gridsettle.model import Assets, GridRules, Kind, MarketRules, ReserveRules, RewardRules, Scenario
from gridsettle.scenario.assets import read_assets
from gridsettle.scenario.folder import Folder
from gridsettle.scenario.members import read_member_table, read_members, read_preferences
from gridsettle.scenario.profiles import powers, profile_times, read_actual, read_forecast
from gridsettle.scenario.readings import Forecast, read_metered
from gridsettle.scenario.tariff import read_tariff
from gridsettle.units import PRICE_SCALE

__all__ = ["load_community", "load_scenario"]


def load_scenario(folder: str | PathLike[str]) -> Scenario:
    """Read a scenario, or raise an `InputError` that names the file, row and cause of its first fault."""
    return _load(Folder(Path(folder)), may_be_empty=False)


def load_community(folder: str | PathLike[str]) -> Scenario:
    """As `load_scenario`, for a live market: with neither forecast nor readings, it has no intervals."""
    return _load(Folder(Path(folder)), may_be_empty=True)


def _load(source: Folder, *, may_be_empty: bool) -> Scenario:
    settings, grid = source.settings, _grid_rules(source)
    member_table = read_member_table(source)
    has_meters = _check_sources(source, member_table, may_be_empty)
    forecast, actual = _series_table(source, "forecast"), _series_table(source, "actual")
    meters = _series_table(
        source, "meters", "member", "import_kwh", "export_kwh", optional=["generation_kwh"]
    )
    assets = read_assets(source, member_table["member"].texts(), bidding=forecast is not None)
    members = read_members(source, member_table, assets)
    preferences = read_preferences(source, member_table)

    starts = np.zeros(0, np.int64)
    forecast_kw = actual_kw = metered = None
    if forecast is not None:
        starts, forecast_kw = read_forecast(source, forecast, assets)
        actual_kw = None if actual is None else read_actual(source, actual, assets, starts)
    if has_meters:
        expected = None if forecast_kw is None else Forecast(starts, forecast_kw)
        starts, metered = read_metered(source, meters, member_table, members, assets, expected)
    tariff, q = read_tariff(source, starts)
    reserve = _reserve_rules(source, assets)
    return Scenario(
        name=settings.name or source.path.resolve().name,
        currency=settings.currency,
        timezone=settings.timezone,
        minutes=settings.interval_minutes,
        starts=starts,
        members=members,
        assets=assets,
        tariff=tariff,
        market=MarketRules(**settings.market.model_dump(), preferences=preferences),
        reward=RewardRules(q, settings.reward.a, settings.reward.case, settings.reward.z),
        grid=grid,
        reserve=reserve,
        forecast_kw=forecast_kw,
        actual_kw=actual_kw,
        metered=metered,
        notices=source.notices(),
        files=tuple(source.files),
        credit=settings.credit,
    )


def _check_sources(folder: Folder, member_table: Table, may_be_empty: bool) -> bool:
    """Refuse files that make no sense together, and tell whether there are meter readings."""
    forecast, actual = folder.find("forecast"), folder.find("actual")
    has_meters = bool(folder.find("meters") or member_table["meter_file"].filled.any())
    if actual and has_meters:
        raise InputError(
            actual, "it simulates what the meters say, but there are meter readings too; keep one"
        )
    if actual and not forecast:
        raise InputError(actual, "it tells how the forecast turned out, but there is no forecast.csv")
    if not (forecast or has_meters or may_be_empty):
        cause = "there is nothing to settle; add forecast.csv, meters.csv, or a meter_file in members.csv"
        raise InputError(folder.path, cause)
    if folder.settings.reserve and not forecast and has_meters:
        raise folder.settings_error("[reserve] covers errors of the forecast, but there is no forecast.csv")
    return has_meters


def _series_table(
    folder: Folder, stem: str, *required: str, optional: list[str] | None = None
) -> Table | None:
    path = folder.find(stem)
    if path is None:
        return None
    table = folder.table(path, ["time", *required], optional, MAX_SERIES_BYTES)
    folder.learn_days(table["time"])
    return table


def _grid_rules(folder: Folder) -> GridRules | None:
    section = folder.settings.grid
    if section is None:
        return None
    file = folder.file(section.file)
    if not file.is_file():
        raise folder.settings_error(f"[grid] file {quoted(section.file)} does not exist")
    cap = None if section.redispatch_cap is None else int(section.redispatch_cap * PRICE_SCALE)
    return GridRules(file, redispatch_cap=cap, **section.model_dump(exclude={"file", "redispatch_cap"}))


def _reserve_rules(folder: Folder, assets: Assets) -> ReserveRules | None:
    section = folder.settings.reserve
    if section is None:
        return None
    renewable = np.isin(assets.kind, (Kind.PV, Kind.WIND))
    if not renewable.any():
        raise folder.settings_error("[reserve] covers pv and wind, but assets.csv has neither")
    table = folder.table(folder.file(section.history), ["time"], max_bytes=MAX_SERIES_BYTES)
    starts, table = profile_times(folder, table)
    history_kw = powers(folder, table, assets, renewable)[:, renewable]
    return ReserveRules(
        starts, np.flatnonzero(renewable), history_kw, **section.model_dump(exclude={"history"})
    )
