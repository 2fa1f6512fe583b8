import numpy as np
import pytest

from gridsettle.settlement import Redispatch, Trades
from gridsettle_oracle.chain.artifacts import STAGES
from gridsettle_oracle.chain.codec import MAX_AREAS, pack_readings, pack_schedule
from gridsettle_oracle.chain.gas import TRANSACTION_CAP
from support.contracts import Contracts
from support.schedules import START, readings_of, schedule_of

MEMBERS, PRODUCERS = 100, 40


def village_interval(rng, start):
    """Sellers and buyers interleaved, and as many trades as one community can have."""
    selling = rng.permutation(MEMBERS) < PRODUCERS
    cuts = np.sort(rng.choice(np.arange(1, 60_000), MEMBERS - 2, replace=False))
    next_seller = rng.permutation(MEMBERS - 2) < PRODUCERS - 1
    seller = np.flatnonzero(selling)[np.concatenate([[0], next_seller.cumsum()])]
    buyer = np.flatnonzero(~selling)[np.concatenate([[0], (~next_seller).cumsum()])]
    energy_wh = np.diff(cuts, prepend=0, append=60_000)
    scheduled_wh = (np.bincount(seller, energy_wh, MEMBERS) - np.bincount(buyer, energy_wh, MEMBERS)).astype(
        int
    )
    trades = Trades(seller, buyer, energy_wh, np.full(MEMBERS - 1, 173_456))
    schedule = schedule_of(
        scheduled_wh, start=start, trades=trades, grid_fee=12_345, a=(10**21,), inputs_hash=rng.bytes(32)
    )
    return schedule, readings_of(scheduled_wh + np.sign(scheduled_wh) * rng.integers(1, 200, MEMBERS))


def test_an_interval_costs_at_most_15000_gas_for_each_member(devnet):
    contracts = Contracts(devnet.url, MEMBERS, connection_w=43_000)
    ids = list(range(1, MEMBERS + 1))
    contracts.send(contracts.issuer, "Settlement", "issueDeposits", ids, [100 * 10**18] * MEMBERS)

    # A producer's first earnings and first reward each fill a new storage slot, once.
    first, later = (
        contracts.interval(*village_interval(np.random.default_rng(1), START + 900 * k)) for k in (0, 1)
    )

    print(f"gas for each member: {first.gas / MEMBERS:.0f} at first, then {later.gas / MEMBERS:.0f}")
    assert sum(event.name == "Transfer" for event in later.events) == PRODUCERS
    assert later.gas <= 15_000 * MEMBERS


def star(size, count, energy_wh, price):
    """`count` records from row 0 to the other rows in turn."""
    buyer = 1 + np.arange(count) % (size - 1)
    return Trades(np.zeros(count, dtype=int), buyer, np.full(count, energy_wh), np.full(count, price))


def dearest(size, areas=1, trades=0, reserve=0, redispatch=False):
    """Every other id, so that no two accounts share a slot, and few zero bytes, which are cheap."""
    price, rows = 0x010101010101, np.arange(size)
    scheduled_wh = np.where(rows == 0, 0x10101010, -0x01010101)
    orders = Redispatch(rows, np.full(size, 0x01010101), np.full(size, price)) if redispatch else Redispatch()
    return schedule_of(
        scheduled_wh,
        import_price=3 * price,
        export_price=price,
        grid_fee=0x0101,
        q=price,
        a=(2**127 - 1,) * areas,
        member=2 * rows + 1,
        area=rows % areas,
        trades=star(size, trades, 0x0101, price),
        reserve=star(size, reserve, 0x0101, price),
        redispatch=orders,
    )


@pytest.mark.parametrize(
    "schedule",
    [
        dearest(490),
        dearest(300, redispatch=True),
        dearest(40, areas=MAX_AREAS),
        dearest(3, trades=10_000),
        dearest(3, reserve=1_950),
        dearest(40, trades=7_000, reserve=500),
    ],
    ids=["rows", "redispatch", "areas", "one seller's trades", "one seller's reserve", "mixed"],
)
def test_the_dearest_chunks_need_no_more_gas_than_the_codec_gives_them(devnet, schedule):
    size = len(schedule.member)
    contracts = Contracts(devnet.url, 2 * size, credit_limit=0)
    ids = schedule.member.tolist()
    for some in (ids[:250], ids[250:]):
        contracts.send(contracts.issuer, "Settlement", "issueDeposits", some, [10**30] * len(some))
    packed = pack_schedule(schedule)
    # The correction is the first to give any member earnings or a reward.
    first = pack_readings(packed, readings_of(np.full(size, -0x10101010)))
    second = pack_readings(packed, readings_of(np.full(size, 0x11111111)), revision=1)

    calls = contracts.commit_calls(packed) + contracts.settle_calls(packed, first)
    calls += contracts.settle_calls(packed, second, first)
    used = [contracts.run([call]).gas for call in calls]

    assert max(used) > TRANSACTION_CAP / 2
    assert contracts.view("Settlement", "intervals", [START])[0][:3] == (STAGES.index("settled"), 0, 2)
