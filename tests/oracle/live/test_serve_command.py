"""`gridsettle serve` and `gridsettle dso` as users start and stop them."""

import re
import shutil
import signal
import time
from pathlib import Path

import httpx
import pytest
from filelock import FileLock, Timeout

from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle_oracle.chain.keys import Key, development_member_key, write_keystore
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.live.clock import GATE_S
from gridsettle_oracle.live.http import listen
from gridsettle_oracle.settling.folder import read_deployment
from support.live import AT_ONCE, EXAMPLES, Command, Served, offer, wait_for
from support.live_market import ANN, STEP, write_scenario
from support.settled import act, contracts_of, gridsettle, refusal, rows

THREE_HOMES = EXAMPLES / "three-homes"
EXPECTED = Path(__file__).parents[2] / "expected" / "three-homes"


def is_free(lock):
    try:
        with FileLock(lock, timeout=0):
            return True
    except Timeout:
        return False


def helpers_have_stopped(folder):
    return is_free(folder / "devnet" / "lock") and is_free(folder / "dso" / "dso.lock")


def test_the_demo_brings_up_chain_dso_and_oracle_and_ctrl_c_stops_them_all(tmp_path):
    with Served(tmp_path / "demo", "--demo", "--speed", AT_ONCE) as oracle:
        assert oracle.url.startswith("http://127.0.0.1:")
        interval = wait_for(lambda: oracle.get("/v1/market")["last_settled"], "a settled interval", 0.1)
        assert interval["grid"]["feasible"] and not interval["void"]
        assert not is_free(oracle.folder / "dso" / "dso.lock")
        # A browser wallet pays its own gas, and no command has topped these up.
        with Node(oracle.get("/v1/config")["rpc_url"]) as node:
            for member in (1, 13):
                wallet = development_member_key(node, member).address
                assert int(node.call("eth_getBalance", wallet, "latest"), 16) >= 10**18
        page = httpx.get(oracle.url, timeout=120).text
        assert re.search(r"(every trade|keep it safe)\.\s+Voltage is", page)
        assert oracle.stop(signal.SIGINT) == 0
    assert helpers_have_stopped(oracle.folder)
    assert "Traceback" not in oracle.log
    assert "passed: 13 members" in gridsettle("audit", oracle.folder).out


def test_on_the_wall_clock_a_receipt_outlives_kill_9_and_a_second_oracle_is_refused(tmp_path):
    folder = write_scenario(tmp_path / "market")
    with Served(folder) as oracle:
        before, market, after = time.time(), oracle.get("/v1/market"), time.time()
        assert market["speed"] is None and int(before) <= market["now"] <= after
        assert before < market["next_gate"] == market["next_start"] - GATE_S <= after + STEP
        assert "another oracle is running" in refusal("serve", folder, "--port", 0)
        receipt = oracle.place(ANN, offer("roof", 0, 4000))
        oracle.kill()
    wait_for(lambda: helpers_have_stopped(folder), "the devnet and the DSO to stop")
    with Served(folder) as oracle:
        (order,) = oracle.get("/v1/members/1/bids")["orders"]
        assert (order["state"], order["start"]) == ("open", receipt["message"]["start"])
        assert oracle.stop() == 0


