"""Schedules and readings, written out or drawn at random."""

import numpy as np

from gridsettle.settlement import Readings, Redispatch, Schedule, Trades

START = 1_748_772_000


def trades_of(*rows):
    """Each row is seller, buyer, Wh and price."""
    return Trades(*np.array(rows, dtype=np.int64).reshape(-1, 4).T)


def redispatch_of(*rows):
    return Redispatch(*np.array(rows, dtype=np.int64).reshape(-1, 3).T)


def schedule_of(scheduled_wh, **changes):
    """Members 1 to n in one area, at 0.30 for import and 0.05 for export, with q = 0.10 and a = 4."""
    size = len(scheduled_wh)
    fields = {
        "start": START,
        "minutes": 15,
        "import_price": 300_000,
        "export_price": 50_000,
        "grid_fee": 0,
        "q": 100_000,
        "a": (4 * 10**18,),
        "member": np.arange(1, size + 1),
        "area": np.zeros(size, dtype=np.int64),
        "scheduled_wh": np.asarray(scheduled_wh, dtype=np.int64),
    }
    fields |= changes
    return Schedule(**fields | {name: np.asarray(fields[name]) for name in ("member", "area")})


def readings_of(net_wh, rewarded_wh=None):
    net_wh = np.asarray(net_wh, dtype=np.int64)
    rewarded_wh = np.maximum(net_wh, 0) if rewarded_wh is None else np.asarray(rewarded_wh, dtype=np.int64)
    return Readings(net_wh, rewarded_wh, np.zeros(len(net_wh), dtype=bool))


def random_schedule(rng, members, start=START, most_wh=5000, most_price=400_000):
    """A valid one with every kind of record, among some of the ids from 1 to `members`."""
    member = np.flatnonzero(rng.random(members) < 0.85) + 1
    size, areas = len(member), int(rng.integers(1, 4))
    export_price, highest, import_price = sorted(rng.integers(-most_price, most_price, 3).tolist())
    scheduled_wh = rng.integers(-most_wh, most_wh, size) * (rng.random(size) < 0.9)
    sellers, buyers = np.flatnonzero(scheduled_wh > 0), np.flatnonzero(scheduled_wh < 0)
    left_wh, trades = np.abs(scheduled_wh), []
    for _ in range(2 * size if len(sellers) and len(buyers) and rng.random() < 0.85 else 0):
        pair = [rng.choice(sellers), rng.choice(buyers)]
        if energy_wh := rng.integers(left_wh[pair].min() + 1):
            left_wh[pair] -= energy_wh
            trades.append((*pair, energy_wh, rng.integers(export_price, highest + 1)))
    reserve = [
        (
            *rng.choice(size, 2, replace=False),
            rng.integers(1, most_wh // 8),
            rng.integers(highest - export_price + 1),
        )
        for _ in range(rng.integers(size))
    ]
    forced = rng.permutation(size)[: rng.integers(size)]
    orders = [
        (row, rng.choice([-1, 1]) * rng.integers(1, most_wh), rng.integers(1, most_price)) for row in forced
    ]
    return schedule_of(
        scheduled_wh,
        start=start,
        minutes=int(rng.choice([5, 15, 30, 60])),
        import_price=import_price,
        export_price=export_price,
        grid_fee=import_price - highest,
        q=int(rng.integers(most_price)),
        a=tuple(most_wh**2 * 10**12 * int(rng.integers(1, 9)) for _ in range(areas)),
        member=member,
        area=rng.integers(areas, size=size),
        trades=trades_of(*trades),
        reserve=trades_of(*reserve),
        redispatch=redispatch_of(*orders),
        inputs_hash=rng.bytes(32),
        deadline=2**40 - 1,
    )


def random_readings(rng, schedule, most_wh=5000):
    size = len(schedule.member)
    net_wh = schedule.scheduled_wh + rng.integers(-most_wh // 4, most_wh // 4, size) * (
        rng.random(size) < 0.9
    )
    return Readings(net_wh, rng.integers(np.maximum(net_wh, 0) + 1), rng.random(size) < 0.2)
