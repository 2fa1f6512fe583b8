"""The market's time: the wall clock, or a faster one that replays a scenario."""

import threading
import time
from typing import Protocol

import numpy as np

from gridsettle.units import Ints

GATE_S = 300
"""Bidding for an interval closes this long before it starts. The schedule must be signed in between."""
GRACE_S = 30
"""How long into its interval a schedule may still be mined, which allows for a chain's clock being ahead."""


def commit_deadline(start: int, replay: bool) -> int:
    """Without one, the oracle could hold a schedule back and choose it or the empty one after delivery."""
    return 0 if replay else start + GRACE_S


class Clock(Protocol):
    step: int  # an interval's seconds
    speed: float | None  # None on the wall clock

    def now(self) -> float: ...

    def first_from(self, moment: float) -> int | None:
        """The first interval that starts at `moment` or later."""
        ...

    def run_to(self, moment: float | None, stopping: threading.Event) -> None:
        """Wait for `moment`, but return early enough to look for readings and try a silent DSO again."""
        ...


class WallClock:
    speed: float | None = None
    _POLL_S = 5.0

    def __init__(self, step: int) -> None:
        self.step = step

    def now(self) -> float:
        return time.time()

    def first_from(self, moment: float) -> int | None:
        return int(-(-moment // self.step)) * self.step

    def run_to(self, moment: float | None, stopping: threading.Event) -> None:
        stopping.wait(self._POLL_S if moment is None else min(moment - self.now(), self._POLL_S))


class ReplayClock:
    """It moves only inside `run_to`, so not while the oracle works, waits for a node, or is down."""

    _POLL_S = 0.5

    def __init__(self, starts: Ints, step: int, speed: float, now: float) -> None:
        self.step, self._starts, self._speed = step, starts, speed
        self.speed: float | None = speed
        self._leg = (now, now, 0.0)  # from, to, and when it set out; one value, for other threads to read

    def now(self) -> float:
        since, until, began = self._leg
        return min(until, since + (time.monotonic() - began) * self._speed)

    def first_from(self, moment: float) -> int | None:
        index = int(np.searchsorted(self._starts, moment))
        return int(self._starts[index]) if index < len(self._starts) else None

    def run_to(self, moment: float | None, stopping: threading.Event) -> None:
        if moment is None:
            stopping.wait(self._POLL_S)
            return
        since = self.now()
        until = min(moment, since + self._POLL_S * self._speed)
        self._leg = (since, until, time.monotonic())
        if not stopping.wait((until - since) / self._speed):
            self._leg = (until, until, 0.0)
