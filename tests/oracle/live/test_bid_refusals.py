"""Each way in which the API turns an order down, and that nothing of it is kept."""

import json
import time

import pytest

from gridsettle_oracle.bids.orders import Access, SignedBid, access_token, sign_order
from gridsettle_oracle.live.clock import GATE_S
from gridsettle_oracle.service import api, intake
from support.live import offer
from support.live_market import ANN, BOB, CY, STEP, STRANGER, T0

ROOF = offer("roof", 0, 4000)
JSON = {"Content-Type": "application/json"}


def refused(response, status, code, words):
    assert (response.status_code, response.json()["code"]) == (status, code), response.text
    assert words in response.json()["message"]


def kept(market, member=ANN):
    return [order["nonce"] for order in market.get(f"/v1/members/{member}/bids")["orders"]]


def test_only_the_members_own_signature_for_this_chain_and_contract_counts(market):
    good, key = market.order(ANN, ROOF), market.key_of(ANN)
    elsewhere = [{"chain_id": 1}, {"verifying_contract": STRANGER.address}]
    for order in [
        market.order(ANN, ROOF, key=market.key_of(BOB)),
        market.order(ANN, key=STRANGER),
        *(sign_order(market.domain.model_copy(update=other), good.message, key) for other in elsewhere),
        SignedBid(message=market.order(ANN, offer("roof", 0, 4001)).message, signature=good.signature),
        SignedBid(message=good.message, signature=market.order(ANN).signature),
        SignedBid(message=good.message, signature="0x" + "00" * 65),
    ]:
        refused(market.post(order), 401, "wrong_signer", "member 1's wallet did not sign this")
    unknown = sign_order(market.domain, good.message.model_copy(update={"member": 9}), key)
    refused(market.post(unknown), 404, "unknown_member", "there is no member 9")
    assert kept(market) == []
    assert market.post(good).status_code == 201


def test_an_order_cannot_be_played_again_even_after_a_restart(market):
    first = market.order(ANN, ROOF, nonce=5)
    refused(market.post(market.order(ANN, ROOF, nonce=0)), 409, "replay", "the next is 1 or higher")
    assert market.post(first).status_code == 201
    market.place(ANN, nonce=9)
    market.start_oracle()
    for order in (first, market.order(ANN, ROOF, nonce=7), market.order(ANN, ROOF, nonce=9)):
        refused(market.post(order), 409, "replay", "the next is 10 or higher")
    assert kept(market) == [9, 5]


def test_the_gate_closes_to_the_second_and_never_opens_again(market):
    once = {"start": T0, "end": T0 + STEP}
    market.now = T0 - GATE_S - 0.001
    market.place(ANN, ROOF, **once)
    market.now = T0 - GATE_S  # the loop has not woken yet
    refused(market.post(market.order(ANN, **once)), 409, "late", "the first interval still open is")
    assert market.place(BOB, offer("house", -1, -1), start=T0)["message"]["start"] == T0 + STEP
    assert market.close_gate()["trade_count"] == 0
    market.now = T0 - STEP  # the machine's clock is set back
    market.start_oracle()
    refused(market.post(market.order(CY, ROOF, **once)), 409, "late", "the gate has closed")


def test_a_bid_must_fit_the_connection_that_the_chain_holds(market):
    for offers in (
        [offer("roof", 0, 10_001)],
        [offer("car", -10_001, 0)],
        [offer("east", 0, 6000), offer("west", 0, 4001)],
    ):
        refused(
            market.post(market.order(ANN, *offers)),
            422,
            "oversized",
            "10.001 kW is beyond the connection of 10 kW",
        )
    market.place(ANN, offer("roof", 0, 12_000), offer("house", -2000, -2000))
    market.admin("registry", "setLimits", ANN, 3000, 0)
    refused(market.post(market.order(ANN, ROOF)), 422, "oversized", "connection of 3 kW")


def test_a_member_with_assets_must_bid_for_them_as_what_they_are(open_market):
    market = open_market(assets="asset,member,kind\nroof,ann,pv\nhouse,ann,load\nshed,bob,load\n")
    for bad, words in [
        (offer("shed", -1, 0), "none of this member's assets: house, roof"),
        (offer("house", 0, 1), "is a load"),
        (offer("roof", -1, 0), "generates"),
    ]:
        refused(market.post(market.order(ANN, bad)), 422, "bad_offer", words)
    market.place(CY, offer("anything", -1, 1))


def test_a_suspended_member_and_a_replaced_oracle_take_no_orders(market):
    market.admin("registry", "setStatus", ANN, 2)
    refused(market.post(market.order(ANN, ROOF)), 403, "inactive_member", "member 1 is suspended")
    market.admin("registry", "setRole", 1, STRANGER.address)
    refused(market.post(market.order(BOB, ROOF)), 503, "unavailable", "no longer the market's oracle")


