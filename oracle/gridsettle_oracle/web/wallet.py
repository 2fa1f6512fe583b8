"""What the wallet's scripts need to know of the contracts, taken from their ABI."""

from eth_utils.abi import collapse_if_tuple
from eth_utils.crypto import keccak

from gridsettle_oracle.bids.orders import STANDING
from gridsettle_oracle.chain.artifacts import ISSUER_ACCOUNT, artifact
from gridsettle_oracle.chain.node import to_hex
from gridsettle_oracle.service.views import Views

_FUNCTIONS = {
    "Settlement": ("token", "registry", "scheduleRules", "accounts", "withdrawable", "deposit", "withdraw"),
    "NRGcoin": ("balanceOf", "allowance", "approve", "transfer"),
    "Registry": ("idOf", "accountHolder"),
}


def context(views: Views) -> dict[str, object]:
    constants = {"selectors": _selectors(), "standing": STANDING, "issuer_account": ISSUER_ACCOUNT}
    return {"settings": views.config().model_dump(mode="json") | constants}


def _selectors() -> dict[str, str]:
    return {
        item["name"]: to_hex(
            keccak(text=f"{item['name']}({','.join(map(collapse_if_tuple, item['inputs']))})")[:4]
        )
        for contract, names in _FUNCTIONS.items()
        for item in artifact(contract).abi
        if item["type"] == "function" and item["name"] in names
    }
