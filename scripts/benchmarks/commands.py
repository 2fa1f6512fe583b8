"""Whole commands, as a user waits for them."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import bids
from benchmarks.timing import Figure, duration, gridsettle


def start_up(folder: Path) -> Iterator[Figure]:
    seconds = sorted(gridsettle("--help").seconds for _ in range(5))[2]
    yield Figure("`gridsettle --help`", duration(seconds), target="0.3 s", met=seconds <= 0.3)
    seconds = sorted(gridsettle("demo", "--out", folder / str(run)).seconds for run in range(3))[1]
    yield Figure("`gridsettle demo`", duration(seconds), target="20 s", met=seconds <= 20)


def reward_study(folder: Path) -> Iterator[Figure]:
    usage = gridsettle("study", "reward", "--out", folder)
    yield Figure("`gridsettle study reward`", str(usage), target="30 s", met=usage.seconds <= 30)


def signed_bids(_: Path) -> Iterator[Figure]:
    rate, lost = bids.measure()
    measured = f"{rate:,.0f} a second, {lost} lost"
    yield Figure(
        "Signed bids through the API", measured, target="200; none lost", met=rate >= 200 and not lost
    )
