"""From bids to a real chain."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.timing import Figure, duration, gridsettle
from gridsettle.interval import plan_interval
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle_oracle.chain.gas import TRANSACTION_CAP
from gridsettle_oracle.settling.folder import open_contracts, open_settler
from gridsettle_oracle.settling.setup import bind, enrol
from gridsettle_oracle.settling.signer import LocalDso

LARGE_GRID = "1-MVLV-rural-all-2-sw"
NOON = 52  # 13:00 on the clock, when the grid is congested
SETTINGS = """name = "Benchmark"
currency = "EUR"
timezone = "UTC"
[tariff]
import = 0.30
export = 0.05
grid_fee = 0.01
[reward]
q = 0.10
a = 4000.0
"""


def large_interval(folder: Path) -> Iterator[Figure]:
    gridsettle("init", folder / "large", "--from", LARGE_GRID, "--start", "2016-07-25", "--days", "1")
    period = Period(load_scenario(folder / "large"))
    with open_settler(folder / "out", None, None, None) as settler:
        bind(settler, None)
        settler.sync()
        ids = np.array([member.id for member in enrol(settler, period.scenario.members)])
        settler.sync()
        dso = LocalDso(settler.keys.key("dso"))

        start = time.perf_counter()
        plan = plan_interval(period.inputs(NOON), period.dso)
        planned = time.perf_counter() - start
        settler.commit(plan, ids, dso)
        settler.settle(plan.inputs.start, ids[plan.schedule.member], period.deliver(NOON, plan).readings, dso)
        settler.sync()
        seconds = time.perf_counter() - start
        entries = settler.journal.interval(plan.inputs.start)
    gas = [sent.gas for entry in entries if entry.mined for sent in entry.mined.transactions]
    assert plan.grid is not None and plan.grid.feasible
    yield Figure(
        f"One congested interval of `{LARGE_GRID}`, {len(ids):,} members, bids to settled",
        f"{duration(seconds)}, of which {duration(planned)} for {len(plan.grid.rounds)} rounds; "
        f"{len(gas)} transactions of at most {max(gas):,} gas",
        target=f"10 s; {TRANSACTION_CAP:,} gas",
        met=seconds < 10 and max(gas) < TRANSACTION_CAP,
    )


def month(folder: Path) -> Iterator[Figure]:
    for members, days in ((100, 30), (100, 3), (1000, 3)):
        scenario, out = (
            _community(folder / f"{members}-{days}", members, days),
            folder / f"out-{members}-{days}",
        )
        run, audit = gridsettle("run", scenario, "--out", out), gridsettle("audit", out, "--fresh")
        if days < 30:
            yield Figure(f"`run`, {days} days of {members:,} members; its audit", f"{run}; {audit}")
            continue
        yield Figure("`run`, 30 days of 100 members", str(run), target="180 s", met=run.seconds <= 180)
        yield Figure("Its audit, clearing again included", str(audit), target="20 s", met=audit.seconds <= 20)
        with open_contracts(out) as (_, journal):
            gas = journal.spent()[1] / (members * days * 96)
        baseline = "158,964 a trade (published)"
        yield Figure(
            "Gas for each member and interval of that run", f"{gas:,.0f}", baseline, "15,000", gas <= 15_000
        )


def tenfold(folder: Path) -> Iterator[Figure]:
    scenario, out = _community(folder / "community", 1000, 30), folder / "out"
    run, audit = gridsettle("run", scenario, "--out", out), gridsettle("audit", out, "--fresh")
    yield Figure("`run`, 30 days of 1,000 members; its audit", f"{run}; {audit}")


def _community(folder: Path, members: int, days: int) -> Path:
    """Seeded meter readings, with two members in five producing in every interval."""
    rng = np.random.default_rng(0)
    folder.mkdir()
    names = [f"m{index:05}" for index in range(members)]
    (folder / "scenario.toml").write_text(SETTINGS)
    (folder / "members.csv").write_text("\n".join(["member", *names, ""]))
    produces = np.arange(members) % 5 < 2
    with (folder / "meters.csv").open("w") as file:
        file.write("time,member,import_kwh,export_kwh\n")
        for index in range(days * 96):
            stamp = f"{datetime(2025, 6, 1, tzinfo=UTC) + timedelta(minutes=15 * index):%Y-%m-%d %H:%M}"
            taken, fed = (
                rng.integers(1, 600, members) * ~produces / 1000,
                rng.integers(1, 900, members) * produces / 1000,
            )
            file.writelines(
                f"{stamp},{row[0]},{row[1]},{row[2]}\n" for row in zip(names, taken, fed, strict=True)
            )
    return folder
