"""Moving NRG. Each payment is one transaction, which the node tries out first, so a refusal sends nothing."""

import time
from typing import Annotated

from gridsettle.errors import GridsettleError
from gridsettle_oracle.audit.state import code_mismatches
from gridsettle_oracle.bids.typed import Address, EIP712Domain, Message, integer
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.node import to_bytes
from gridsettle_oracle.chain.sender import Receipt, Sender
from gridsettle_oracle.wallet.amounts import NRG

_PERMIT_S = 3600

_Word = Annotated[int, *integer("uint256")]


class Permit(Message):
    """ERC-2612's. It takes the place of an approval, which would be a transaction of its own."""

    owner: Address
    spender: Address
    value: _Word
    nonce: _Word
    deadline: _Word


def deposit(contracts: Contracts, key: Key, account: int, amount: int) -> Receipt:
    node, token, settlement = contracts.node, contracts.token, contracts.settlement
    purpose = f"deposit {NRG.text(amount)}"
    if wrong_code := code_mismatches(contracts):  # only here: nothing may keep money from coming out
        raise GridsettleError(f"cannot {purpose}: {wrong_code[0]}")
    (held,) = contracts.balances([key.address])
    if held < amount:  # trying the call out would show the node a permit that it could use
        raise GridsettleError(f"cannot {purpose}: the wallet holds only {NRG.text(held)}")
    permit = Permit(
        owner=key.address,
        spender=settlement.address,
        value=amount,
        nonce=token.view("nonces", key.address),
        deadline=max(node.head().timestamp, int(time.time())) + _PERMIT_S,
    )
    domain = EIP712Domain(name="NRGcoin", chain_id=node.chain_id, verifying_contract=token.address)
    signature = to_bytes(domain.sign(permit, key))
    r, s, v = signature[:32], signature[32:64], signature[64]
    call = settlement.call(purpose, "depositWithPermit", account, amount, permit.deadline, v, r, s)
    return Sender(node, key).send(call)


def withdraw(contracts: Contracts, key: Key, account: int, amount: int) -> Receipt:
    call = contracts.settlement.call(f"withdraw {NRG.text(amount)}", "withdraw", account, amount)
    return Sender(contracts.node, key).send(call)


def transfer(contracts: Contracts, key: Key, wallet: str, amount: int) -> Receipt:
    call = contracts.token.call(f"transfer {NRG.text(amount)}", "transfer", wallet, amount)
    return Sender(contracts.node, key).send(call)
