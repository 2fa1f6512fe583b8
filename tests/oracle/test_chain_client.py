"""Keys, the node's client, refusals in words, the journal's file, and `gridsettle deploy`."""

import json
import socket
import sqlite3
import stat
from contextlib import closing

import pytest
from eth_abi import encode
from eth_account import Account
from eth_utils import keccak

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain import keys
from gridsettle_oracle.chain.artifacts import CONTRACTS, artifact
from gridsettle_oracle.chain.node import Node, NodeDown, RpcError, is_loopback, to_hex
from gridsettle_oracle.chain.reverts import _MEANINGS
from gridsettle_oracle.chain.reverts import refusal as explained
from gridsettle_oracle.chain.sender import Sender
from gridsettle_oracle.devnet import Devnet
from gridsettle_oracle.journal import Entry, Journal
from support.communities import write_community
from support.paths import EXAMPLES
from support.relay import ask
from support.settled import NRG, act, books, contracts_of, gridsettle, refusal


def test_well_known_keys_are_those_of_the_mnemonic(devnet):
    Account.enable_unaudited_hdwallet_features()
    node = Node(devnet.url)
    assert [keys.development_key(node, i).address.lower() for i in range(10)] == node.call("eth_accounts")
    far = Account.from_mnemonic(keys.MNEMONIC, account_path="m/44'/60'/0'/0/5409")
    assert keys.development_member_key(node, 5400).address == far.address


def test_only_literal_loopback_names_count():
    assert all(map(is_loopback, ["localhost", "127.0.0.1", "127.8.0.1", "::1"]))
    assert not any(
        map(is_loopback, ["localhost.invalid", "127.0.0.1.invalid", "0.0.0.0", "node.invalid", ""])
    )


def test_well_known_keys_are_refused_off_loopback_before_any_request(monkeypatch, tmp_path):
    monkeypatch.setattr(Node, "_post", lambda *_: pytest.fail("a request was made"))
    url = "https://user:secret@node.invalid/secret"
    for words in (("run", EXAMPLES / "three-homes"), ("deploy",)):
        message = refusal(*words, "--out", tmp_path / "out", "--rpc", url)
        assert "https://node.invalid is not on loopback" in message
        assert "secret" not in message
    assert not (tmp_path / "out").exists()


def quick_keystore(path, key):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(Account.encrypt(key.secret, "open sesame", kdf="pbkdf2", iterations=2)))
    return key.address


def test_a_real_chain_takes_keystores_and_addresses(tmp_path, monkeypatch):
    """A loopback node with a chain id of its own stands for a real chain."""
    monkeypatch.delenv(keys.PASSWORD_VARIABLE, raising=False)
    with Devnet(tmp_path / "node") as devnet:
        well_known = keys.development_key(Node(devnet.url), 0)
        ask(devnet.url, "anvil_setChainId", 424_242)
        where = ("--out", tmp_path / "out", "--rpc", devnet.url)
        assert "has chain id 424242" in refusal("deploy", *where)
        with pytest.raises(GridsettleError, match="has chain id 424242"):
            Sender(Node(devnet.url), well_known)

        folder = tmp_path / "keys"
        held = {
            role: quick_keystore(folder / f"{role}.json", keys.Key(keccak(text=role)))
            for role in keys.ROLE_KEYS
        }
        where += ("--keys", folder)
        assert "no terminal to ask for a password" in refusal("deploy", *where)
        monkeypatch.setenv(keys.PASSWORD_VARIABLE, "open barley")
        assert "admin.json: the password is wrong" in refusal("deploy", *where)
        (tmp_path / "password").write_bytes(b"\xef\xbb\xbfopen sesame\r\n")
        where += ("--password-file", tmp_path / "password")
        assert "cannot deploy the contracts" in refusal("deploy", *where)
        for role in ("admin", "oracle"):
            ask(devnet.url, "anvil_setBalance", held[role], hex(100 * NRG))
        assert held["dso"] in gridsettle("deploy", *where).out

        readings = {"a": [1000], "b": [-1000]}
        assert 'member "a" needs an address' in refusal(
            "run", write_community(tmp_path / "s", readings), *where
        )
        addresses = {name: keys.Key(keccak(text=name)).address for name in readings}
        gridsettle("run", write_community(tmp_path / "s", readings, address=addresses), *where)
        assert books(tmp_path / "out")["supply"] == NRG // 10  # the reward, and no gifts


