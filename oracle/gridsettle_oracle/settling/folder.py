"""An oracle's folder: its journal, its `deployment.json`, and the chain that it is settled on."""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridsettle.errors import GridsettleError, InputError
from gridsettle.outputs.kit.sheets import replacing
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import Keys, parse_address
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.devnet import Devnet, running_url
from gridsettle_oracle.journal import Journal
from gridsettle_oracle.settling.settler import Settler

DEVNET_FOLDER = "devnet"
DEPLOYMENT_FILE = "deployment.json"
DEPLOYMENT_VERSION = 1

_READER_PATIENCE_S = 30.0


@dataclass(frozen=True)
class Deployment:
    chain_id: int
    token: str
    contract: str
    members: dict[str, str]  # name → address
    ids: dict[str, int]  # name → id


@contextmanager
def open_settler(
    folder: Path, rpc: str | None = None, keystores: Path | None = None, password_file: Path | None = None
) -> Iterator[Settler]:
    """Be the folder's one oracle: on `rpc`, or else where it was settled before, or else on a devnet."""
    with ExitStack() as stack:
        node = stack.enter_context(Node(rpc)) if rpc is not None else None
        if node:  # refuse a silent node, or keys that do not suit it, before anything is written
            Keys(node, keystores)
            node.head()
        journal = stack.enter_context(Journal(folder, write=True))
        _check_version(folder / DEPLOYMENT_FILE)
        if node is None:
            url = _former_url(journal) or stack.enter_context(Devnet(folder / DEVNET_FOLDER)).url
            node = stack.enter_context(Node(url))
        if rpc is not None and journal.fact("contract") is None:
            journal.set_fact("node", rpc)
        yield Settler(node, journal, Keys(node, keystores, password_file))
        if rpc is not None:
            journal.set_fact("node", rpc)


@contextmanager
def open_contracts(folder: Path, rpc: str | None = None) -> Iterator[tuple[Contracts, Journal]]:
    """For everybody but the folder's oracle, which may be running. A devnet is started only if none is."""
    with ExitStack() as stack:
        journal = stack.enter_context(Journal(folder))
        contract, home = journal.fact("contract"), folder / DEVNET_FOLDER
        if contract is None:
            raise InputError(folder, "has no contracts yet")
        url = (
            rpc
            or _former_url(journal)
            or running_url(home)
            or stack.enter_context(Devnet(home, visiting=True)).url
        )
        node = stack.enter_context(Node(url, _READER_PATIENCE_S))
        if str(node.chain_id) != journal.fact("chain_id"):
            raise GridsettleError(
                f"{folder} is settled on chain {journal.fact('chain_id')}, "
                f"and {node.name} is chain {node.chain_id}"
            )
        if not node.code(contract):
            raise GridsettleError(
                f"the chain has no contract at {contract}. If it has lost its blocks, the oracle sends them "
                f"again when it next runs on {folder}"
            )
        yield Contracts(node, contract), journal


def write_deployment(journal: Journal, contracts: Contracts) -> None:
    members = journal.members()
    document = {
        "version": DEPLOYMENT_VERSION,
        "chain_id": contracts.node.chain_id,
        "token": contracts.token.address,
        "contract": contracts.settlement.address,
        "members": {name: member.address for name, member in members.items()},
        "ids": {name: member.id for name, member in members.items()},
    }
    with replacing(journal.folder / DEPLOYMENT_FILE) as file:
        file.write(f"{json.dumps(document, indent=2, ensure_ascii=False)}\n".encode())


def read_deployment(path: Path) -> Deployment:
    _check_version(path)
    try:
        document = json.loads(path.read_bytes())
        return Deployment(
            chain_id=int(document["chain_id"]),
            token=parse_address(document["token"], f"{path}: the token"),
            contract=parse_address(document["contract"], f"{path}: the contract"),
            members=dict(document.get("members", {})),
            ids=dict(document.get("ids", {})),
        )
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(path, "is not a deployment: it needs chain_id, token and contract") from None


def _check_version(path: Path) -> None:
    try:
        version = int(json.loads(path.read_bytes())["version"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return
    if version > DEPLOYMENT_VERSION:
        raise InputError(
            path, f"has version {version}, and this release reads {DEPLOYMENT_VERSION}. Upgrade it"
        )


def _former_url(journal: Journal) -> str | None:
    return None if (journal.folder / DEVNET_FOLDER).is_dir() else journal.fact("node")
