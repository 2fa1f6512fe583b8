"""An oracle with its own key and no other is stopped by the DSO or the contract, or named by the audit."""

import json
from dataclasses import replace

import httpx
import numpy as np
import pytest

from gridsettle.interval import plan_interval, replan
from gridsettle.market.types import Limits
from gridsettle.settlement import Trades
from gridsettle.units import time_text
from gridsettle_oracle.bids.evidence import attachments_for, orders_in
from gridsettle_oracle.bids.orders import SignedBid, SignedReceipt, sign_receipt
from gridsettle_oracle.chain import codec, signing
from gridsettle_oracle.chain.node import to_bytes
from gridsettle_oracle.chain.reverts import Reverted
from gridsettle_oracle.chain.sender import Call, Sender
from gridsettle_oracle.dso import checks
from gridsettle_oracle.dso.client import DsoClient
from gridsettle_oracle.live.clock import GATE_S
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.settling.envelope import Envelope, inputs_hash, renumbered
from gridsettle_oracle.settling.settler import recorded
from gridsettle_oracle.settling.signer import LocalDso
from support.live import EXAMPLES, offer
from support.live_market import ANN, BOB, CY, SETTINGS, STEP, STRANGER, T0, write_scenario

T1 = T0 + STEP
METERED = {"ann": 1.2, "bob": -0.6, "cy": -0.2}


def proposal(market, orders=None, start=T0):
    """What an honest oracle would publish, or what follows from `orders`."""
    snapshot, community = market.loop.directory.fresh()
    if orders is None:
        orders = market.loop.book.in_force(start, community.wallets(start, snapshot))
    inputs = community.inputs(start, snapshot, orders, market.loop.dso.widths(0, start))
    plan = plan_interval(inputs, community.setting.dso)
    return Envelope(plan.inputs, community.id_array, attachments_for(orders))


def changed(envelope, part=None, **changes):
    inputs = envelope.inputs
    changes = {part: replace(getattr(inputs, part), **changes)} if part else changes
    return replace(envelope, inputs=replace(inputs, **changes))


def packed_from(envelope, **changes):
    schedule = renumbered(replan(envelope.inputs).schedule, envelope.ids)
    terms = {"inputs_hash": inputs_hash(envelope.encode()), "deadline": schedule.start + 30}
    return codec.pack_schedule(replace(schedule, **terms | changes))


def ask(market, envelope, **changes):
    digest = signing.schedule_digest(market.contracts.domain, packed_from(envelope, **changes))
    return to_bytes(market.loop.dso.schedule(int(market.now), envelope.encode(), digest).signature)


def turned_down(words, question, *args, **changes):
    with pytest.raises(Refusal, match=words):
        question(*args, **changes)


def send(market, calls):
    sender = Sender(market.contracts.node, market.settler.keys.key("oracle"))
    sender.send_all(
        [Call(market.contracts.settlement.address, each.data, "cheat", each.gas) for each in calls]
    )


def trades(*rows):
    return Trades(*np.array(rows).T)


def order_in(receipt):
    return SignedReceipt.model_validate(receipt).order


def test_the_dso_signs_no_altered_price_invented_trade_or_changed_term(trading):
    trading.place(CY, offer("flat", -1000, -1000))
    trading.now = T0 - GATE_S
    honest = proposal(trading)
    true_trades = [(0, 1, 500, 175_000), (0, 2, 250, 175_000)]
    for rows in ([(0, 1, 500, 175_001), true_trades[1]], [*true_trades, (2, 1, 1, 175_000)], true_trades[:1]):
        turned_down("do not follow from the inputs", ask, trading, honest, trades=trades(*rows))
    for deadline in (0, T0 + 31):
        turned_down("deadline do not follow", ask, trading, honest, deadline=deadline)
    for cheat, words in [
        (changed(honest, "market", import_price=300_002), r"tariff .* \(market.import_price differs\)"),
        (changed(honest, "market", price_rule="marginal"), "market.price_rule differs"),
        (changed(honest, "market", barred=np.array([False, True, False])), "market.barred differs"),
        (changed(honest, "market", connection_kw=np.array([1.0, 10, 10])), "market.connection_kw differs"),
        (changed(honest, "market", renewable=np.array([True, False, True])), "market.renewable differs"),
        (changed(honest, q=100_001), r"\(q differs\)"),
        (changed(honest, a=(5 * 10**18,)), r"\(a differs\)"),
        (changed(honest, "bids", max_kw=np.array([3.0, -2, -1])), "the bids are not the signed ones"),
        (
            changed(honest, limits=Limits(honest.inputs.bids.min_kw, np.array([1.0, -2, -1]))),
            "limits on bids",
        ),
        (changed(proposal(trading, []), active=np.array([True, True, False])), "who takes part is left out"),
        (replace(honest, ids=np.array([1, 3, 2])), "the members are not those"),
        (replace(honest, attachments={}), "more than the signed orders"),
    ]:
        turned_down(words, ask, trading, cheat)
    assert ask(trading, honest, trades=trades(*true_trades))


