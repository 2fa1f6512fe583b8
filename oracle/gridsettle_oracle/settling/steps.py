"""The journal's entries that are not intervals: the deployment, members, their limits, and funding.

Each kind tells from the chain alone whether it is done, and is sent in one transaction if it is not.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import rlp  # type: ignore[import-untyped]
from eth_utils.address import to_checksum_address
from eth_utils.crypto import keccak

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.artifacts import ROLES, artifact
from gridsettle_oracle.chain.contracts import Caps, Contracts
from gridsettle_oracle.chain.node import to_bytes, to_hex
from gridsettle_oracle.chain.sender import Call, Sender
from gridsettle_oracle.journal import Enrolled, Entry

DEPLOYMENT = "deployment"

_MEMBERS_A_CALL, _GAS_A_MEMBER = 128, 120_000
_DEPOSITS_A_CALL, _GAS_A_DEPOSIT = 256, 50_000
_GAS_A_CALL = 300_000


def contract_address(deployer: str, nonce: int) -> str:
    return to_checksum_address(keccak(rlp.encode([to_bytes(deployer), nonce]))[-20:])


def deployment(deployer: str, nonce: int, holders: dict[str, str], caps: Caps) -> Entry:
    """It holds the bytecode, so that a later release sends the same contracts again."""
    creation = artifact("Settlement").creation([holders[role] for role in ROLES], caps)
    return _entry(DEPLOYMENT, deployer=deployer, nonce=nonce, creation=to_hex(creation))


def additions(members: Sequence[Enrolled]) -> list[Entry]:
    """For members whose ids follow one another."""
    parts = (members[at : at + _MEMBERS_A_CALL] for at in range(0, len(members), _MEMBERS_A_CALL))
    return [
        _entry("members", first=part[0].id, added=[(m.address, m.connection_w, m.credit_limit) for m in part])
        for part in parts
    ]


def new_limits(member: Enrolled) -> Entry:
    return _entry("limits", id=member.id, connection_w=member.connection_w, credit_limit=member.credit_limit)


def funding(ids: Sequence[int], amount: int) -> list[Entry]:
    """An opening deposit, which no account is given twice."""
    return [
        _entry("funding", ids=ids[at : at + _DEPOSITS_A_CALL], amount=amount)
        for at in range(0, len(ids), _DEPOSITS_A_CALL)
    ]


def deploy_calls(entry: Entry, sender: Sender, nonce: int) -> list[Call]:
    """Signatures are bound to the contract's address, so it must be created with the nonce it first had."""
    step = json.loads(entry.content)
    address = contract_address(step["deployer"], step["nonce"])
    if sender.node.code(address):
        return []
    if sender.address != step["deployer"] or nonce > step["nonce"]:
        raise GridsettleError(
            f"{sender.node.name} has no contract at {address}, where this folder's history is settled, "
            "and it can no longer be created there. Is this the right node?"
        )
    filler = Call(sender.address, b"", "reach the deployment's nonce", 21_000)
    return [filler] * (step["nonce"] - nonce) + [
        Call(None, to_bytes(step["creation"]), "deploy the contracts")
    ]


def _add_members(contracts: Contracts, first: int, added: list[tuple[str, int, int]]) -> list[Call]:
    if contracts.ids_of([wallet for wallet, _, _ in added]) == list(range(first, first + len(added))):
        return []
    gas = _GAS_A_CALL + _GAS_A_MEMBER * len(added)
    return [contracts.registry.call("register the members", "addMembers", first, added, gas=gas)]


def _set_limits(contracts: Contracts, id: int, connection_w: int, credit_limit: int) -> list[Call]:
    (member,) = contracts.members([id])
    if (member.connection_w, member.credit_limit) == (connection_w, credit_limit):
        return []
    purpose = f"change the limits of member {id}"
    return [contracts.registry.call(purpose, "setLimits", id, connection_w, credit_limit, gas=_GAS_A_CALL)]


def _fund(contracts: Contracts, ids: list[int], amount: int) -> list[Call]:
    opening = {"id": ids[0], "payer": contracts.holders()["issuer"].lower(), "amount": amount}
    events = contracts.events_of(ids[:1], contracts.first_block(), contracts.node.head().number)
    if any(event.name == "Deposited" and event.args == opening for _, event in events):
        return []
    gas = _GAS_A_CALL + _GAS_A_DEPOSIT * len(ids)
    return [
        contracts.settlement.call("fund the accounts", "issueDeposits", ids, [amount] * len(ids), gas=gas)
    ]


@dataclass(frozen=True)
class _Kind:
    role: str
    calls: Callable[..., list[Call]]


_KINDS = {
    "members": _Kind("admin", _add_members),
    "limits": _Kind("admin", _set_limits),
    "funding": _Kind("issuer", _fund),
}


def role_for(entry: Entry) -> str:
    return "admin" if entry.kind == DEPLOYMENT else _KINDS[entry.kind].role


def step_calls(entry: Entry, contracts: Contracts) -> list[Call]:
    return _KINDS[entry.kind].calls(contracts, **json.loads(entry.content))


def _entry(kind: str, **content: object) -> Entry:
    return Entry(kind, json.dumps(content).encode())
