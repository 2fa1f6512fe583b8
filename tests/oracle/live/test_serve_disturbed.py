"""Real processes are killed and stopped, and the replay still ends in the books of an undisturbed one."""

import os
import signal
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import httpx
import numpy as np
import pytest

from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from gridsettle.units import money_text, time_text
from gridsettle_oracle.devnet import STATE_FILE, Devnet
from gridsettle_oracle.settling.folder import read_deployment
from support.communities import random_readings, write_community
from support.live import AT_ONCE, Command, Served, offer, wait_for
from support.live_market import BOB, SETTINGS, STEP, Market, write_scenario
from support.settled import books, gridsettle

MORTAL = Path(__file__).parents[2] / "support" / "live_mortal.py"
FIRST = 1_748_772_000
INTERVALS = 36
OWN_BID = {"start": FIRST + 20 * STEP, "end": FIRST + 30 * STEP}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    """A battery, a credit limit that bites and gaps in the readings tie each interval to those before."""
    rng, times = np.random.default_rng(6), [time_text(FIRST + n * STEP) for n in range(INTERVALS)]
    power_kw = np.round(rng.uniform(0.5, 4, (INTERVALS, 3)) * [2, 1, 1], 2)
    net_kwh = np.round(power_kw * [1, -1, -1] / 4 * rng.uniform(0.8, 1.2, power_kw.shape), 3)
    meters = [
        f"{time},{name},{max(-kwh, 0)},{max(kwh, 0)}\n"
        for time, row in zip(times, net_kwh, strict=True)
        for name, kwh in zip(("ann", "bob", "cy"), row, strict=True)
        if name != "cy" or time not in times[7::9]
    ]
    return write_scenario(
        tmp_path_factory.mktemp("scenario"),
        SETTINGS,
        "member,credit_limit\nann,\nbob,\ncy,1.5\n",
        assets="asset,member,kind,b\nroof,ann,pv,0\nstore,ann,battery,\nhouse,bob,load,0.4\nflat,cy,load,0.4\n",
        forecast="time,roof,house,flat\n"
        + "".join(f"{t},{a},{b},{c}\n" for t, (a, b, c) in zip(times, power_kw, strict=True)),
        meters="time,member,import_kwh,export_kwh\n" + "".join(meters),
    )


def begin(root, url, scenario):
    """A folder whose replay has yet to start, and in which Bob has placed a bid of his own."""
    with Market(root, url, scenario, speed=1) as market:
        (root / "receipt.json").write_text(
            market.post(market.order(BOB, offer("house", -400, -400), **OWN_BID)).text
        )
    return root / "oracle"


def settled(oracle):
    last = oracle.get("/v1/market")["last_settled"]
    return 0 if last is None else (last["start"] - FIRST) // STEP + 1


def history(oracle):
    return [oracle.get(f"/v1/members/{member}/statement") for member in (1, 2, 3)]


@pytest.fixture(scope="module")
def ends_as_undisturbed(scenario, tmp_path_factory):
    root = tmp_path_factory.mktemp("calm")
    with Devnet(root / "node") as node:
        folder = begin(root, node.url, scenario)
        with Served(folder, "--scenario", scenario, "--speed", AT_ONCE) as calm:
            statements, expected = history(calm.finish()), books(folder)
            assert calm.get("/v1/members/3")["barred"]
    assert {line["scheduled_kwh"] for line in statements[1]["lines"][6:16]} == {"-0.1"}
    assert sum(line["estimated"] for line in statements[2]["lines"]) == 4

    def check(oracle):
        assert history(oracle.finish()) == statements
        assert books(oracle.folder) == expected
        receipt = oracle.folder.parent / "receipt.json"
        verdict = gridsettle("audit", oracle.folder, "--oracle", oracle.url, "--receipt", receipt).out
        assert f"passed: 3 members, {INTERVALS} settled intervals, up to" in verdict
        assert "was in force, in 10 intervals" in verdict

    return check


def start_dso(folder, scenario, url, *flags):
    contract = read_deployment(folder / "deployment.json").contract
    words = ("--scenario", scenario, "--rpc", url, "--contract", contract, "--replay", *flags)
    return Command(folder.parent / "dso.log", "dso", folder.parent / "dso", *words)


