"""Ether for gas on a development chain, whichever accounts its node was started with."""

import time

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.node import Node, raising

_SPARE_WEI = 10**19
_WAIT_S = 120.0


def top_up(node: Node, address: str, needed_wei: int) -> None:
    """Have one of the node's own accounts pay in, if `address` holds less than it needs."""
    if _balance(node, address) >= needed_wei:
        return
    (accounts,) = node.batch([("eth_accounts", ())])
    if not isinstance(accounts, list) or not accounts:
        return
    balances = node.batch([("eth_getBalance", (account, "latest")) for account in accounts])
    # Of equals take the last, which holds no role whose nonce this could take.
    most, _, donor = max((int(raising(got), 16), i, accounts[i]) for i, got in enumerate(balances))
    gift = min(needed_wei + _SPARE_WEI, most // 2)
    if gift < needed_wei:
        return
    node.call("eth_sendTransaction", {"from": donor, "to": address, "value": hex(gift)})
    deadline = time.monotonic() + _WAIT_S
    while _balance(node, address) < needed_wei:
        if time.monotonic() > deadline:
            raise GridsettleError(f"the node at {node.name} is not mining")
        time.sleep(0.02)


def _balance(node: Node, address: str) -> int:
    return int(node.call("eth_getBalance", address, "latest"), 16)