def test_the_dso_signs_no_bid_that_a_member_did_not_make_for_the_interval(trading):
    sale = order_in(trading.receipts[ANN])
    invented = trading.order(CY, offer("flat", -1000, -1000), key=trading.settler.keys.key("oracle"))
    altered = SignedBid(message=trading.order(ANN, offer("roof", 0, 9000)).message, signature=sale.signature)
    for_later = trading.order(CY, offer("flat", -1000, -1000), start=T1)
    trading.now = T0 - GATE_S
    for orders, words in [
        ([sale, invented], "member 3 did not sign its order"),
        ([altered], "member 1 did not sign its order"),
        ([sale, for_later], "member 3 signed its order for other intervals"),
        ([sale, sale], "member 1 has two orders"),
    ]:
        turned_down(words, ask, trading, proposal(trading, orders))


def test_the_dso_signs_one_schedule_on_time_and_after_it_only_the_empty_one(trading):
    honest, other, dso = proposal(trading), proposal(trading, []), trading.loop.dso
    turned_down("is still open", ask, trading, honest)
    trading.now = T0 - GATE_S
    turned_down("can still get a schedule", dso.void, T1, T0)  # whatever the oracle says the time is
    signature = ask(trading, honest)
    trading.start_dso()
    turned_down("another schedule has been signed", ask, trading, other)
    assert ask(trading, honest) == signature
    trading.now = T1
    turned_down("has begun", ask, trading, proposal(trading, start=T1))
    assert not len(replan(Envelope.decode(dso.void(0, T0).envelope.encode()).inputs).schedule.trades)
    turned_down("another schedule has been signed", ask, trading, honest)
    for start in (T0 - 30 * 86_400, T0 - 300):  # before the deployment, and between two intervals
        turned_down("no interval of this market starts", dso.void, 0, start)


def test_the_dso_answers_nobody_but_the_oracle(trading):
    stranger = DsoClient(trading.dso_url, trading.domain, STRANGER)
    turned_down("only the contract's oracle may ask", stranger.void, T0, T0)
    stranger.close()
    unsigned = httpx.post(
        f"{trading.dso_url}/v1/news", json={"now": 0}, trust_env=False, verify=False, timeout=60
    )
    assert unsigned.status_code == 401


def test_the_contract_takes_no_trade_or_reading_other_than_as_signed(trading):
    trading.now = T0 - GATE_S
    honest = proposal(trading)
    signature = ask(trading, honest)
    with pytest.raises(Reverted, match="NotSignedByDso"):
        send(trading, codec.commit_calls(packed_from(honest, trades=trades((0, 1, 500, 300_000))), signature))
    trading.close_gate()
    trading.now = T0
    turned_down("committed, and firm", trading.loop.dso.void, 0, T0)

    trading.hand_in({T0: METERED})
    interval, dso = recorded(trading.settler.journal, T0), trading.loop.dso
    question = (T1, interval.schedule.content, honest.encode())
    turned_down("has not ended", dso.readings, *question, 0)
    trading.now = T1
    turned_down("the next revision", dso.readings, *question, 1)
    turned_down("not those of the schedule", dso.readings, *question[:2], changed(honest, q=1).encode(), 0)
    answer = dso.readings(*question, 0)
    forged = replace(answer.values.readings(), net_wh=np.array([1200, -500, -200]))
    with pytest.raises(Reverted, match="NotSignedByDso"):
        packed = codec.pack_readings(interval.packed, forged)
        send(trading, codec.settle_calls(interval.packed, packed, to_bytes(answer.signature)))

    trading.hand_in({T0: {"bob": -0.7}})
    assert dso.readings(*question, 0) == answer  # one revision never has two contents
    trading.advance(T1)
    assert (trading.interval()["revision"], trading.lines("metered_kwh")) == (1, ["1.2", "-0.7", "-0.2"])


