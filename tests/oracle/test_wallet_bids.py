"""`gridsettle wallet` against a real oracle on the wall clock, and against one that lies."""

import json
import time

import pytest

from gridsettle.units import time_text
from gridsettle_oracle.bids.orders import STANDING
from gridsettle_oracle.chain.keys import PASSWORD_VARIABLE
from gridsettle_oracle.chain.node import Node
from support.live import EXAMPLES, Served, offer
from support.settled import gridsettle, refusal
from support.wallets import PASSWORD, keystore, lying

BUY = ("--buy", "h2_load", "2.5", "0.25")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("bids") / "oracle", "--scenario", EXAMPLES / "three-homes") as served:
        yield served


@pytest.fixture(autouse=True)
def at_home(served, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GRIDSETTLE_DEPLOYMENT", str(served.folder))
    monkeypatch.setenv("GRIDSETTLE_ORACLE", served.url)


def later(served, hours):
    return served.get("/v1/market")["next_start"] + 3600 * hours


def saved(folder):
    return [json.loads(path.read_text()) for path in sorted((folder / "receipts").iterdir())]


def test_a_bid_is_placed_replaced_and_cancelled(served, tmp_path):
    def wallet(*words):
        return gridsettle("wallet", *words, "--account", "h1").out

    start, soon = later(served, 2), later(served, 0)
    wallet("bid", "--sell", "h1_pv", "4", "0.06", "--buy", "h1_load", "1", "0.3", "--start", time_text(start))
    assert "sell up to 4 kW for at least 0.06 per kWh" in wallet("bids")
    wallet("bid", "--sell", "h1_pv", "3", "0.07", "--standing")
    assert "up to 3 kW" in wallet("bids")
    assert "up to 4 kW" not in wallet("bids")
    wallet("cancel", "--start", time_text(start), "--end", time_text(start + 1800))
    assert "up to 3 kW" in wallet("bids")
    wallet("cancel")
    assert "Bid" not in wallet("bids")

    single, standing, gap, everything = (receipt["order"]["message"] for receipt in saved(tmp_path))
    assert (single["member"], single["start"], single["end"]) == (1, start, start + 900)
    assert single["offers"] == [
        {"asset": "h1_load", "minW": -1000, "maxW": 0, "a": "0", "b": 300_000, "spread": 0},
        {"asset": "h1_pv", "minW": 0, "maxW": 4000, "a": "0", "b": 60_000, "spread": 0},
    ]
    assert standing["start"] in (soon, soon + 900)
    assert [each["end"] for each in (standing, gap, everything)] == [STANDING, start + 1800, STANDING]
    receipts = [word for path in (tmp_path / "receipts").iterdir() for word in ("--receipt", path)]
    gridsettle("audit", served.folder, *receipts)


def test_a_refused_bid_says_why_and_leaves_no_order(served, tmp_path):
    (tmp_path / "a file").touch()
    start, nonce = later(served, 2), served.get("/v1/members/2")["next_nonce"]
    for words, cause in (
        (("--buy", "h1_load", "1", "0.2"), "none of this member's assets: h2_load"),
        (("--sell", "h2_load", "1", "0.2"), "is a load"),
        ((*BUY, "--start", time_text(start - 86_400)), "the gate has closed"),
        ((*BUY, "--start", time_text(start + 60)), "starts of 15-minute intervals"),
        ((*BUY, "--start", time_text(start), "--end", time_text(start)), "--end must be after"),
        ((*BUY, "--receipts", "a file"), "a file"),
    ):
        assert cause in refusal("wallet", "bid", *words, "--account", "h2")
    assert served.get("/v1/members/2")["next_nonce"] == nonce
    assert saved(tmp_path) == []


@pytest.mark.parametrize(
    ("route", "lie", "cause"),
    [
        ("/v1/config", lambda got: got["domain"].update(chainId=1), "on chain 1, and this market"),
        ("/v1/config", lambda got: got["domain"].update(verifyingContract=got["token"]), "and this market"),
        ("/v1/config", lambda got: got.update(interval_minutes=10**6), "which none does"),
        ("/v1/config", dict.clear, "does not answer as a Gridsettle oracle"),
        ("/v1/members/2", lambda got: got.update(next_nonce=2**47), "shows no order of yours"),
    ],
)
def test_nothing_is_signed_on_a_lie(served, route, lie, cause):
    nonce = served.get("/v1/members/2")["next_nonce"]
    with lying(served.url, lambda path, _, answer: path == route and lie(answer)) as url:
        assert cause in refusal("wallet", "bid", *BUY, "--account", "h2", "--oracle", url)
    assert served.get("/v1/members/2")["next_nonce"] == nonce


def test_a_receipt_that_proves_nothing_is_not_kept(served, tmp_path):
    another = served.place(2, offer("h2_load", -1, 0), start=later(served, 2))
    for lie, cause in (
        (lambda got: got["message"].update(start=later(served, 9)), "not signed by the oracle"),
        (lambda got: got.update(another), "not for the order that was signed"),
    ):
        with lying(served.url, lambda path, _, answer, lie=lie: path == "/v1/bids" and lie(answer)) as url:
            said = refusal("wallet", "bid", *BUY, "--standing", "--account", "h2", "--oracle", url)
        assert cause in said
        assert "may be in force" in said
    assert saved(tmp_path) == []


def test_a_nonce_ahead_of_the_clock_is_followed_once_it_is_proven(served, tmp_path):
    ahead = int(1000 * time.time()) + 10**10
    served.place(3, offer("h3_load", -1000, 0), nonce=ahead)
    gridsettle("wallet", "cancel", "--account", "h3")
    assert [receipt["order"]["message"]["nonce"] for receipt in saved(tmp_path)] == [ahead + 1]


def test_off_a_devnet_the_next_interval_must_agree_with_the_clock(served, tmp_path, monkeypatch):
    gridsettle("admin", "add", keystore(tmp_path / "me.json").address)
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    monkeypatch.setattr(Node, "is_development", False)
    words, tomorrow = ("wallet", "bid", "--buy", "home", "1", "0.2", "--key", "me.json"), later(served, 24)
    with lying(
        served.url, lambda path, _, got: path == "/v1/market" and got.update(next_start=tomorrow)
    ) as url:
        assert "disagree" in refusal(*words, "--oracle", url)
    gridsettle(*words)
    (receipt,) = saved(tmp_path)
    assert abs(receipt["order"]["message"]["start"] - time.time()) < 1800