def test_a_keystore_is_private_and_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.setattr(Account, "_default_kdf", "pbkdf2")
    key = keys.write_keystore(tmp_path / "key.json", "pässword")
    assert stat.S_IMODE((tmp_path / "key.json").stat().st_mode) == 0o600
    assert key.secret.hex() not in repr(key) + (tmp_path / "key.json").read_text()
    with pytest.raises(FileExistsError):
        keys.write_keystore(tmp_path / "key.json", "")
    monkeypatch.setenv(keys.PASSWORD_VARIABLE, "pässword")
    assert keys.read_keystore(tmp_path / "key.json") == key


def test_a_mistyped_address_is_refused():
    address = "0x5aAeb6053F3E94C9b9A09f33669435E7Ef1BeAed"  # from EIP-55
    assert keys.parse_address(address.lower(), "it") == address
    with pytest.raises(GridsettleError, match="fails its checksum"):
        keys.parse_address(address.replace("5aA", "5AA"), "it")


def test_deploy_twice_keeps_the_contracts(devnet, tmp_path):
    words = ("deploy", "--rpc", devnet.url, "--out", tmp_path)
    assert "is not a price" in refusal(*words, "--max-q", "0.1234567")
    assert "may not also be the dso's" in refusal(
        *words, "--dso", keys.Keys(Node(devnet.url)).address("oracle")
    )
    gridsettle(*words, "--max-q", "0.25")
    first = json.loads((tmp_path / "deployment.json").read_text())
    assert "has its contracts already" in gridsettle(*words).out
    assert json.loads((tmp_path / "deployment.json").read_text()) == first
    contracts = contracts_of(tmp_path, devnet.url)
    assert contracts.caps() == (250_000, 1_000_000)
    with pytest.raises(GridsettleError, match="cannot pause: the key does not hold the admin role"):
        act(contracts, "oracle", "settlement", "pause")
    (tmp_path / "deployment.json").write_text(json.dumps(first | {"version": 2}))
    assert "deployment.json: has version 2" in refusal(*words)


def test_every_meaning_fits_its_error():
    errors = {
        item["name"]: item for name in CONTRACTS for item in artifact(name).abi if item["type"] == "error"
    }
    for name in _MEANINGS:
        types = [field["type"] for field in errors[name]["inputs"]]
        values = ["0x" + "12" * 20 if kind == "address" else 1 for kind in types]
        data = keccak(text=f"{name}({','.join(types)})")[:4] + encode(types, values)
        error = explained(
            "go on", RpcError("eth_call", {"message": "execution reverted", "data": to_hex(data)})
        )
        assert error.error == name
        assert "refuses it" not in str(error)


def test_a_silent_node_is_given_up_on():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(NodeDown, match="does not answer"):
            Node(f"http://127.0.0.1:{reserved.getsockname()[1]}", patience_s=0.2).head()


def test_the_journal_writes_all_or_nothing(tmp_path):
    with Journal(tmp_path, write=True) as journal:
        with pytest.raises(KeyboardInterrupt), journal.together():
            journal.add(Entry("schedule", b"{}", 900), b"inputs")
            raise KeyboardInterrupt
        assert journal.starts() == []
        entry = journal.add(Entry("schedule", b"{}", 1800), b"inputs")
        with Journal(tmp_path) as reader:
            assert (reader.waiting(9), reader.envelope(entry)) == ([entry], b"inputs")


def test_a_newer_damaged_or_missing_journal_is_refused(tmp_path):
    assert "holds no journal.sqlite" in refusal("audit", tmp_path)
    Journal(tmp_path, write=True).close()
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    assert "has version 2, and this release reads 1" in refusal("audit", tmp_path)
    (tmp_path / "journal.sqlite").write_text("time,member\n" * 100)
    assert "journal.sqlite: is damaged" in refusal("run", EXAMPLES / "three-homes", "--out", tmp_path)
    assert (tmp_path / "journal.sqlite").read_text() == "time,member\n" * 100
