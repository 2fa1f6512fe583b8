"""`gridsettle audit`: it passes on an honest history, and names what was tampered with."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from eth_utils import keccak

from gridsettle.interval import replan
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle_oracle.chain.artifacts import artifact
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import development_key, development_member_key
from gridsettle_oracle.chain.node import to_bytes, to_hex
from gridsettle_oracle.chain.sender import Sender
from gridsettle_oracle.chain.signing import schedule_digest, sign
from gridsettle_oracle.settling.folder import open_settler
from gridsettle_oracle.settling.setup import bind, enrol
from support.contracts import altered_account
from support.paths import EXAMPLES, EXPECTED
from support.relay import ask, relay
from support.settled import NRG, act, contracts_of, gridsettle, refusal, rows

THREE_HOMES = EXAMPLES / "three-homes"


@dataclass
class Settled:
    out: Path
    url: str
    contracts: Contracts

    def audit(self, *words, url=None, code=0):
        """From the node and the address alone."""
        where = ("--rpc", url or self.url, "--contract", self.contracts.settlement.address)
        return gridsettle("audit", *where, *words, code=code).out

    def wallet(self, member):
        return development_member_key(self.contracts.node, member).address

    def store(self, address, slot, word):
        ask(self.url, "anvil_setStorageAt", address, hex(slot), to_hex(word.to_bytes(32)))


@pytest.fixture
def settled(devnet, tmp_path):
    gridsettle("run", THREE_HOMES, "--out", tmp_path / "out", "--rpc", devnet.url, "--no-statements")
    return Settled(tmp_path / "out", devnet.url, contracts_of(tmp_path / "out", devnet.url))


def mapped(key, slot):
    return int.from_bytes(keccak(key.to_bytes(32) + slot.to_bytes(32)))


def test_files_come_from_the_chain_alone(settled, tmp_path):
    report = settled.audit("--out", tmp_path / "audited")
    assert "needs the oracle's folder or URL" in report.partition("Not checked:")[2]
    for name in ("statements.csv", "trades.csv"):
        for found, due in zip(
            rows(tmp_path / "audited" / name), rows(EXPECTED / "three-homes" / name), strict=True
        ):
            for column, text in due.items():
                assert found["id" if column == "member" else column] == text.removeprefix("h")
    assert rows(tmp_path / "audited" / "statements.csv")[2]["address"] == settled.wallet(3)
    assert "holds a run's own" in refusal("audit", settled.out, "--out", settled.out)


def test_members_and_dates_narrow_the_report(settled, tmp_path):
    dates = ("--since", "2025-06-01T12:15+02:00", "--before", "2025-06-01T10:30")
    report = gridsettle("audit", settled.out, "--member", "h2", *dates, "--out", tmp_path / "h2").out
    assert 'Statement of member 2 ("h2"' in report
    assert "the inputs of 2 intervals" in report.partition("Not checked:")[2]
    assert [tuple(row.values())[:4] for row in rows(tmp_path / "h2" / "trades.csv")] == [
        ("2025-06-01T10:15:00Z", "1", "2", "0.75")
    ]
    (statement,) = rows(tmp_path / "h2" / "statements.csv")
    assert Decimal(statement["trades"]) == -Decimal("0.75") * Decimal("0.05")
    assert "reward   0.400293" in settled.audit("--member", settled.wallet(1))
    assert "is no member's name" in refusal("audit", settled.out, "--member", "h9")
    assert "is not a date" in refusal("audit", settled.out, "--since", "June")


def test_an_altered_account_names_the_member(settled):
    address = settled.contracts.settlement.address

    def read(slot):
        return int(ask(settled.url, "eth_getStorageAt", address, hex(slot), "latest"), 16)

    settled.store(address, *altered_account(read, 2, 5 * NRG))
    assert f"the account of member 2 ({settled.wallet(2)})" in settled.audit(code=1)
    report = gridsettle("audit", settled.out, code=1).out
    assert 'the account of member 2 ("h2"' in report
    assert "999.535 NRG by its history" in report
    assert "member 1" not in report
    assert (
        'FAILED: the account of member 2 ("h2"'
        in gridsettle("run", THREE_HOMES, "--out", settled.out, code=1).out
    )
    assert "The audit failed" in (settled.out / "report.html").read_text()


def test_an_altered_wallet_supply_or_code_fails(settled):
    token, slots = settled.contracts.token.address, artifact("NRGcoin").slots
    settled.store(token, mapped(int(settled.wallet(1), 16), slots["_balances"]), NRG)
    assert (
        f"wallet of member 1 ({settled.wallet(1)}) is 1 NRG on the chain, and 0.400293 NRG"
        in settled.audit(code=1)
    )
    settled.store(token, slots["_totalSupply"], 7 * NRG)
    assert "the supply is 7 NRG on the chain" in settled.audit(code=1)
    ask(settled.url, "anvil_setCode", token, ask(settled.url, "eth_getCode", token, "latest") + "00")
    assert f"the code at {token} is not this release's NRGcoin" in settled.audit(code=1)


def test_payments_and_a_new_dso_are_followed(settled, tmp_path):
    contracts = settled.contracts
    seller = Sender(contracts.node, development_member_key(contracts.node, 1))
    issuer = contracts.holders()["issuer"]
    seller.send(contracts.settlement.call("withdraw", "withdraw", 1, 1000 * NRG + NRG // 2))
    seller.send(contracts.token.call("transfer", "transfer", issuer, 3 * NRG))
    seller.send(contracts.token.call("approve", "approve", contracts.settlement.address, NRG))
    seller.send(contracts.settlement.call("deposit", "deposit", 2, NRG))
    act(contracts, "issuer", "settlement", "redeem", 2 * NRG)
    act(contracts, "issuer", "settlement", "issue", settled.wallet(3), 4 * NRG)
    act(contracts, "issuer", "settlement", "fundRewards", NRG)
    act(contracts, "admin", "registry", "setWallet", 1, development_key(contracts.node, 8).address)
    act(contracts, "admin", "registry", "setRole", 2, development_key(contracts.node, 9).address)
    assert "Audit passed" in settled.audit()
    assert "the contract's dso is" in refusal("run", THREE_HOMES, "--out", settled.out)


def with_logs(change):
    def hook(request, forward):
        answer = forward()
        if request["method"] == "eth_getLogs":
            answer["result"] = [log for log in map(change, answer["result"]) if log]
        return answer

    return hook


@pytest.mark.parametrize(
    ("event", "offset", "finding"),
    [
        ("ScheduleOpened", -40, "the signature on its schedule is not that of the DSO"),
        ("ReadingsOpened", -40, "the signature on its readings is not that of the DSO"),
        ("ReadingsChunk", 4 * 32 + 3, "the readings in the logs are not those that the DSO signed"),
        ("ReadingsChunk", None, "does not follow from the logs before it"),
    ],
)
def test_logs_that_a_node_garbles_or_omits_fail(settled, event, offset, finding):
    def change(log):
        if to_bytes(log["topics"][0]) != artifact("Settlement").topic(event):
            return log
        if offset is None:
            return None
        data = bytearray(to_bytes(log["data"]))
        data[offset] ^= 1
        return log | {"data": to_hex(data)}

    with relay(settled.url, with_logs(change)) as url:
        assert finding in settled.audit(url=url, code=1)


def test_a_nodes_range_limit_does_no_harm(settled):
    def two_blocks_at_most(request, forward):
        query = request["params"][0] if request["method"] == "eth_getLogs" else None
        if query and int(query["toBlock"], 16) - int(query["fromBlock"], 16) >= 2:
            return {
                "jsonrpc": "2.0",
                "id": request["id"],
                "error": {"code": -32005, "message": "range too wide"},
            }
        return forward()

    with relay(settled.url, two_blocks_at_most) as url:
        assert settled.audit(url=url) == settled.audit()


def test_it_continues_from_its_checkpoint_unless_the_block_is_gone(settled, tmp_path):
    checkpoint, asked = tmp_path / "checkpoint.json", []

    def watch(request, forward):
        if request["method"] == "eth_getLogs":
            asked.append(int(request["params"][0]["fromBlock"], 16))
        return forward()

    assert "continues" not in settled.audit("--checkpoint", checkpoint)
    audited, snapshot = settled.contracts.node.head().number, ask(settled.url, "evm_snapshot")
    act(settled.contracts, "issuer", "settlement", "issue", settled.wallet(1), NRG)
    with relay(settled.url, watch) as url:
        assert "continues an earlier audit" in settled.audit("--checkpoint", checkpoint, url=url)
    assert min(asked) == audited + 1

    ask(settled.url, "evm_revert", snapshot)
    act(settled.contracts, "issuer", "settlement", "issue", settled.wallet(2), 2 * NRG)
    assert "continues" not in settled.audit("--checkpoint", checkpoint)

    checkpoint.write_text(json.dumps(json.loads(checkpoint.read_text()) | {"version": 2}))
    assert "has version 2" in refusal("audit", settled.out, "--checkpoint", checkpoint)
    other = shutil.copy(settled.out / "deployment.json", tmp_path)
    assert "is not an audit's checkpoint" in refusal("audit", settled.out, "--checkpoint", other)


def test_inputs_changed_after_they_were_audited_fail(settled):
    with closing(sqlite3.connect(settled.out / "journal.sqlite")) as journal, journal:
        number, content = journal.execute("SELECT * FROM envelopes").fetchone()
        changed = zlib.decompress(content).replace(b"0.4", b"0.5")
        journal.execute("UPDATE envelopes SET content = ? WHERE number = ?", (zlib.compress(changed), number))
    for flags in ((), ("--fresh",)):
        report = gridsettle("audit", settled.out, *flags, code=1).out
        assert "10:00:00Z: the published inputs are not those whose hash the DSO signed" in report


def test_a_price_that_a_careless_dso_signed_is_found_by_clearing_again(devnet, tmp_path):
    class Careless:
        def sign_schedule(self, domain, envelope, packed):
            return sign(schedule_digest(domain, packed), settler.keys.key("dso").secret)

    period = Period(load_scenario(THREE_HOMES))
    plan = replan(period.inputs(0))
    trades = replace(plan.schedule.trades, price=plan.schedule.trades.price + np.array([0, 10_000]))
    with open_settler(tmp_path, devnet.url) as settler:
        bind(settler)
        settler.sync()
        enrol(settler, period.scenario.members)
        settler.commit(
            replace(plan, schedule=replace(plan.schedule, trades=trades)), np.arange(1, 4), Careless()
        )
        settler.sync()
    report = gridsettle("audit", tmp_path, code=1).out
    assert 'gives another schedule for member 1 ("h1"' in report
    assert '"h3"' in report
    assert '"h2"' not in report
