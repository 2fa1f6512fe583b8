import httpx
import pytest

from gridsettle_oracle.devnet import Devnet


@pytest.fixture(scope="session")
def shared_devnet(tmp_path_factory):
    """One Anvil for the session. Tests take `devnet`, which undoes what they did."""
    with Devnet(tmp_path_factory.mktemp("devnet")) as devnet:
        yield devnet


@pytest.fixture
def devnet(shared_devnet):
    """A real Anvil at `devnet.url`. A test that kills a node starts its own `Devnet(tmp_path)`."""

    def ask(method, *params):
        request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
        return httpx.post(shared_devnet.url, json=request, trust_env=False, verify=False, timeout=60).json()[
            "result"
        ]

    snapshot = ask("evm_snapshot")
    yield shared_devnet
    ask("anvil_dropAllTransactions")
    ask("evm_setAutomine", True)
    assert ask("evm_revert", snapshot)
