"""Each area's `a`, the width of the reward's bell, from its peak consumption and production."""

import numpy as np

from gridsettle.model import Scenario
from gridsettle.reward import fixed_width, width
from gridsettle.units import Floats

_BLOCK = 1024  # intervals at a time, which bounds the memory


def reward_widths(scenario: Scenario) -> tuple[int, ...]:
    """From the peaks of the whole period: metered, or else actual, or else forecast."""
    rules, areas = scenario.reward, len(scenario.members.area_names)
    if rules.a is not None:
        return (fixed_width(rules.a),) * areas
    in_area = (scenario.members.area[:, None] == np.arange(areas)).astype(float)
    peaks_kw = np.zeros((2, areas))
    for first in range(0, len(scenario.starts), _BLOCK):
        net_kw = _net_kw(scenario, slice(first, first + _BLOCK))
        sides_kw = [(np.maximum(sign * net_kw, 0.0) @ in_area).max(axis=0) for sign in (-1, 1)]
        peaks_kw = np.maximum(peaks_kw, sides_kw)
    # Rounded to a milliwatt, so that the order of a float sum cannot change what is signed.
    return tuple(width(rules.case, rules.z, *pair) for pair in np.round(peaks_kw, 6).T.tolist())


def _net_kw(scenario: Scenario, window: slice) -> Floats:
    if scenario.metered is not None:
        return scenario.metered.net_wh[window] / (1000 * scenario.hours)
    series_kw = scenario.forecast_kw if scenario.actual_kw is None else scenario.actual_kw
    assert series_kw is not None
    return scenario.net_kw(window, scenario.assets.signed(series_kw[window]))
