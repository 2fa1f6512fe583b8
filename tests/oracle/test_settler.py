"""The settling path on its own: schedules in several chunks that are cut short, voided or taken up again."""

from dataclasses import replace

import numpy as np
import pytest

from gridsettle.errors import GridsettleError
from gridsettle.interval import replan
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle_oracle.audit import audit
from gridsettle_oracle.chain import codec
from gridsettle_oracle.chain.sender import Call, Sender
from gridsettle_oracle.settling import settler as settler_module
from gridsettle_oracle.settling import signer
from gridsettle_oracle.settling.courier import Refused
from gridsettle_oracle.settling.folder import open_settler
from gridsettle_oracle.settling.settler import recorded
from gridsettle_oracle.settling.setup import bind, enrol
from support.paths import EXAMPLES
from support.settled import NRG, act

IDS = np.arange(1, 4)
OPENING = 1000 * NRG


class Interval:
    """The first of the three homes, with one member to a chunk."""

    def __init__(self, settler):
        period = Period(load_scenario(EXAMPLES / "three-homes"))
        bind(settler)
        settler.sync()
        enrol(settler, period.scenario.members)
        self.settler, self.dso = settler, signer.LocalDso(settler.keys.key("dso"))
        self.plan = replan(period.inputs(0))
        self.start, self.readings = self.plan.inputs.start, period.deliver(0, self.plan).readings

    def commit(self):
        self.settler.commit(self.plan, IDS, self.dso)

    def settle(self):
        return self.settler.settle(self.start, IDS, self.readings, self.dso)

    def calls(self):
        interval = recorded(self.settler.journal, self.start)
        calls = codec.commit_calls(interval.packed, interval.schedule.signature)
        if interval.readings:
            calls += codec.settle_calls(interval.packed, interval.readings, interval.revisions[0].signature)
        return [Call(self.settler.domain.contract, call.data, "send", call.gas) for call in calls]

    def send_unwatched(self, calls):
        Sender(self.settler.node, self.settler.keys.key("oracle")).send_all(calls)

    def charges(self):
        """In millionths of an NRG, once the audit has passed."""
        self.settler.sync()
        assert audit(self.settler.contracts, journal=self.settler.journal).mismatches == ()
        return [
            (account.balance - OPENING) // 10**12 for account in self.settler.contracts.accounts([1, 2, 3])
        ]


TRADED = [345_000, -202_500, -185_000]  # 1.5 kWh at 0.25, and the misses of −0.1, −0.05 and +0.05 kWh
SUPPLIED = [70_000, -240_000, -210_000]  # 1.4 kWh at 0.05; 0.8 and 0.7 kWh at 0.30


@pytest.fixture
def interval(devnet, tmp_path, monkeypatch):
    for module in (settler_module, signer):
        monkeypatch.setattr(
            module, "pack_schedule", lambda schedule: codec.pack_schedule(schedule, max_rows=1)
        )
    with open_settler(tmp_path, devnet.url) as settler:
        yield Interval(settler)


@pytest.mark.parametrize("sent", range(1, 9))
def test_an_interval_cut_short_after_any_transaction_is_finished_once(interval, sent):
    interval.commit()
    interval.settle()
    assert len(interval.calls()) == 8
    interval.send_unwatched(interval.calls()[:sent])
    assert audit(interval.settler.contracts).passed
    assert interval.charges() == TRADED
    assert interval.settler.journal.spent()[0] == 8
    assert interval.settler.node.nonce(interval.settler.keys.address("oracle")) == 8


def test_a_half_sent_schedule_is_voided(interval):
    interval.commit()
    interval.send_unwatched(interval.calls()[:2])
    interval.settler.void(interval.plan.inputs, IDS, interval.dso)
    interval.settle()
    assert interval.charges() == SUPPLIED


def test_a_schedule_mined_while_it_was_being_voided_stands(interval):
    interval.commit()
    calls = interval.calls()
    interval.settler.void(interval.plan.inputs, IDS, interval.dso)
    interval.send_unwatched(calls)
    interval.settler.sync()
    with pytest.raises(GridsettleError, match="its trades are firm"):
        interval.settler.void(interval.plan.inputs, IDS, interval.dso)
    assert (interval.settle(), interval.settle()) == (0, None)
    assert interval.charges() == TRADED


def test_a_paused_contract_costs_no_gas_and_loses_nothing(interval):
    contracts = interval.settler.contracts
    act(contracts, "admin", "settlement", "pause")
    interval.commit()
    interval.settle()
    with pytest.raises(
        Refused, match="cannot commit the schedule of 2025-06-01T10:00:00Z: the admin has paused"
    ):
        interval.settler.sync()
    assert contracts.node.nonce(interval.settler.keys.address("oracle")) == 0
    act(contracts, "admin", "settlement", "unpause")
    assert interval.charges() == TRADED


def test_the_dso_signs_only_what_follows_from_the_inputs(interval):
    dearer = replace(interval.plan.schedule, import_price=310_000)
    with pytest.raises(GridsettleError, match="does not follow from its inputs"):
        interval.settler.commit(replace(interval.plan, schedule=dearer), IDS, interval.dso)
    with pytest.raises(GridsettleError, match="has no schedule to settle"):
        interval.settle()
