"""Limits on how often a client may ask, and a member may bid."""

import math
import threading
import time
from collections.abc import Callable, Hashable

from gridsettle_oracle.live.refusal import Refusal

_MAX_KEYS = 50_000


class Throttle:
    """A token bucket for each key. `check` and `charge` are apart, so that only what counts is charged."""

    def __init__(self, burst: int, per_s: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._burst, self._per_s, self._clock = burst, per_s, clock
        self._full_at: dict[Hashable, float] = {}  # the least recently charged comes first
        self._turn = threading.Lock()

    def check(self, key: Hashable, what: str) -> None:
        wait_s = self._full_at.get(key, -math.inf) - self._clock() - (self._burst - 1) / self._per_s
        if wait_s > 0:
            seconds = math.ceil(wait_s)
            raise Refusal("too_many_requests", f"too many {what}. Try again in {seconds} s", seconds)

    def charge(self, key: Hashable, tokens: int = 1) -> None:
        with self._turn:
            self._full_at[key] = max(self._full_at.pop(key, -math.inf), self._clock()) + tokens / self._per_s
            if len(self._full_at) > _MAX_KEYS:
                del self._full_at[next(iter(self._full_at))]
