"""Refusing a study's settings before any work is done."""

import math
from collections.abc import Iterable

from gridsettle.errors import GridsettleError


def check_range(name: str, value: float | None, low: float, high: float = 1e12) -> None:
    """None stands for a default, and passes."""
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        raise GridsettleError(f"{name} must be from {low:g} to {high:g}, not {value:g}")


def distinct(name: str, values: Iterable[float], low: float, high: float = 1e12) -> tuple[float, ...]:
    """At least one value, each in range, in the order given and without repeats."""
    kept = tuple(dict.fromkeys(map(float, values)))
    if not kept:
        raise GridsettleError(f"{name} needs at least one value")
    for value in kept:
        check_range(name, value, low, high)
    return kept
