"""`gridsettle run` and `demo`, from a scenario to a real chain."""

import json
import shutil
import socket
import subprocess
from contextlib import suppress
from decimal import Decimal

import pytest

from gridsettle_oracle.chain.artifacts import artifact
from gridsettle_oracle.chain.keys import development_key
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.journal import Journal
from support.communities import random_readings, write_community
from support.paths import EXAMPLES, EXPECTED, ROOT
from support.relay import ask
from support.settled import NRG, act, books, contracts_of, gridsettle, refusal, rows, wait_for

THREE_HOMES = EXAMPLES / "three-homes"
LINES = ("trades", "supplier", "services")
OPENING = 1000 * NRG
TESTED_ELSEWHERE = {"three-homes", "village", "october"}  # the last in test_october_walkthrough.py


@pytest.fixture
def ganache():
    """As a user starts it: with accounts of its own, so the well-known keys have no ether."""
    script = ROOT / "node_modules" / "ganache" / "dist" / "node" / "cli.js"
    if not script.is_file() or not shutil.which("node"):
        pytest.skip("needs Node, and `npm install` in the checkout")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url = f"http://127.0.0.1:{port}"

    def answers():
        with suppress(OSError):
            return ask(url, "eth_chainId")

    words = ["node", script, "--server.host", "127.0.0.1", "--server.port", str(port), "--logging.quiet"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(answers)
            yield url
        finally:
            process.kill()


def assert_files_agree_with_chain(out, url=None):
    held = books(out, url)
    for row in rows(out / "statements.csv"):
        assert held["wallets"][row["member"]] == Decimal(row["reward"]) * NRG
        assert held["accounts"][row["member"]] == OPENING + sum(Decimal(row[line]) for line in LINES) * NRG


def assert_three_homes(out, url):
    from web3 import Web3

    for name in ("intervals.csv", "trades.csv", "statements.csv"):
        for found, due in zip(rows(out / name), rows(EXPECTED / "three-homes" / name), strict=True):
            for column, text in due.items():
                assert found[column] == text or Decimal(found[column]) == Decimal(text)
    deployment, web3 = json.loads((out / "deployment.json").read_text()), Web3(Web3.HTTPProvider(url))
    assert deployment["chain_id"] == web3.eth.chain_id
    token = web3.eth.contract(deployment["token"], abi=artifact("NRGcoin").abi)
    wallets = {
        name: token.functions.balanceOf(address).call() for name, address in deployment["members"].items()
    }
    assert wallets == {"h1": 400_293 * 10**12, "h2": 0, "h3": 0}
    assert_files_agree_with_chain(out, url)
    assert "Audit passed" in gridsettle("audit", "--rpc", url, "--contract", deployment["contract"]).out


def test_three_homes_on_anvil(devnet, tmp_path):
    assert (
        "passed: 3 members, 3 settled"
        in gridsettle("run", THREE_HOMES, "--out", tmp_path, "--rpc", devnet.url).out
    )
    assert_three_homes(tmp_path, devnet.url)
    assert "3 settled intervals" in gridsettle("audit", tmp_path).out


def test_three_homes_on_ganache(ganache, tmp_path):
    gridsettle("run", THREE_HOMES, "--out", tmp_path, "--rpc", ganache)
    assert_three_homes(tmp_path, ganache)
    act(contracts_of(tmp_path, ganache), "admin", "settlement", "pause")
    changed = shutil.copytree(THREE_HOMES, tmp_path / "changed")
    (changed / "meters.csv").write_text((THREE_HOMES / "meters.csv").read_text().replace("1.4", "1.3"))
    assert "the admin has paused settlement" in refusal("run", changed, "--out", tmp_path)
    act(contracts_of(tmp_path, ganache), "admin", "settlement", "unpause")
    assert "1 correction" in gridsettle("run", changed, "--out", tmp_path).out


def test_demo_relieves_the_transformer_and_runs_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    out = tmp_path / "demo-out"
    summary = gridsettle("demo").out
    assert "passed: 13 members, 96 settled intervals" in summary
    intervals = rows(out / "intervals.csv")
    assert max(float(row["max_loading_before_percent"]) for row in intervals) > 100
    assert {row["feasible"] for row in intervals} == {"true"}
    assert max(float(row["max_loading_percent"]) for row in intervals) <= 100
    assert all(
        0.95 <= float(row[side]) <= 1.05 for row in intervals for side in ("min_voltage_pu", "max_voltage_pu")
    )
    assert_files_agree_with_chain(out)
    written = {path: path.read_bytes() for path in [*out.rglob("*.csv"), *out.rglob("*.html")]}
    assert gridsettle("demo").out == summary
    assert [path for path, content in written.items() if path.read_bytes() != content] == []


@pytest.mark.parametrize(
    "name",
    sorted({path.parent.name for path in EXAMPLES.glob("*/scenario.toml")} - TESTED_ELSEWHERE),
)
def test_every_other_example_settles_and_audits(devnet, tmp_path, name):
    summary = gridsettle(
        "run", EXAMPLES / name, "--out", tmp_path, "--rpc", devnet.url, "--no-statements"
    ).out
    assert "Audit   passed" in summary
    assert_files_agree_with_chain(tmp_path)


def test_run_gives_the_figures_of_clear_in_several_chunks(devnet, tmp_path):
    scenario = write_community(tmp_path / "scenario", random_readings(600, 1))
    gridsettle("clear", scenario, "--out", tmp_path / "clear", "--no-statements")
    gridsettle("run", scenario, "--out", tmp_path / "run", "--rpc", devnet.url, "--no-statements")
    with Journal(tmp_path / "run") as journal:
        assert journal.spent()[0] > 2
    for name in ("trades.csv", "statements.csv"):
        assert rows(tmp_path / "run" / name) == rows(tmp_path / "clear" / name)
    assert_files_agree_with_chain(tmp_path / "run")


def test_a_member_past_its_credit_limit_buys_from_the_supplier_until_it_pays_in(devnet, tmp_path):
    """Each local kWh costs 0.17 and the fee of 0.01, so the second one takes the account past −0.30."""

    def buyers_after(intervals):
        readings = {"buyer": [-1000] * intervals, "seller": [1000] * intervals}
        scenario = write_community(tmp_path / "scenario", readings, credit_limit={"buyer": "0.30"})
        outcome = gridsettle("run", scenario, "--out", tmp_path / "out", "--rpc", devnet.url)
        return [row["time"][11:16] for row in rows(tmp_path / "out" / "trades.csv")], outcome.err

    times, notices = buyers_after(4)
    assert times == ["10:00", "10:15"]
    assert '10:30:00Z: member "buyer" is past its credit limit' in notices
    act(contracts_of(tmp_path / "out", devnet.url), "issuer", "settlement", "issueDeposits", [1], [NRG])
    assert buyers_after(5)[0] == ["10:00", "10:15", "11:00"]


def test_an_existing_deployment_clips_q_and_bids_and_leaves_out_the_suspended(devnet, tmp_path):
    gridsettle("deploy", "--rpc", devnet.url, "--out", tmp_path / "deployed", "--max-q", "0.04")
    contracts = contracts_of(tmp_path / "deployed", devnet.url)
    addresses = {
        name: development_key(Node(devnet.url), index).address for name, index in (("a", 7), ("c", 8))
    }
    terms = [(addresses["a"], 2000, 2**128 - 1), (addresses["c"], 9000, 2**128 - 1)]
    act(contracts, "admin", "registry", "addMembers", 1, terms)
    act(contracts, "admin", "registry", "setStatus", 2, 2)
    scenario = write_community(
        tmp_path / "scenario", {"a": [1000], "b": [-1000], "c": [-700]}, address=addresses
    )

    where = ("--rpc", devnet.url, "--contract", contracts.settlement.address)
    notices = gridsettle("run", scenario, "--out", tmp_path / "out", *where).err
    assert "q is clipped to the admin's cap of 0.04" in notices
    assert 'member "a" has a smaller connection on the chain' in notices
    assert 'member "c" is suspended or removed' in notices
    assert [row["kwh"] for row in rows(tmp_path / "out" / "trades.csv")] == ["0.5"]  # 2 kW for a quarter-hour
    held = books(tmp_path / "out")
    assert held["wallets"]["a"] == 4 * NRG // 100  # 1 kWh at the cap, in an area in balance
    assert held["accounts"]["c"] == 0

    assert "already has a schedule for 2025-06-01T10:00:00Z" in refusal(
        "run", scenario, "--out", tmp_path / "again", *where
    )
    assert contracts.registry.view("memberCount") == 3


def test_a_deployment_file_in_a_new_folder_is_used(devnet, tmp_path):
    gridsettle("deploy", "--rpc", devnet.url, "--out", tmp_path / "deployed")
    (tmp_path / "out").mkdir()
    shutil.copy(tmp_path / "deployed" / "deployment.json", tmp_path / "out")
    gridsettle("run", THREE_HOMES, "--out", tmp_path / "out", "--rpc", devnet.url)
    assert contracts_of(tmp_path / "deployed", devnet.url).registry.view("memberCount") == 3


def test_a_bad_scenario_writes_and_sends_nothing(devnet, tmp_path):
    scenario = shutil.copytree(THREE_HOMES, tmp_path / "scenario")
    (scenario / "meters.csv").write_text((scenario / "meters.csv").read_text().replace("h3", "h7"))
    head = ask(devnet.url, "eth_blockNumber")
    assert "meters.csv, row 4" in refusal("run", scenario, "--out", tmp_path / "out", "--rpc", devnet.url)
    assert not (tmp_path / "out").exists()
    assert ask(devnet.url, "eth_blockNumber") == head


def test_a_wrong_node_or_contract_is_refused(devnet, tmp_path):
    run = ("run", THREE_HOMES, "--out", tmp_path / "out")
    assert "is not a node's URL" in refusal(*run, "--rpc", "127.0.0.1:8545")
    assert "needs --rpc" in refusal(*run, "--contract", "0x" + "12" * 20)
    assert not (tmp_path / "out").exists()
    assert "has no Gridsettle contract at" in refusal(
        *run, "--rpc", devnet.url, "--contract", "0x" + "12" * 20
    )
    gridsettle(*run, "--rpc", devnet.url)
    assert "is settled by the contract at" in refusal(*run, "--contract", "0x" + "12" * 20)
    token = contracts_of(tmp_path / "out", devnet.url).token.address
    assert "is not Gridsettle's settlement" in refusal("audit", "--rpc", devnet.url, "--contract", token)


def test_a_second_oracle_on_the_folder_is_refused(tmp_path):
    with Journal(tmp_path, write=True):
        assert "another oracle is running" in refusal("run", THREE_HOMES, "--out", tmp_path)
    assert not (tmp_path / "devnet").exists()
