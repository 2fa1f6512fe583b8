"""Whatever happens to the process, the node or the chain, a run ends in the books of an undisturbed one."""

import json
import os
import random
import signal
import threading
from contextlib import suppress

import pytest
import rlp

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.node import to_bytes
from gridsettle_oracle.devnet import Devnet, running_url
from gridsettle_oracle.journal import Journal
from support.communities import random_readings, write_community
from support.relay import HangUp, ask, at_transaction, relay
from support.settled import books, gridsettle, rows, start, wait_for

INTERVALS = 40  # two groups, of 64 and 16 transactions
SET_UP = 4  # transactions: the deployment, the members, and two of funding


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """The credit limit bites part of the way in, so that a schedule depends on the accounts before it."""
    folder = tmp_path_factory.mktemp("scenario")
    return write_community(folder, random_readings(5, INTERVALS), credit_limit={"m0001": "0.4"})


@pytest.fixture(scope="module")
def ends_as_undisturbed(scenario, tmp_path_factory):
    calm = tmp_path_factory.mktemp("calm")
    assert "past its credit limit" in gridsettle("run", scenario, "--out", calm).err
    expected = books(calm)

    def check(out, url=None):
        assert books(out, url) == expected
        for name in ("trades.csv", "statements.csv", "intervals.csv"):
            assert (out / name).read_bytes() == (calm / name).read_bytes()
        verdict = gridsettle("audit", out, "--fresh", *(["--rpc", url] if url else []))
        assert f"5 members, {INTERVALS} settled intervals, up to" in verdict.out
        if url:
            named = {row["transaction"] for row in rows(out / "statements" / "2025-06" / "m0000.csv")}
            assert [ask(url, "eth_getTransactionReceipt", each)["status"] for each in named] == [
                "0x1"
            ] * INTERVALS

    return check


@pytest.fixture
def node(tmp_path):
    with Devnet(tmp_path / "node") as devnet:
        yield devnet


@pytest.fixture
def run_with(scenario, node, tmp_path, ends_as_undisturbed):
    def run(number, action):
        hook = at_transaction(number, action)
        with relay(node.url, hook) as url:
            outcome = gridsettle("run", scenario, "--out", tmp_path / "out", "--rpc", url)
        assert hook.seen >= number
        ends_as_undisturbed(tmp_path / "out", node.url)
        return outcome.err

    return run


class Killer:
    """Kills the run some requests after the node has been offered so many different transactions."""

    def __init__(self):
        self.offered, self.process = set(), None
        self.transactions = self.requests = 0

    def __call__(self, request, forward):
        if self.process.poll() is not None:
            raise HangUp
        if request["method"] == "eth_sendRawTransaction":
            self.offered.add(rlp.decode(to_bytes(request["params"][0])[1:])[7])
        if len(self.offered) >= self.transactions:
            self.requests -= 1
            if self.requests < 0:
                self.process.kill()
                self.process.wait()
                raise HangUp
        return forward()


def test_run_killed_at_20_seeded_points(scenario, node, tmp_path, ends_as_undisturbed):
    rng, killer, last = random.Random(6), Killer(), SET_UP + 2 * INTERVALS
    points = [(1, 0), (1, 1), (2, 1), (3, 0), (3, 2), (4, 1)]  # around each step of the set-up
    points += [(number, rng.randrange(3)) for number in rng.sample(range(SET_UP + 1, last), 8)]
    points += [
        (SET_UP + 64, 0),
        (SET_UP + 64, rng.randrange(1, 60)),
        (SET_UP + 64, 70),
    ]  # around a group's end
    points += [(last, 1), (last, 20), (last, 50)]  # the last receipts, and the audit
    assert len(points) == 20
    with relay(node.url, killer) as url:
        for killer.transactions, killer.requests in sorted(points):
            killer.process = start("run", scenario, "--out", tmp_path / "out", "--rpc", url)
            output = killer.process.communicate(timeout=300)[0]
            assert killer.process.returncode == -signal.SIGKILL, output
    gridsettle("run", scenario, "--out", tmp_path / "out", "--rpc", node.url)
    ends_as_undisturbed(tmp_path / "out", node.url)


