"""The shipped bytecode on Anvil against the Python arithmetic."""

from collections import Counter

import numpy as np
import pytest

from gridsettle.reward import FLAT, reward_rate, width
from gridsettle.settlement import settle
from gridsettle.units import NRG_PER_MONEY
from gridsettle_oracle.chain.artifacts import (
    CONTRACTS,
    DSO_ACCOUNT,
    ISSUER_ACCOUNT,
    STAGES,
    SUPPLIER_ACCOUNT,
    TRANSIT_ACCOUNT,
    VERSION,
    artifact,
)
from gridsettle_oracle.chain.codec import PackedReadings, PackedSchedule, pack_readings, pack_schedule
from support.contracts import HIGHEST_CAP, Contracts, Reverted, wallet
from support.schedules import START, random_readings, random_schedule, readings_of, schedule_of, trades_of

OTHERS = [SUPPLIER_ACCOUNT, DSO_ACCOUNT, ISSUER_ACCOUNT, TRANSIT_ACCOUNT]
BROWNIE_METADATA = bytes.fromhex(f"fea2646970667358221220{'6b' * 32}64736f6c63430008270033")


class Expected:
    """Accounts and minted rewards, in money."""

    def __init__(self):
        self.accounts, self.minted = Counter(), Counter()

    def book(self, schedule, readings, previous=None):
        new, old = settle(schedule, readings), previous and settle(schedule, previous)
        for bills, sign in [(new, 1), (old, -1)] if old else [(new, 1)]:
            self.accounts.update(dict(zip(schedule.member.tolist(), sign * bills.account, strict=True)))
            self.accounts[SUPPLIER_ACCOUNT] -= sign * bills.supplier.sum()
            self.accounts[DSO_ACCOUNT] -= sign * bills.services.sum()
        for member, growth in zip(
            schedule.member.tolist(), new.reward - (old.reward if old else 0), strict=True
        ):
            self.minted[member] += max(growth, 0)
            self.accounts[member] += min(growth, 0)
            self.accounts[ISSUER_ACCOUNT] -= min(growth, 0)
        return new

    def assert_accounts(self, contracts, members):
        ids = [*range(1, members + 1), *OTHERS]
        assert contracts.balances(ids) == [self.accounts[each] * NRG_PER_MONEY for each in ids]


def named(events, name):
    return [event for event in events if event.name == name]


def rebuilt(kind, events, opened, chunk):
    (first,) = named(events, opened)
    packed = kind.opened(first)
    for event in named(events, chunk):
        packed = packed.extended(event)
    return packed


@pytest.mark.parametrize(("most_wh", "most_price"), [(30, 20), (5000, 400_000), (2**29, 2**46)])
def test_random_intervals_and_their_corrections_give_the_same_integers(devnet, most_wh, most_price):
    rng, members = np.random.default_rng(most_wh), 14
    contracts, expected, called = Contracts(devnet.url, members), Expected(), 0
    for k in range(10):
        schedule = random_schedule(rng, members, START + 3600 * k, most_wh, most_price)
        packed = pack_schedule(schedule, max_rows=[None, 3, 7][k % 3])
        events = contracts.run(contracts.commit_calls(packed)).events
        assert rebuilt(PackedSchedule, events, "ScheduleOpened", "ScheduleChunk") == packed

        previous = None
        for revision in range(rng.integers(1, 4)):
            readings = random_readings(rng, schedule, most_wh)
            current = pack_readings(packed, readings, revision)
            events = contracts.run(contracts.settle_calls(packed, current, previous)).events
            bills = expected.book(schedule, readings, previous and previous.readings)
            assert rebuilt(PackedReadings, events, "ReadingsOpened", "ReadingsChunk") == current
            assert named(events, "Settled")[0].args["rewardRates"] == bills.reward_rate
            expected.assert_accounts(contracts, members)
            previous, called = current, called + len(bills.called)

    for member in range(1, members + 1):
        assert (
            contracts.view("NRGcoin", "balanceOf", wallet(member)) == expected.minted[member] * NRG_PER_MONEY
        )
    assert called > 0 and expected.accounts[ISSUER_ACCOUNT] > 0


