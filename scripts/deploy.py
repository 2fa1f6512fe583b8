"""Deploy the contracts with Brownie: `scripts/brownie run deploy --network anvil`."""

import sys
from typing import Any

import brownie

CAP = 10**6  # 1 per kWh, for q and for redispatch, as `gridsettle deploy` sets them


def main() -> Any:
    """On a development chain, with the same well-known account for each role as `gridsettle run`."""
    if not brownie.rpc.is_active():
        sys.exit(
            "This is not a development network. Call deploy() from the console with accounts of your own."
        )
    admin, oracle, dso, issuer, supplier = brownie.accounts[:5]
    return deploy(admin, oracle=oracle, dso=dso, supplier=supplier, issuer=issuer)


def deploy(admin: Any, *, oracle: Any, dso: Any, supplier: Any, issuer: Any) -> Any:
    """One transaction from `admin`: the settlement creates the other contracts."""
    holders = [admin, oracle, dso, supplier, issuer]
    settlement = brownie.Settlement.deploy(holders, (CAP, CAP), {"from": admin})
    print(f"contract {settlement.address}")
    print(f"token    {settlement.token()}")
    print(f"registry {settlement.registry()}")
    return settlement
