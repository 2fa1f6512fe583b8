"""The typed data, with eth_account as the judge, and the small parts that the service stands on."""

import sqlite3
import threading

import numpy as np
import pytest
from eth_account import Account

from gridsettle.errors import InputError
from gridsettle_oracle.bids.orders import STANDING, Access, Bid, Cancellation, Offer, Receipt
from gridsettle_oracle.bids.typed import EIP712Domain, types_of
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.dso.protocol import DsoRequest
from gridsettle_oracle.live.clock import ReplayClock
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.service.throttle import Throttle

KEY = Key(b"\1" * 32)
DOMAIN = EIP712Domain(chain_id=31337, verifying_contract="0x" + "ab" * 20)
BID = Bid(
    member=2**32 - 1,
    nonce=2**48 - 1,
    start=900,
    end=STANDING,
    offers=(
        Offer(asset="Wärmepumpe ☀", min_w=1 - 2**31, max_w=-1, a=2**128 - 1, b=1 - 2**47, spread=2**48 - 1),
        Offer(asset="pv", min_w=0, max_w=5000, a=0, b=70_000, spread=0),
    ),
)
CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


@pytest.mark.parametrize(
    "message",
    [
        BID,
        Cancellation(member=7, nonce=3, start=900, end=1800),
        Receipt(order="0x" + "cd" * 32, wallet=KEY.address, start=900),
        Access(member=7, expires=1_800_000_000),
        DsoRequest.of("/v1/void", b"{}"),
    ],
    ids=lambda message: type(message).__name__,
)
def test_a_wallet_given_the_json_makes_the_same_signature(message):
    typed = {
        "domain": DOMAIN.model_dump(mode="json"),
        "types": types_of(EIP712Domain) | types_of(type(message)),
        "primaryType": type(message).__name__,
        "message": message.model_dump(mode="json"),
    }
    signature = Account.sign_typed_data(KEY.secret, full_message=typed).signature.to_0x_hex()
    assert DOMAIN.sign(message, KEY) == signature
    assert DOMAIN.signer(message, signature) == KEY.address


def test_the_released_types_stay_as_they_are():
    """Members' wallets sign them, and old inputs and receipts hold them."""
    types = types_of(Bid) | types_of(Cancellation) | types_of(Receipt) | types_of(Access)
    assert {name: ",".join(f"{f['type']} {f['name']}" for f in fields) for name, fields in types.items()} == {
        "Bid": "uint32 member,uint48 nonce,uint40 start,uint40 end,Offer[] offers",
        "Offer": "string asset,int32 minW,int32 maxW,uint128 a,int48 b,uint48 spread",
        "Cancellation": "uint32 member,uint48 nonce,uint40 start,uint40 end",
        "Receipt": "bytes32 order,address wallet,uint40 start",
        "Access": "uint32 member,uint40 expires",
    }


def test_v_may_count_from_zero_but_the_mirrored_signature_is_no_signature():
    raw = bytes.fromhex(DOMAIN.sign(BID, KEY)[2:])
    r, s, v = raw[:32], int.from_bytes(raw[32:64]), raw[64]
    assert DOMAIN.signer(BID, (raw[:64] + bytes([v - 27])).hex()) == KEY.address
    assert DOMAIN.signer(BID, (r + (CURVE_ORDER - s).to_bytes(32) + bytes([55 - v])).hex()) is None
    assert DOMAIN.signer(BID, "00" * 65) is None


def test_a_throttle_allows_its_burst_and_then_its_rate_for_each_key():
    now = [0.0]
    throttle = Throttle(3, 0.5, lambda: now[0])
    for _ in range(3):
        throttle.check("a", "tries")
        throttle.charge("a")
    with pytest.raises(Refusal, match="Try again in 2 s"):
        throttle.check("a", "tries")
    throttle.check("b", "tries")
    now[0] = 2.0
    throttle.check("a", "tries")


def test_a_replay_clock_never_passes_the_moment_it_was_sent_to():
    clock = ReplayClock(np.array([900, 2700]), 900, 1e9, 0)
    assert clock.now() == 0
    clock.run_to(600, threading.Event())
    clock.run_to(None, threading.Event())
    assert clock.now() == 600
    assert [clock.first_from(moment) for moment in (900, 901, 2701)] == [900, 2700, None]


def test_a_database_keeps_all_or_nothing_and_refuses_what_it_cannot_read(tmp_path):
    path = tmp_path / "x.sqlite"
    database = Database(path, "", 1)
    with pytest.raises(KeyError), database.together():
        database.set_fact("half", "done")
        raise KeyError
    assert database.fact("half") is None
    database.close()
    with sqlite3.connect(path) as newer:
        newer.execute("PRAGMA user_version = 2")
    newer.close()
    with pytest.raises(InputError, match="has version 2, and this release reads 1"):
        Database(path, "", 1)
    path.write_text("not a database, and long enough to be looked at" * 9)
    with pytest.raises(InputError, match="cannot be used"):
        Database(path, "", 1)
