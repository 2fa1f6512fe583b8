from dataclasses import asdict, replace

import numpy as np
import pytest
from eth_account import Account
from eth_account.messages import encode_typed_data
from eth_utils import keccak

from gridsettle.errors import GridsettleError
from gridsettle.settlement import Trades, settle
from gridsettle_oracle.chain import signing
from gridsettle_oracle.chain.artifacts import revert_text
from gridsettle_oracle.chain.codec import pack_readings, pack_schedule, settle_calls
from support.contracts import DSO_SECRET, wallet
from support.schedules import START, random_readings, random_schedule, readings_of, schedule_of, trades_of

DOMAIN = signing.Domain(31337, wallet(0))


def test_records_are_big_endian_with_no_padding():
    packed = pack_schedule(schedule_of([1500, -750], trades=trades_of((0, 1, 750, -2))))
    assert packed.chunks[0].rows == bytes.fromhex("000001 0000 000005dc  000002 0000 fffffd12")
    assert packed.chunks[0].trades == bytes.fromhex("000000 000001 000002ee fffffffffffe")
    meters = pack_readings(packed, readings_of([256, -1])).chunks[0].meters
    assert meters == bytes.fromhex("00000100 00000100 00  ffffffff 00000000 00")


@pytest.mark.parametrize("max_rows", [None, 1, 4])
def test_unpacking_gives_the_same_readings_and_bills(max_rows):
    rng = np.random.default_rng(3)
    for _ in range(15):
        schedule = random_schedule(rng, 12, most_wh=2**29, most_price=2**46)
        readings = random_readings(rng, schedule, 2**29)
        packed = pack_schedule(schedule, max_rows)
        np.testing.assert_equal(asdict(pack_readings(packed, readings).readings), asdict(readings))
        assert (
            settle(packed.schedule, readings).account.tolist() == settle(schedule, readings).account.tolist()
        )
        assert pack_schedule(packed.schedule, max_rows) == packed


def test_a_schedule_with_no_members_has_one_chunk():
    assert [chunk.rows for chunk in pack_schedule(schedule_of([])).chunks] == [b""]


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        (schedule_of([2**31]), "a scheduled energy in Wh is 2147483648"),
        (schedule_of([0], member=[2**24]), "a member's id is 16777216"),
        (schedule_of([0] * 200_000), "200,000 members, which"),
        (schedule_of([0], q=-1), "q in millionths is -1"),
        (schedule_of([0], import_price=2**47), "the import price"),
        (schedule_of([0], a=(1,) * 1001), "1001 areas"),
        (schedule_of([1], trades=trades_of((0, 1, 1, 0))), "names a row that it does not have"),
        (
            schedule_of([1, -1], trades=Trades(*np.repeat([[0], [1], [1], [1]], 11_000, axis=1))),
            "id 1 has more",
        ),
    ],
)
def test_what_the_contract_cannot_hold_is_refused(schedule, cause):
    with pytest.raises(GridsettleError, match=cause):
        pack_schedule(schedule)


def test_readings_must_match_their_schedule():
    packed = pack_schedule(schedule_of([0, 0]))
    with pytest.raises(GridsettleError, match="2 members and 1 readings"):
        pack_readings(packed, readings_of([5]))
    with pytest.raises(ValueError, match="a correction"):
        settle_calls(packed, pack_readings(packed, readings_of([5, 5]), revision=1), b"")


def reference_signature(name, fields):
    """By eth_account's typed-data encoder, from (name, type, value) for each field."""
    domain = {"name": "Gridsettle", "version": "1", "chainId": 31337, "verifyingContract": DOMAIN.contract}
    types = {name: [{"name": field, "type": kind} for field, kind, _ in fields]}
    message = encode_typed_data(domain, types, {field: value for field, _, value in fields})
    signed = Account.sign_message(message, DSO_SECRET)
    return signed.message_hash, signed.signature


def test_digests_and_signatures_are_those_of_eth_account():
    packed = pack_schedule(
        schedule_of([5, -5], export_price=-7, grid_fee=3, inputs_hash=b"h" * 32, deadline=99), max_rows=1
    )
    digest = signing.schedule_digest(DOMAIN, packed)
    assert (digest, signing.sign(digest, DSO_SECRET)) == reference_signature(
        "Schedule",
        [
            ("start", "uint40", START),
            ("lengthMinutes", "uint8", 15),
            ("importPrice", "int48", 300_000),
            ("exportPrice", "int48", -7),
            ("gridFee", "uint48", 3),
            ("q", "uint48", 100_000),
            ("a", "uint128[]", [4 * 10**18]),
            ("inputsHash", "bytes32", b"h" * 32),
            ("chunks", "bytes32[]", list(packed.terms.chunks)),
            ("deadline", "uint40", 99),
        ],
    )

    readings = pack_readings(packed, readings_of([4, -9]))
    interval = [("start", "uint40", START), ("schedule", "bytes32", digest)]
    content = [("balanceWh", "int64[]", [-5]), ("chunks", "bytes32[]", list(readings.hashes))]
    expected, _ = reference_signature("Readings", interval + content)
    assert signing.readings_digest(DOMAIN, packed, readings) == expected
    expected, _ = reference_signature("Correction", [*interval, ("revision", "uint32", 2), *content])
    assert signing.readings_digest(DOMAIN, packed, replace(readings, revision=2)) == expected


def test_the_signer_is_recovered_only_from_a_well_formed_signature():
    digest = b"d" * 32
    signature = signing.sign(digest, DSO_SECRET)
    assert signing.signer(digest, signature) == Account.from_key(DSO_SECRET).address
    high_s = signature[:32] + b"\x80" * 32 + signature[64:]
    for malformed in (b"", signature[:64], signature[:64] + b"\x00", high_s, bytes(64) + b"\x1b"):
        assert signing.signer(digest, malformed) is None


def test_revert_data_is_named():
    assert revert_text(keccak(b"WrongStage(uint8)")[:4] + (4).to_bytes(32)) == "WrongStage(stage=paying)"
    assert revert_text(keccak(b"BuysAndSells(uint256)")[:4] + (7).to_bytes(32)) == "BuysAndSells(member=7)"
    assert revert_text(b"\x01\x02") == "revert data 0x0102"
