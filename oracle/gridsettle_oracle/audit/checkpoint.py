"""Where a passed audit got to, so that the next one need only read the blocks after it."""

import json
import logging
from collections import Counter
from dataclasses import asdict
from pathlib import Path

from gridsettle.errors import InputError
from gridsettle.outputs.kit.sheets import replacing
from gridsettle_oracle.audit.ledger import Ledger
from gridsettle_oracle.audit.replay import History, Trace
from gridsettle_oracle.chain.contracts import Contracts, Member
from gridsettle_oracle.chain.node import Block

FORMAT = "gridsettle audit checkpoint"
VERSION = 1

log = logging.getLogger(__name__)


def save(path: Path, contracts: Contracts, scope: list[str], history: History) -> None:
    assert history.block is not None
    document = {
        "format": FORMAT,
        "version": VERSION,
        **_subject(contracts, scope),
        "block": [history.block.number, history.block.hash],
        "ledger": vars(history.ledger),
        "intervals": {start: asdict(trace) for start, trace in history.traces.items()},
    }
    try:
        with replacing(path) as file:
            file.write(json.dumps(document, separators=(",", ":")).encode())
    except OSError as error:  # the verdict stands without it
        log.warning("The checkpoint %s could not be written: %s", path, error.strerror)


def load(path: Path, contracts: Contracts, scope: list[str]) -> History | None:
    """None where the audit must start from the deployment. `scope` names the checks that it will make."""
    if not path.exists():
        return None
    try:
        document = json.loads(path.read_bytes())
        if document["format"] != FORMAT:
            raise ValueError
        if document["version"] > VERSION:
            raise InputError(
                path, f"has version {document['version']}, and this release reads {VERSION}. Upgrade it"
            )
        if any(document[key] != value for key, value in _subject(contracts, scope).items()):
            return None
        block, ledger = Block(*document["block"]), document["ledger"]
        history = History(
            block,
            Ledger(
                holders=ledger["holders"],
                members={int(key): Member(*value) for key, value in ledger["members"].items()},
                caps=tuple(ledger["caps"]),
                balance=Counter({int(key): value for key, value in ledger["balance"].items()}),
                unspent=Counter({int(key): value for key, value in ledger["unspent"].items()}),
                wallets=Counter(ledger["wallets"]),
                totals=Counter(ledger["totals"]),
            ),
            {int(start): Trace(**trace) for start, trace in document["intervals"].items()},
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            path, "is not an audit's checkpoint. Move it away, and the audit starts afresh"
        ) from None
    if not contracts.node.holds(block):
        log.warning(
            "Block %d, where the last audit ended, has left the chain. The audit starts afresh", block.number
        )
        return None
    return history


def _subject(contracts: Contracts, scope: list[str]) -> dict[str, object]:
    return {"chain_id": contracts.node.chain_id, "contract": contracts.settlement.address, "scope": scope}