def paused_midway(scenario, out):
    """A run on its own devnet, stopped once its first intervals are on the chain."""

    def has_settled():
        with suppress(GridsettleError), Journal(out) as journal:
            return journal.spent()[0] > 0

    process = start("run", scenario, "--out", out)
    wait_for(has_settled)
    process.send_signal(signal.SIGSTOP)
    return process


def test_run_killed_with_its_own_devnet(scenario, tmp_path, ends_as_undisturbed):
    process = paused_midway(scenario, tmp_path)
    process.kill()
    process.communicate()
    wait_for(lambda: running_url(tmp_path / "devnet") is None)
    assert "lost" not in gridsettle("run", scenario, "--out", tmp_path).err
    ends_as_undisturbed(tmp_path)


def test_own_devnet_killed_under_a_run(scenario, tmp_path, ends_as_undisturbed):
    process = paused_midway(scenario, tmp_path)
    anvil = json.loads((tmp_path / "devnet" / "running.json").read_text())["pid"]
    os.kill(anvil, signal.SIGSTOP)
    (tmp_path / "devnet" / "state.json").unlink(missing_ok=True)  # on a slow machine it has saved by now
    os.kill(anvil, signal.SIGKILL)
    process.send_signal(signal.SIGCONT)
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output
    assert "The chain has lost block 1" in output
    ends_as_undisturbed(tmp_path)


@pytest.mark.parametrize("number", [3, SET_UP + 70])
def test_node_killed_loses_even_the_deployment(run_with, node, number):
    def kill(forward):
        anvil = node.pid
        os.kill(anvil, signal.SIGSTOP)
        (node.folder / "state.json").unlink(missing_ok=True)
        os.kill(anvil, signal.SIGKILL)
        return forward()

    assert "The chain has lost block 1" in run_with(number, kill)


def test_node_down_for_a_while(run_with, node):
    revived = []
    timer = threading.Timer(2, lambda: revived.append(Devnet(node.folder, int(node.url.rpartition(":")[2]))))

    def stop(forward):
        node.stop()
        timer.start()
        return forward()

    try:
        notices = run_with(SET_UP + 75, stop)
    finally:
        timer.join()
        revived[0].stop()
    assert "is not answering" in notices
    assert "lost" not in notices


@pytest.mark.parametrize("number", [SET_UP, SET_UP + 64])
def test_dropped_transactions_are_sent_again(run_with, node, number):
    def drop(forward):
        ask(node.url, "evm_setAutomine", False)
        answer = forward()
        ask(node.url, "anvil_dropAllTransactions")
        ask(node.url, "evm_setAutomine", True)
        return answer

    assert "was dropped" in run_with(number, drop)


def raise_base_fee(url):
    ask(url, "anvil_setNextBlockBaseFeePerGas", hex(200 * 10**9))
    ask(url, "evm_mine")


def test_transaction_refused_as_underpriced(run_with, node):
    answers = []

    def outprice(forward):
        raise_base_fee(node.url)
        answers.append(forward())
        return answers[0]

    run_with(SET_UP + 10, outprice)
    assert "base fee" in answers[0]["error"]["message"]


def test_transactions_left_underpriced_in_the_pool(run_with, node):
    def outprice(forward):
        ask(node.url, "evm_setAutomine", False)
        answer = forward()
        raise_base_fee(node.url)
        ask(node.url, "evm_setAutomine", True)
        return answer

    assert "is sent again" in run_with(SET_UP + 64, outprice)


@pytest.mark.parametrize("depth", [1, 3])
def test_reorganisation(run_with, node, depth):
    def reorganise(forward):
        head = newest = int(ask(node.url, "eth_blockNumber"), 16)
        while not ask(node.url, "eth_getBlockByNumber", hex(newest), False)["transactions"]:
            newest -= 1
        ask(node.url, "anvil_reorg", head - newest + depth, [])
        return forward()

    assert "The chain has lost block" in run_with(SET_UP + 70, reorganise)


def test_chain_lost_between_runs(scenario, tmp_path, ends_as_undisturbed):
    gridsettle("run", scenario, "--out", tmp_path)
    (tmp_path / "devnet" / "state.json").unlink()
    assert "has no contract at" in gridsettle("audit", tmp_path, code=2).err
    gridsettle("run", scenario, "--out", tmp_path)
    ends_as_undisturbed(tmp_path)
