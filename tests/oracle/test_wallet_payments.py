"""The wallet with a node and a deployment.json, and no oracle. The figures are those of three-homes."""

import json
import shutil
import stat
from functools import partial

import pytest
from eth_account import Account

from gridsettle_oracle.chain.keys import PASSWORD_VARIABLE
from support.live import EXAMPLES
from support.settled import NRG, books, contracts_of, gridsettle, refusal
from support.wallets import PASSWORD, fields, keystore, lying


@pytest.fixture
def run(devnet, tmp_path, monkeypatch):
    gridsettle("run", EXAMPLES / "three-homes", "--out", tmp_path / "run", "--rpc", devnet.url)
    monkeypatch.setenv("GRIDSETTLE_DEPLOYMENT", str(shutil.copy(tmp_path / "run/deployment.json", tmp_path)))
    monkeypatch.setenv("GRIDSETTLE_RPC", devnet.url)
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    return tmp_path / "run"


def wallet(*words):
    return gridsettle("wallet", *words).out


def test_a_new_keystore_is_private_and_never_overwritten(tmp_path, monkeypatch):
    path = tmp_path / "keys" / "me.json"
    monkeypatch.setenv(PASSWORD_VARIABLE, "short")
    assert "at least 8 characters" in refusal("wallet", "new", path)
    assert not path.exists()

    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    address = wallet("new", path).strip()
    stored = path.read_text()
    assert Account.from_key(Account.decrypt(stored, PASSWORD)).address == address
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "never overwritten" in refusal("wallet", "new", path)
    assert path.read_text() == stored


def test_balance_and_statement_come_from_the_chain(run):
    shown = fields(wallet("balance", "--account", "h1"))
    assert (shown["wallet"], shown["account"], shown["status"]) == ("0.400293 NRG", "1000.62 NRG", "active")
    assert fields(wallet("balance", "--account", "supplier"))["account"] == "100000.23 NRG"

    assert wallet("statement", "--account", "h3").split()[-5:] == ["total", "-0.2975", "-0.0875", "0", "0"]
    first = wallet("statement", "--account", "1", "--before", "2025-06-01T12:15+02:00", "--csv")
    # 1.5 kWh sold at 0.25, 0.1 kWh of it bought back at 0.30, and 1.4 kWh × 0.1 exp(−0.1² / 4).
    assert first == "time,trades,supplier,services,reward\n2025-06-01T10:00:00Z,0.375,-0.03,0,0.13965\n"


def test_payments_move_exact_amounts(run, devnet, tmp_path):
    friend, as_friend = keystore(tmp_path / "friend.json"), ("--key", tmp_path / "friend.json")
    wallet("withdraw", "10.000000000000000001", "--account", "h2")
    wallet("transfer", friend.address, "4", "--account", "h2")
    wallet("deposit", "1.5", "--account", "h2")
    wallet("deposit", "3", "--account", "h3", *as_friend)
    wallet("transfer", "h3", "0.25", *as_friend)
    wallet("withdraw", "all", "--account", "h1")

    held = books(run, devnet.url)
    assert [held["accounts"][name] for name in ("h1", "h2", "h3")] == [
        0,
        991_035 * 10**15 - 1,
        1002_615 * 10**15,
    ]
    assert held["wallets"] == {"h1": 1001_020293 * 10**12, "h2": 45 * 10**17 + 1, "h3": NRG // 4}
    assert fields(wallet("balance", *as_friend))["wallet"] == "0.75 NRG"
    gridsettle("audit", run)


def test_a_refusal_says_why_and_sends_nothing(run, devnet, tmp_path, monkeypatch):
    contracts, stranger = contracts_of(run, devnet.url), tmp_path / "stranger.json"
    mistyped = keystore(stranger).address.swapcase().replace("0X", "0x")
    head, h1 = contracts.node.head(), ("--account", "h1")
    for words, cause in (
        (("deposit", "0.5", *h1), "the wallet holds only 0.400293 NRG"),
        (("withdraw", "1000.63", *h1), "at most 1000.62 NRG can be withdrawn"),
        (("withdraw", "0", *h1), "must be above 0"),
        (("withdraw", "1", *h1, "--key", stranger), 'not the wallet of member 1 ("h1")'),
        (("withdraw", "1", "--key", stranger), "is no member's address"),
        (("transfer", "h2", "1", *h1), "the wallet holds only 0.400293 NRG"),
        (("transfer", "h1", "0.1", *h1), "this wallet itself"),
        (("transfer", "h22", "0.1", *h1), 'did you mean "h2"'),
        (("transfer", "4", "0.1", *h1), "no member's name, id or address"),
        (("transfer", mistyped, "0.1", *h1), "fails its checksum"),
        (("transfer", contracts.token.address, "0.1", *h1), "one of the market's contracts"),
        (("transfer", "0x" + "0" * 40, "0.1", *h1), "nobody's address"),
        (("statement", "--account", "dso"), "the DSO is not a member"),
        (("bid", "--buy", "h1_load", "1", "0.2", *h1), "give its URL with --oracle"),
        (("balance",), "give --key, or --account"),
    ):
        assert cause in refusal("wallet", *words)
    monkeypatch.setenv(PASSWORD_VARIABLE, "another password")
    assert "the password is wrong" in refusal("wallet", "deposit", "1", "--key", stranger)
    assert contracts.node.head() == head


def test_the_deployment_must_agree_with_the_node(run, tmp_path, monkeypatch):
    path = tmp_path / "deployment.json"
    sound = json.loads(path.read_text())
    for change, cause in (
        ({"chain_id": 100}, "is for chain 100"),
        ({"token": sound["contract"]}, "is not its contract's"),
        ({"contract": sound["token"]}, "is not Gridsettle's settlement"),
        ({"ids": {"h1": "one"}}, "must give a member's id"),
        ({"ids": {"1": 2}}, "could be member 1 or member 2"),
    ):
        path.write_text(json.dumps(sound | change))
        assert cause in refusal("wallet", "balance", "--account", "1")
    monkeypatch.delenv("GRIDSETTLE_RPC")
    assert "give the node with --rpc" in refusal("wallet", "balance", "--account", "1")


def test_unknown_code_gets_no_deposit_but_can_be_withdrawn_from(run, devnet):
    contracts = contracts_of(run, devnet.url)
    node, address = contracts.node, contracts.settlement.address
    node.call("anvil_setCode", address, f"0x{node.code(address).hex()}00")
    assert "is not this release's" in refusal("wallet", "deposit", "0.1", "--account", "h1")
    assert "Withdrew 1 NRG" in wallet("withdraw", "1", "--account", "h1")


def test_well_known_keys_stay_off_other_chains(run, devnet, tmp_path):
    def another_chain(path, request, answer):
        if isinstance(request, dict) and request["method"] == "eth_chainId":
            answer["result"] = hex(100)

    path = tmp_path / "deployment.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"chain_id": 100}))
    own = keystore(tmp_path / "own.json")
    with lying(devnet.url, another_chain) as url:
        refused = partial(refusal, "wallet", "transfer", "--rpc", url)
        assert "give it with --key" in refused(own.address, "0.1", "--account", "h1")
        known = json.loads(path.read_text())["members"]["h1"]
        assert "well-known keys work only" in refused(known, "0.1", "--key", tmp_path / "own.json")
        assert "well-known keys work only" in refusal("admin", "pause", "--rpc", url)
