"""On the wall clock, the chain's own time decides what may still be committed, and for whom."""

from decimal import Decimal

import pytest

from gridsettle_oracle.chain.node import NodeDown
from gridsettle_oracle.devnet import Devnet
from gridsettle_oracle.live.clock import GATE_S
from support.live_market import ANN, BOB, CY, STEP, STRANGER, T0
from support.relay import ask

T1 = T0 + STEP
METERED = {"ann": 1.2, "bob": -0.6, "cy": -0.2}


@pytest.fixture
def devnet(tmp_path):
    """Not the shared one, whose clock must stay right."""
    with Devnet(tmp_path / "node") as own:
        yield own


def move_to(market, moment):
    market.now = moment
    ask(market.rpc, "evm_mine", moment)


@pytest.mark.parametrize(("delay_s", "is_void"), [(-60, False), (31, True)])
def test_a_signed_schedule_that_waits_for_the_node_is_good_until_its_interval_begins(
    trading, monkeypatch, delay_s, is_void
):
    def down(*_):
        raise NodeDown("the node does not answer")

    with monkeypatch.context() as outage:
        outage.setattr("gridsettle_oracle.chain.sender.Sender.send_all", down)
        trading.advance(T0 - GATE_S)
    assert len(trading.settler.journal.interval(T0)) == 1
    move_to(trading, T0 + delay_s)
    trading.advance(trading.now)
    assert trading.interval()["void"] == is_void
    trading.audit()


def test_a_settled_interval_that_the_chain_loses_too_late_settles_once_with_the_supplier(trading):
    before = ask(trading.rpc, "evm_snapshot")
    trading.close_gate()
    trading.hand_in({T0: METERED})
    trading.advance(T1)
    assert trading.gains(ANN) == [Decimal("0.1225")]
    assert ask(trading.rpc, "evm_revert", before)
    move_to(trading, T1 + 1)
    trading.advance(trading.now)
    assert trading.health()["ok"] and trading.interval()["void"]
    assert trading.gains(ANN, BOB, CY) == [Decimal("0.06"), Decimal("-0.18"), Decimal("-0.06")]
    assert trading.get("/v1/members/1/statement")["totals"]["trades"] == "0"
    trading.audit()


def test_a_late_empty_schedule_bills_nobody_for_a_time_when_it_was_no_member(market):
    market.admin("registry", "setStatus", CY, 2)
    move_to(market, T0 + 60)
    market.add_member(STRANGER)
    market.admin("registry", "setStatus", CY, 1)
    market.admin("registry", "setLimits", BOB, 5000, 0)
    move_to(market, T1 + 60)
    market.advance(market.now)
    assert list(market.interval()["names"].values()) == ["ann", "bob"]
    assert list(market.interval(T1)["names"].values()) == ["ann", "bob", "cy", "#4"]
    market.audit()