def test_the_oracle_is_killed_at_twenty_seeded_points(scenario, devnet, tmp_path, ends_as_undisturbed):
    folder = begin(tmp_path, devnet.url, scenario)
    with start_dso(folder, scenario, devnet.url) as dso:
        flags = ("--scenario", scenario, "--speed", AT_ONCE, "--dso", dso.url, "--port", 0)
        command = [sys.executable, "-P", MORTAL, 2025, 20, "serve", folder, *flags]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        lives = subprocess.run(
            [*map(str, command)], capture_output=True, text=True, env=environment, check=True
        )
        assert [int(line.split()[0]) for line in lives.stdout.splitlines()] == [-signal.SIGKILL] * 20, lives
        with Served(folder, *flags) as oracle:
            ends_as_undisturbed(oracle)


def test_the_devnet_is_killed_and_later_stays_down_for_a_while(scenario, tmp_path, ends_as_undisturbed):
    def paused_after(intervals):
        """So that the replay cannot end before the test has acted, however slow the machine."""
        wait_for(lambda: settled(oracle) >= intervals, f"{intervals} settled intervals")
        oracle.process.send_signal(signal.SIGSTOP)

    with Devnet(tmp_path / "node") as node:
        folder, port = begin(tmp_path, node.url, scenario), httpx.URL(node.url).port
        with Served(folder, "--scenario", scenario, "--speed", 9000) as oracle:
            paused_after(4)
            (node.folder / STATE_FILE).unlink(missing_ok=True)  # as before its first save: all is lost
            os.kill(node.pid, signal.SIGKILL)
            oracle.process.send_signal(signal.SIGCONT)
            wait_for(lambda: "The chain has lost block" in oracle.log, "the loss to be noticed")

            paused_after(12)
            os.kill(node.pid, signal.SIGKILL)
            oracle.process.send_signal(signal.SIGCONT)

            paused_after(20)
            node.stop()
            oracle.process.send_signal(signal.SIGCONT)
            wait_for(
                lambda: "does not answer" in str(oracle.health()["problems"]), "the outage to be noticed"
            )
            halted = oracle.health()
            assert oracle.http.get("/v1/members/1").json()["code"] == "unavailable"
            assert oracle.get("/v1/intervals")["intervals"]
            with pytest.raises(subprocess.TimeoutExpired):
                oracle.process.wait(2)  # the time of 20 intervals
            assert oracle.health()["now"] == halted["now"] and not halted["finished"]
            with Devnet(tmp_path / "node", port):
                ends_as_undisturbed(oracle)


def test_while_the_dso_is_down_members_settle_with_the_supplier_and_nothing_is_lost(devnet, tmp_path):
    scenario, folder = write_community(tmp_path / "scenario", random_readings(3, 30)), tmp_path / "oracle"
    gridsettle("deploy", "--rpc", devnet.url, "--out", folder)
    with (
        start_dso(folder, scenario, devnet.url) as dso,
        Served(folder, "--scenario", scenario, "--speed", 4500, "--dso", dso.url) as oracle,
    ):
        wait_for(lambda: settled(oracle) >= 3, "three settled intervals")
        dso.kill()
        wait_for(lambda: oracle.health()["unscheduled"] >= 4, "four missed gates")
        assert "the DSO does not answer" in oracle.health()["problems"][0]
        oracle.process.send_signal(signal.SIGSTOP)  # a DSO takes many of these intervals to start
        with start_dso(folder, scenario, devnet.url, "--port", httpx.URL(dso.url).port):
            oracle.process.send_signal(signal.SIGCONT)
            voids = [each["void"] for each in oracle.finish().get("/v1/intervals")["intervals"]][::-1]
        lines = [statement["lines"][::-1] for statement in history(oracle)]
    assert sum(voids) >= 3 and not any(voids[:3]) and not voids[-1]

    due = np.zeros(3, dtype=object)
    for index, result in enumerate(Period(load_scenario(scenario)).results()):
        net_wh, bills = result.readings.net_wh, result.bills
        owed = net_wh * np.where(net_wh > 0, 50_000, 300_000) if voids[index] else bills.account
        due += owed.astype(object)
        assert [each[index]["reward"] for each in lines] == [money_text(money) for money in bills.reward]
        found = [
            sum(Decimal(each[index][name]) for name in ("trades", "supplier", "services")) for each in lines
        ]
        assert found == [Decimal(money_text(money)) for money in owed]
    assert list(books(folder)["accounts"].values())[:3] == [1000 * 10**18 + money * 10**9 for money in due]
    assert "passed: 3 members, 30 settled intervals, up to" in gridsettle("audit", folder).out
