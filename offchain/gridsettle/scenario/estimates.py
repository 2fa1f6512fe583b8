"""The rule for missing readings. It looks back where it can, so later data leave an estimate as it is."""

import numpy as np

from gridsettle.units import Bools, Ints

DAYS = 7
NONE = -1
"""In place of an energy where a rule has nothing to go on."""


class TimesOfDay:
    """The period's intervals, grouped by what the clock shows."""

    def __init__(self, time_of_day: Ints) -> None:
        self._order = np.argsort(time_of_day, kind="stable")
        times = time_of_day[self._order]
        self._first, self._end = np.searchsorted(times, times, "left"), np.searchsorted(times, times, "right")

    def usual_wh(self, energy_wh: Ints, read: Bools) -> Ints:
        """The mean of the last `DAYS` readings at the same time of day; with none before, the first after."""
        known = read[self._order]
        count = np.concatenate([[0], np.cumsum(known)])
        values = np.append(energy_wh[self._order][known], NONE)
        total = np.concatenate([[0], np.cumsum(values)])
        upto = count[:-1]
        since = np.maximum(count[self._first], upto - DAYS)
        days = np.maximum(upto - since, 1)
        mean = (2 * (total[upto] - total[since]) + days) // (2 * days)
        later = np.where(upto < count[self._end], values[upto], NONE)
        usual = np.empty_like(energy_wh)
        usual[self._order] = np.where(upto > since, mean, later)
        return usual


def last_wh(energy_wh: Ints, read: Bools) -> Ints:
    """The last reading before each interval; with none before, the first after."""
    if not read.any():
        return np.full(len(read), NONE)
    return energy_wh[np.maximum.accumulate(np.where(read, np.arange(len(read)), read.argmax()))]
