"""Scenarios as the studies need them: opened, made to answer to the market, and scaled."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from gridsettle.model import Assets, Batteries, Kind, Scenario
from gridsettle.scenario import load_scenario

ScenarioSource = Scenario | str | PathLike[str]
SUN_AND_WIND = (Kind.PV, Kind.WIND)
NO_BATTERIES = Batteries(np.zeros(0, dtype=np.int64), *np.zeros((8, 0)))

log = logging.getLogger(__name__)


def opened(source: ScenarioSource) -> Scenario:
    return source if isinstance(source, Scenario) else load_scenario(source)


def noted(scenario: Scenario, notice: str) -> Scenario:
    """Say it now, and keep it for the report."""
    log.warning("%s", notice)
    return replace(scenario, notices=(*scenario.notices, notice))


def as_scheduled(scenario: Scenario) -> Scenario:
    """With delivery equal to the schedule, since readings from the past cannot answer to another market."""
    if scenario.forecast_kw is None:
        notice = "there is no forecast, so each member's metered import is its load and its export its output"
        return noted(from_meters(scenario), notice)
    if scenario.actual_kw is not None:
        notice = "members bid what actual.csv says they then did, as if the forecast had been perfect"
        return noted(replace(scenario, forecast_kw=scenario.actual_kw, actual_kw=None), notice)
    if scenario.metered is not None:
        notice = "the study runs on the forecast, with delivery as scheduled; the meter readings are left out"
        return noted(replace(scenario, metered=None), notice)
    return scenario


def from_meters(scenario: Scenario) -> Scenario:
    """The readings as a forecast. Each member gets a fixed load, and a generator that the DSO may curtail."""
    assert scenario.metered is not None
    members, count = scenario.members, 2 * len(scenario.members)
    net_kw = scenario.metered.net_wh / (1000 * scenario.hours)
    kind = np.full(count, Kind.LOAD, dtype=np.int64)
    kind[1::2] = np.where(members.renewable, Kind.PV, Kind.THERMAL)
    zeros, unset = np.zeros(count), np.full(count, np.nan)
    assets = Assets(
        name=tuple(f"{name} {side}" for name in members.name for side in ("load", "output")),
        member=np.arange(count) // 2,
        kind=kind,
        a=zeros,
        b=zeros,
        flex=(kind != Kind.LOAD).astype(float),
        q_ratio=zeros,
        reserve_a=zeros,
        reserve_b=unset,
        rated_kw=unset,
        batteries=NO_BATTERIES,
    )
    forecast_kw = np.maximum(np.stack([-net_kw, net_kw], axis=2), 0.0).reshape(len(net_kw), count)
    return replace(scenario, assets=assets, forecast_kw=forecast_kw, metered=None, reserve=None)


def scaled(scenario: Scenario, kinds: Sequence[Kind], factor: float) -> Scenario:
    """With the forecast of the assets of these kinds multiplied by `factor`."""
    assert scenario.forecast_kw is not None
    factors = np.where(np.isin(scenario.assets.kind, kinds), factor, 1.0)
    return replace(scenario, forecast_kw=scenario.forecast_kw * factors)


def period_years(intervals: int, minutes: int) -> float:
    """A leap year counts as one, too."""
    days = intervals * minutes / 1440
    return 1.0 if days == 366 else days / 365