def test_with_keystores_and_a_dso_of_its_own_the_oracle_needs_no_other_key(devnet, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDSETTLE_PASSWORD", "secret")
    monkeypatch.setattr("eth_keyfile.keyfile.get_default_work_factor_for_kdf", lambda _: 2)
    keys = {
        role: write_keystore(tmp_path / f"{role}-keys" / f"{role}.json", "secret")
        for role in ("oracle", "dso")
    }
    holders = ("--oracle", keys["oracle"].address, "--dso", keys["dso"].address)
    gridsettle("deploy", "--rpc", devnet.url, "--out", tmp_path / "admin", *holders)
    chain = (
        "--rpc",
        devnet.url,
        "--contract",
        read_deployment(tmp_path / "admin" / "deployment.json").contract,
    )
    ann = Key(b"\3" * 32)
    scenario = write_scenario(tmp_path / "scenario", members=f"member,address\nann,{ann.address}\n")
    flags = ("--scenario", scenario, *chain)
    assert "the contract's DSO is" in refusal("dso", tmp_path / "dso", *flags)
    with (
        Command(
            tmp_path / "dso.log", "dso", tmp_path / "dso", *flags, "--keys", tmp_path / "dso-keys"
        ) as dso,
        Served(tmp_path / "oracle", *flags, "--dso", dso.url, "--keys", tmp_path / "oracle-keys") as oracle,
    ):
        contracts = contracts_of(oracle.folder, devnet.url)
        act(contracts, "admin", "registry", "addMembers", 1, [(ann.address, 5000, 0)])
        oracle.place(1, offer("roof", 0, 4000), key=ann)
        assert oracle.get("/v1/members/1")["name"] == "ann"
        assert oracle.get("/v1/config")["oracle"] == keys["oracle"].address
        assert oracle.get("/health")["ok"] and dso.http.get("/health").json()["ok"]
        assert dso.stop(signal.SIGINT) == 0


def test_a_replay_gives_the_hand_worked_statements_and_follows_a_corrected_meter_file(open_market):
    market = open_market(THREE_HOMES, AT_ONCE)
    market.replay()
    for member, row in enumerate(rows(EXPECTED / "statements.csv"), 1):
        assert {"member": f"h{member}"} | market.get(f"/v1/members/{member}/statement")["totals"] == row
    meters = market.dso_folder / "meters.csv"
    meters.write_text(meters.read_text().replace("12:30,h3,0.5,0", "12:30,h3,0.60,0"))
    market.loop.tick()
    assert [each["revision"] for each in market.get("/v1/intervals")["intervals"]] == [1, 0, 0]
    assert market.get("/v1/members/3/statement")["totals"]["supplier"] == "-0.1175"  # 0.1 kWh more at 0.30
    assert "replay has no interval left" in market.post(market.order(1, start=0)).json()["message"]
    market.close()
    assert "its clock is a replay" in refusal("serve", market.folder, "--scenario", THREE_HOMES, "--port", 0)


@pytest.mark.parametrize("example", ["reserve", "preferences"])
def test_a_replay_clears_and_delivers_as_the_batch_does_but_for_rounding_to_a_watt(
    open_market, tmp_path, example
):
    folder = shutil.copytree(EXAMPLES / example, tmp_path / "scenario")
    for name in ("forecast.csv", "actual.csv"):
        if (folder / name).exists():
            header, *lines = (folder / name).read_text().splitlines(keepends=True)
            (folder / name).write_text("".join([header, *lines[len(lines) // 2 :][:2]]))
    market = open_market(folder, AT_ONCE)
    market.replay()
    for result in Period(load_scenario(folder)).results():
        schedule, interval = result.plan.schedule, market.interval(result.plan.schedule.start)
        assert len(interval["reserve"]) == len(schedule.reserve) and interval["trade_count"]
        for field, due_wh in (
            ("scheduled_kwh", schedule.scheduled_wh),
            ("metered_kwh", result.readings.net_wh),
        ):
            found_wh = [1000 * float(line[field]) for line in interval["lines"]]
            assert found_wh == pytest.approx(due_wh.tolist(), abs=3, rel=1e-4)
    market.audit()


def test_flags_that_make_no_sense_are_refused_before_anything_is_written(devnet, tmp_path):
    folder, empty = tmp_path / "out", write_scenario(tmp_path / "empty")
    node = ("--rpc", devnet.url, "--contract", "0x" + "11" * 20)
    for words, cause in [
        (("serve", folder), "holds no scenario.toml"),
        (("serve", folder, "--demo", "--scenario", THREE_HOMES), "leave out --scenario"),
        (("serve", folder, "--demo", "--speed", "nan"), "--speed nan is not between"),
        (("serve", folder, "--demo", "--keys", tmp_path), "give its URL with --dso"),
        (("serve", folder, "--demo", "--dso", "localhost"), "is not a URL for the DSO"),
        (("serve", folder, "--demo", *node[2:]), "needs --rpc"),
        (("serve", folder, "--scenario", empty, "--speed", 60), "there is nothing to replay"),
        (("dso", folder, "--scenario", empty, *node, "--deadline", -1), "--deadline -1 is not between"),
        (("audit", *node, "--receipt", folder), "--receipt needs the published inputs"),
    ]:
        assert cause in refusal(*words)
    assert not folder.exists()


def test_a_busy_port_is_refused(devnet, tmp_path):
    taken, _ = listen("127.0.0.1", 0)
    with taken:
        flags = ("--scenario", THREE_HOMES, "--rpc", devnet.url, "--port", taken.getsockname()[1])
        assert "Address already in use" in refusal("serve", tmp_path / "out", *flags)
