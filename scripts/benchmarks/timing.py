"""Clocks, and the line that a benchmark reports."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    work: str
    measured: str
    baseline: str = ""
    target: str = ""
    met: bool | None = None  # None where there is no target

    def row(self) -> str:
        verdict = {True: "met", False: "missed", None: ""}[self.met]
        return f"| {self.work} | {self.measured} | {self.baseline} | {self.target} | {verdict} |"


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float  # the peak of the largest process

    def __str__(self) -> str:
        return f"{duration(self.seconds)}, {self.megabytes:,.0f} MB"


def median_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def gridsettle(*words: str | Path) -> Usage:
    """Run the command as a user would, start-up included.

    A small launcher takes the measurements: a child of this process would start with this process's memory.
    """
    launcher = (
        "import resource, subprocess, sys, time\n"
        "start = time.perf_counter()\n"
        "code = subprocess.call(sys.argv[1:], stdout=sys.stderr)\n"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)\n"
        "sys.exit(code)"
    )
    command = [sys.executable, "-c", launcher, Path(sys.executable).with_name("gridsettle"), *words]
    with tempfile.TemporaryFile("w+") as messages:
        done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, stderr=messages, check=False)
        if done.returncode:
            messages.seek(0)
            raise SystemExit(f"gridsettle {words[0]} failed:\n{messages.read()[-2000:]}")
    seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3))


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1000:.3g} ms"
        if seconds < 0.1
        else f"{seconds:.3g} s"
        if seconds < 1000
        else f"{seconds:,.0f} s"
    )