def test_a_malformed_order_is_told_its_fault(market, monkeypatch):
    monkeypatch.setattr(api, "REFUSED_ORDER_COST", 0)
    good = market.order(ANN, ROOF).model_dump(mode="json")
    roof = good["message"]["offers"][0]
    for change, words in [
        ({"offers": [roof | {"maxW": 4000.5}]}, "message.offers.0.maxW: Input should be a valid integer"),
        ({"offers": [roof | {"maxW": True}]}, "valid integer"),
        ({"offers": [roof | {"maxW": 2**31}]}, "less than"),
        ({"offers": [roof | {"minW": 5000}]}, "minW is above maxW"),
        ({"offers": [roof | {"a": "-1"}]}, "message.offers.0.a"),
        ({"offers": [roof | {"asset": "\ud800"}]}, "message.offers.0.asset"),
        ({"offers": [roof | {"\ud800": 1}]}, "message.offers.0"),
        ({"offers": [roof, roof]}, "two offers name the same asset"),
        ({"offers": []}, "at least 1"),
        ({"offers": [roof | {"asset": str(n)} for n in range(65)]}, "at most 64"),
        ({"end": T0}, "end must be after start"),
        ({"price": 1}, "message.price: Extra inputs"),
    ]:
        body = json.dumps(good | {"message": good["message"] | change})
        refused(market.http.post("/v1/bids", content=body, headers=JSON), 400, "malformed", words)
    for body in (b"{", b"", b"[]", b"\xff\xfe", b"[" * 30_000, b'{"message": 1' + b"0" * 9000 + b"}"):
        refused(market.http.post("/v1/bids", content=body, headers=JSON), 400, "malformed", "")
    refused(market.http.post("/v1/bids", data={"a": "b"}), 400, "malformed", "must be JSON")
    refused(market.http.post("/v1/bids", json=good | {"signature": "0x12"}), 400, "malformed", "signature")
    refused(market.post(market.order(ANN, ROOF, start=T0 + 60)), 400, "malformed", "15-minute intervals")
    assert kept(market) == []


@pytest.mark.parametrize("framing", [b"".join, iter], ids=["with a length", "in chunks"])
def test_a_body_over_the_limit_is_refused(market, framing):
    text = market.order(ANN, ROOF).model_dump_json().encode()
    padding = b" " * (api.MAX_BODY_BYTES - len(text))
    response = market.http.post("/v1/bids", content=framing([text, padding, b" "]), headers=JSON)
    refused(response, 413, "too_large", "32,768 bytes")
    assert market.http.post("/v1/bids", content=framing([text, padding]), headers=JSON).status_code == 201


def test_a_member_is_throttled_by_its_own_orders_and_not_by_replays_of_them(open_market, monkeypatch):
    monkeypatch.setattr(intake, "ORDER_BURST", 3)
    monkeypatch.setattr(intake, "ORDERS_PER_S", 1e-4)
    market = open_market()
    first = market.order(ANN, ROOF)
    assert [market.post(first).status_code for _ in range(5)] == [201, 409, 409, 409, 409]
    market.place(ANN, ROOF)
    market.place(ANN)
    response = market.post(market.order(ANN, ROOF))
    refused(response, 429, "too_many_requests", "too many orders from member 1")
    assert 9000 < int(response.headers["Retry-After"]) <= 10_000
    market.place(BOB, ROOF)


def test_an_address_that_keeps_sending_bad_orders_is_throttled(open_market, monkeypatch):
    monkeypatch.setattr(api, "REQUESTS_PER_S", 1e-3)
    market = open_market()
    statuses = [market.http.post("/v1/bids", json={}).status_code for _ in range(41)]
    assert statuses == [400] * 40 + [429]  # each costs 1 + 50 of 2,000
    refused(market.http.get("/v1/market"), 429, "too_many_requests", "from this address")


def test_a_bid_is_sealed_until_its_gate_closes_except_to_its_member(trading):
    def orders(key=None, expires=0):
        token = key and access_token(
            trading.domain, Access(member=ANN, expires=int(time.time()) + expires), key
        )
        return trading.http.get(
            "/v1/members/1/bids", headers={"Authorization": f"Bearer {token}"} if key else {}
        )

    assert orders().json()["orders"][0]["receipt"] is None
    assert orders(trading.key_of(ANN), 3600).json()["orders"][0]["receipt"] == trading.receipts[ANN]
    refused(orders(trading.key_of(BOB), 3600), 401, "wrong_signer", "did not sign the access token")
    for expires in (-1, 2 * 86_400):
        refused(orders(trading.key_of(ANN), expires), 401, "wrong_signer", "has expired, or lasts longer")
    refused(trading.http.get(f"/v1/intervals/{T0}/inputs"), 404, "not_found", "no schedule")
    trading.close_gate()
    assert orders().json()["orders"][0]["receipt"] == trading.receipts[ANN]


def test_a_question_about_nothing_gets_a_refusal_too(market):
    for path, status, code in [
        ("/v1/members/9", 404, "unknown_member"),
        (f"/v1/members/{STRANGER.address}", 404, "unknown_member"),
        ("/v1/members/ann", 400, "malformed"),
        ("/v1/members/9/statement", 404, "unknown_member"),
        ("/v1/members?limit=0", 400, "malformed"),
        (f"/v1/intervals/{T0}", 404, "not_found"),
        (f"/v1/intervals/{2**40 - 1}/inputs", 404, "not_found"),
        (f"/v1/intervals/{2**64}", 400, "malformed"),
        (f"/v1/transactions/0x{'0' * 64}", 404, "not_found"),
        ("/v1/nothing", 404, "not_found"),
        ("/v1/bids", 405, "wrong_method"),
    ]:
        refused(market.http.get(path), status, code, "")