def test_a_dso_with_no_memory_of_an_interval_cannot_be_led_to_settle_it_again(trading):
    trading.close_gate()
    handed = trading.hand_in({T0: METERED})
    trading.advance(T1)
    trading.stop_dso()
    for path in (handed, trading.dso_folder / "dso.sqlite"):
        path.unlink()
    trading.start_dso()
    trading.hand_in({T1: {"ann": 9, "bob": -9, "cy": -9}})
    trading.now += 86_400
    schedule = recorded(trading.settler.journal, T0).schedule
    question = (0, schedule.content, trading.settler.journal.envelope(schedule))
    turned_down("the next revision", trading.loop.dso.readings, *question, 0)
    turned_down("nothing to correct", trading.loop.dso.readings, *question, 1)


def test_the_dso_allows_the_limits_that_its_own_grid_calls_for_and_no_others(
    open_market, tmp_path, monkeypatch
):
    village = EXAMPLES / "village"
    members = "member,bus\nann,LV1.101 Bus 1\nbob,LV1.101 Bus 5\ncy,LV1.101 Bus 8\n"
    scenario = write_scenario(tmp_path / "scenario", f'{SETTINGS}\n[grid]\nfile = "grid.json"\n', members)
    (scenario / "grid.json").write_bytes((village / "grid.json").read_bytes())
    market = open_market(scenario)
    for member in (ANN, BOB):  # 240 kW behind a transformer of 160 kVA
        market.place(member, offer("field", 0, 120_000))
    market.place(CY, offer("house", -5000, -5000))
    market.now = T0 - GATE_S
    honest = proposal(market)
    limits = honest.inputs.limits
    assert (
        160 < limits.max_kw[:2].sum() < 190
    )  # the rating, and up to 5 kW of load and a tenth of losses more

    favoured = Limits(limits.min_kw, limits.max_kw + np.array([10, -10, 0]))
    stricter = Limits(limits.min_kw, limits.max_kw * np.array([0, 1, 1]))
    for cheat in (None, favoured, stricter):
        turned_down("not those that the DSO's grid calls for", ask, market, changed(honest, limits=cheat))
    turned_down("market.design differs", ask, market, changed(honest, "market", design="feed_in"))
    with monkeypatch.context() as lenient:  # the power flow is a second line of defence
        lenient.setattr(checks, "_TOLERANCE_KW", 1e3)
        wide = Limits(limits.min_kw, honest.inputs.bids.max_kw)
        turned_down("power flow finds over", ask, market, changed(honest, limits=wide))
    grid = market.close_gate()["grid"]
    assert grid["feasible"] and grid["limited_bids"] and grid["max_loading_percent"] <= 100
    market.audit()


def test_where_the_two_tariffs_differ_the_interval_settles_on_the_dsos_with_the_supplier(trading):
    (trading.scenario / "scenario.toml").write_text(SETTINGS.replace("0.30", "0.35"))
    trading.advance(T0 - GATE_S)
    assert "market.import_price differs" in trading.health()["problems"][0]
    assert trading.http.get("/health").status_code == 503
    trading.hand_in({T0: METERED})
    trading.advance(T1)
    assert trading.lines("supplier") == ["0.06", "-0.18", "-0.06"]
    assert "could not count, as the DSO signed an empty schedule" in trading.audit(
        receipt=trading.receipts[BOB]
    )


def test_a_receipt_proves_that_a_bid_was_dropped(trading, monkeypatch):
    trading.close_gate()
    in_force = trading.loop.book.in_force
    monkeypatch.setattr(
        trading.loop.book, "in_force", lambda start, wallets: in_force(start, {ANN: wallets[ANN]})
    )
    trading.close_gate(T1)
    trading.audit(receipt=trading.receipts[ANN])
    verdict = trading.audit(receipt=trading.receipts[BOB], code=1)
    assert f"{time_text(T1)}: member 2's order with nonce 1 was left out" in verdict
    assert "was in force, in 1 interval" in verdict