@pytest.mark.parametrize("q", [100_000, HIGHEST_CAP])
def test_the_reward_rate_is_the_same_integer_in_all_six_cases(devnet, q):
    """200 areas of one member each, whose readings take the exponent from 0 to past underflow."""
    rng, size = np.random.default_rng(q), 200
    contracts = Contracts(devnet.url, size)
    for case in range(1, 7):
        peaks_kw = 10 ** rng.uniform(0.5, 3, (size - 4, 2))
        a = (0, 1, FLAT - 1, FLAT, *(width(case, 100, *peaks) for peaks in peaks_kw.tolist()))
        spread_wh = np.sqrt(np.array(a, dtype=float) / 1e12) * rng.uniform(-2.6, 2.6, size) ** 2
        net_wh = (np.clip(spread_wh, 1, 2**31 - 1) * rng.choice([-1, 1], size)).astype(np.int64)
        schedule = schedule_of([0] * size, start=START + 900 * case, q=q, a=a, area=np.arange(size))

        (settled,) = named(contracts.interval(schedule, readings_of(net_wh, [0] * size)).events, "Settled")

        rates = [
            reward_rate(q, each, max(wh, 0), max(-wh, 0)) for each, wh in zip(a, net_wh.tolist(), strict=True)
        ]
        assert list(settled.args["rewardRates"]) == rates
        assert len(set(rates)) > size / 3


def test_5000_members_settle_in_chunks_under_the_gas_cap(devnet):
    rng, size = np.random.default_rng(5), 5000
    contracts, expected = Contracts(devnet.url, size), Expected()
    sellers, buyers = rng.permutation(size).reshape(2, -1)
    scheduled_wh = np.full(size, -900)
    scheduled_wh[sellers] = 900
    pairs = [*zip(sellers, buyers, strict=True), *zip(sellers, np.roll(buyers, 1), strict=True)]
    trades = trades_of(*((seller, buyer, 400, 123_456) for seller, buyer in pairs))
    schedule = schedule_of(
        scheduled_wh, trades=trades, area=np.arange(size) % 90, a=(10**21,) * 90, grid_fee=7
    )
    readings = random_readings(rng, schedule)

    events = contracts.interval(schedule, readings).events

    expected.book(schedule, readings)
    expected.assert_accounts(contracts, size)
    assert len(named(events, "ChunkPaid")) > 20
    assert contracts.view("NRGcoin", "totalSupply") == expected.minted.total() * NRG_PER_MONEY


def test_an_interval_resumes_from_its_view_and_takes_no_call_twice(devnet):
    rng = np.random.default_rng(2)
    contracts, schedule = Contracts(devnet.url, 9), random_schedule(rng, 9)
    packed = pack_schedule(schedule, max_rows=3)
    readings = pack_readings(packed, random_readings(rng, schedule))
    calls, n = contracts.commit_calls(packed) + contracts.settle_calls(packed, readings), len(packed.chunks)
    before = {"committing": 0, "committed": n, "checking": n, "paying": 2 * n, "settled": 3 * n - 1}
    for done, call in enumerate(calls, 1):
        contracts.run([call])
        stage, next_chunk = contracts.view("Settlement", "intervals", [START])[0][:2]
        assert before[STAGES[stage]] + next_chunk == done
        with pytest.raises(Reverted, match=r"Wrong(Chunk|Stage|Revision)\("):
            contracts.run([call])


def test_the_deployed_code_is_recognised(devnet):
    contracts = Contracts(devnet.url, 0)
    assert contracts.view("Settlement", "VERSION") == VERSION
    assert contracts.view("Settlement", "deploymentBlock") == int(contracts.ask("eth_blockNumber"), 16)
    for name in CONTRACTS:
        code = bytes.fromhex(contracts.ask("eth_getCode", contracts.address[name], "latest")[2:])
        assert artifact(name).matches(code)
        assert artifact(name).matches(code + BROWNIE_METADATA)
        assert not artifact(name).matches(b"\x00" + code[1:])
        assert not artifact(name).matches(code + b"\x00")
