"""Running `gridsettle` against a chain, and looking at what the chain then holds."""

import csv
import io
import os
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

from gridsettle_oracle.chain.artifacts import DSO_ACCOUNT, ISSUER_ACCOUNT, SUPPLIER_ACCOUNT, TRANSIT_ACCOUNT
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import Keys
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.chain.sender import Sender
from gridsettle_oracle.cli import main
from gridsettle_oracle.settling.folder import open_contracts, read_deployment

NRG = 10**18
_OTHERS = {
    "supplier": SUPPLIER_ACCOUNT,
    "dso": DSO_ACCOUNT,
    "issuer": ISSUER_ACCOUNT,
    "transit": TRANSIT_ACCOUNT,
}


@dataclass(frozen=True)
class Outcome:
    code: int
    out: str
    err: str


def gridsettle(*words, code=0):
    """The command, in this process."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        outcome = Outcome(main([str(word) for word in words]), out.getvalue(), err.getvalue())
    assert outcome.code == code, outcome.out + outcome.err
    return outcome


def refusal(*words):
    return gridsettle(*words, code=2).err.splitlines()[-1]


def start(*words, **options):
    """The command, as a process of its own."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    options = {
        "stdout": subprocess.PIPE,
        "stderr": subprocess.STDOUT,
        "text": True,
        "env": environment,
    } | options
    return subprocess.Popen([sys.executable, "-m", "gridsettle_oracle", *map(str, words)], **options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contracts_of(folder, url):
    return Contracts(Node(url), read_deployment(folder / "deployment.json").contract)


def act(contracts, role, contract, function, *args):
    """One transaction from a role's well-known key."""
    sender = Sender(contracts.node, Keys(contracts.node).key(role))
    return sender.send(getattr(contracts, contract).call(function, function, *args))


def books(folder, url=None):
    """Every account and wallet by name, and the supply, in 1e-18 NRG."""
    with open_contracts(folder, url) as (contracts, journal):
        members = journal.members()
        ids = {name: member.id for name, member in members.items()} | _OTHERS
        accounts = contracts.accounts(list(ids.values()))
        wallets = contracts.balances([member.address for member in members.values()])
        return {
            "accounts": {name: account.balance for name, account in zip(ids, accounts, strict=True)},
            "wallets": dict(zip(members, wallets, strict=True)),
            "supply": contracts.token.view("totalSupply"),
        }
