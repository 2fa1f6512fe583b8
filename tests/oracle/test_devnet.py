"""The devnet's life: it keeps its chain, dies with its owner, and is found or installed."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.devnet import Devnet, binary, running_url
from support.relay import ask
from support.settled import refusal, start, wait_for


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.mark.parametrize(("ending", "code"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 0)])
def test_it_stops_with_its_owner_and_keeps_its_chain(tmp_path, ending, code):
    owner = start("devnet", tmp_path, "--port", 0, stderr=subprocess.DEVNULL)
    try:
        url = owner.stdout.readline().split()[0]
        assert running_url(tmp_path) == url
        anvil = json.loads((tmp_path / "running.json").read_text())["pid"]
        ask(url, "anvil_mine", 3)
        head = Node(url).head()
    finally:
        owner.send_signal(ending)
        owner.communicate()
    assert owner.returncode == code
    with Devnet(tmp_path) as again:
        assert not is_alive(anvil)
        assert Node(again.url).head() == head
    assert running_url(tmp_path) is None


def test_a_killed_anvil_comes_back_from_the_last_save(tmp_path):
    with Devnet(tmp_path) as devnet:
        ask(devnet.url, "anvil_mine", 3)
        wait_for((tmp_path / "state.json").exists)
        os.kill(devnet.pid, signal.SIGKILL)
        assert Node(devnet.url, patience_s=60).head().number == 3


def test_a_folder_or_port_in_use_is_refused(shared_devnet, tmp_path):
    assert "another devnet is running" in refusal("devnet", shared_devnet.folder, "--port", 0)
    assert running_url(shared_devnet.folder) == shared_devnet.url
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal("devnet", tmp_path, "--port", taken.getsockname()[1])


def test_a_damaged_state_is_refused_and_kept(tmp_path):
    (tmp_path / "state.json").write_text('{"block":')
    assert "Anvil did not start" in refusal("devnet", tmp_path, "--port", 0)
    assert (tmp_path / "state.json").read_text() == '{"block":'


def test_the_environment_chooses_the_binary(monkeypatch, tmp_path):
    monkeypatch.setenv(binary.ANVIL_VARIABLE, sys.executable)
    assert str(binary.find_anvil()) == sys.executable
    monkeypatch.setenv(binary.ANVIL_VARIABLE, str(tmp_path / "anvil"))
    with pytest.raises(GridsettleError, match="is not a program"):
        binary.find_anvil()


def test_anvil_is_installed_with_no_node_on_the_path(monkeypatch, tmp_path):
    monkeypatch.delenv(binary.ANVIL_VARIABLE, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path / "empty"))
    monkeypatch.setenv(binary.CACHE_VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(binary, "_CHECKOUT", tmp_path / "no checkout")
    assert binary.find_anvil().is_relative_to(tmp_path / "cache")
    with Devnet(tmp_path / "devnet") as devnet:
        assert ask(devnet.url, "web3_clientVersion") == "anvil/v1.7.1"