def test_a_receipt_proves_that_a_cancellation_was_passed_over(trading, monkeypatch):
    cancellation = trading.place(BOB)
    former = [order_in(receipt) for receipt in trading.receipts.values()]
    monkeypatch.setattr(trading.loop.book, "in_force", lambda *_: former)
    assert trading.close_gate()["trade_count"] == 1
    assert "member 2's order with nonce 2 was left out" in trading.audit(receipt=cancellation, code=1)


def test_a_receipt_cannot_frame_an_honest_oracle(trading):
    trading.place(BOB, offer("house", -1000, -1000), end=T1)
    trading.place(BOB, start=T1, end=T1 + STEP)
    trading.close_gate()
    too_late = trading.place(CY, offer("flat", -1, -1), start=T0)
    for start in (T1, T1 + STEP):
        trading.close_gate(start)
    trading.admin("registry", "setStatus", BOB, 2)
    trading.close_gate(T1 + 2 * STEP)

    verdict = trading.audit(receipt=trading.receipts[BOB])
    assert "gave way to a later order of the member's, in 2 intervals" in verdict
    assert "was in force, in 1 interval" in verdict
    assert "the member took no part, in 1 interval" in verdict
    assert "was in force, in 3 intervals" in trading.audit(receipt=too_late)

    unsent = trading.order(CY, offer("flat", -2, -2), start=T0, nonce=9)
    home_made = sign_receipt(trading.domain, unsent, trading.key_of(CY).address, T0, trading.key_of(CY))
    resigned = trading.domain.sign(order_in(too_late).message, STRANGER)
    for forged, words in [
        (home_made.model_dump(mode="json"), "is not signed by this market's oracle"),
        (
            too_late | {"message": too_late["message"] | {"start": T0}},
            "is not signed by this market's oracle",
        ),
        (too_late | {"order": unsent.model_dump(mode="json")}, "its order is not the one"),
        (too_late | {"order": too_late["order"] | {"signature": resigned}}, "not signed by the wallet"),
        (too_late | {"domain": too_late["domain"] | {"chainId": 1}}, "is for another market"),
        (too_late | {"format": 2}, "has format 2"),
        ([], "is not a receipt"),
    ]:
        assert words in trading.audit(receipt=forged, code=2)


def test_a_wallet_changed_between_signing_and_commit_is_no_mismatch(trading, monkeypatch):
    commit = trading.settler.commit
    change = ("registry", "setWallet", BOB, STRANGER.address)
    monkeypatch.setattr(trading.settler, "commit", lambda *args: (commit(*args), trading.admin(*change)))
    assert trading.close_gate()["trade_count"] == 1
    assert "2 orders in 1 interval" in trading.audit()


def test_the_audit_names_bids_that_nobody_signed_even_if_the_dso_plays_along(trading):
    dso, orders = LocalDso(trading.settler.keys.key("dso")), orders_in(proposal(trading))
    invented = proposal(trading, [*orders, trading.order(CY, offer("flat", -1000, -1000), key=STRANGER)])
    altered = changed(proposal(trading, start=T1), "bids", b=np.array([0.2, 0]))
    for envelope in (invented, altered):
        trading.settler.commit(replan(envelope.inputs), envelope.ids, dso, envelope.attachments)
    trading.settler.sync()
    verdict = trading.audit(code=1)
    assert f"{time_text(T0)}: member 3 did not sign its order" in verdict
    assert f"{time_text(T1)}: the bids that were cleared are not those that the members signed" in verdict


def test_the_audit_names_inputs_that_are_withheld_or_swapped(trading, monkeypatch):
    for start in (T0, T1):
        trading.close_gate(start)
    journal, envelope_of = trading.settler.journal, trading.settler.journal.envelope

    def served(entry):
        if entry.start == T1:
            raise Refusal("not_found", "nothing to see")
        return json.dumps(json.loads(envelope_of(entry)) | {"attachments": {"orders": []}}).encode()

    monkeypatch.setattr(journal, "envelope", served)
    verdict = trading.audit(code=1)
    assert f"{time_text(T0)}: the published inputs are not those whose hash the DSO signed" in verdict
    assert f"{time_text(T1)}: the oracle withholds its inputs" in verdict
    trading.url = trading.dso_url
    assert "is not a Gridsettle oracle" in trading.audit(code=2)
