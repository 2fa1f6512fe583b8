"""The contracts' refusals, in words."""

from gridsettle.errors import GridsettleError
from gridsettle.units import decimal_text, time_text
from gridsettle_oracle.chain.artifacts import revert_text
from gridsettle_oracle.chain.node import RpcError

_MEANINGS = {
    "Unauthorized": "the key does not hold the {needed} role",
    "EnforcedPause": "the admin has paused settlement",
    "ExpectedPause": "settlement is not paused",
    "NotSignedByDso": "the signature is not that of the DSO that the contract names",
    "WrongStage": 'the interval is at the stage "{stage}"',
    "WrongRevision": "the next revision of the readings is number {expected}",
    "WrongSchedule": "the chain holds another schedule for the interval",
    "Expired": "the schedule's deadline has passed",
    "SupplyTooLarge": "that would be more NRG than the accounts can hold",
    "Overlaps": "another interval already covers {slotStart}",
    "OverCreditLimit": "member {member} is past its credit limit and may not buy locally",
    "QAboveCap": "q is {q}, above the admin's cap of {cap}",
    "PriceOutsideBand": "a trade's price of {price} lies outside the tariff's band",
    "BadRedispatchPrice": "a redispatch price of {price} is not positive, or above the admin's cap",
    "BeyondConnection": "member {member} is scheduled beyond its connection",
    "ReserveBeyondConnection": "the reserve of member {member} goes beyond its connection",
    "BuysAndSells": "member {member} both buys and sells",
    "BadReading": "member {member} is rewarded for more than it fed in",
    "NotEmpty": "only a schedule with no trades can replace an unfinished one",
    "UnknownMember": "there is no member {id}",
    "InactiveMember": "member {member} is unknown, suspended or removed",
    "WalletInUse": "{wallet} is the address of another member",
    "WrongFirstId": "members have been added in the meantime, and the next id is {expected}",
    "BadStatus": "a member cannot go from {from} to {to}",
    "BadAddress": "{given} cannot be used as an address here",
    "ZeroConnection": "a connection must be above 0",
    "OracleHoldsAnotherRole": "the oracle's address may hold no other role",
    "NotHolder": "the key does not hold account {id}",
    "BeyondWithdrawable": "at most {withdrawable} NRG can be withdrawn now",
    "BeyondBacking": "only {backing} NRG is backed by money paid in",
    "BeyondDebt": "that is more than account {id} owes",
    "BeyondIssuerAccount": "that is more than the issuer's account holds",
    "UseDeposit": "NRG reaches the settlement contract only as a deposit",
    "ERC20InsufficientBalance": "the wallet holds only {balance} NRG",
    "ERC20InsufficientAllowance": "only {allowance} NRG has been approved",
    "ERC20InvalidReceiver": "{receiver} cannot receive NRG",
}
_DECIMALS = {"q": 6, "cap": 6, "price": 6, "withdrawable": 18, "backing": 18, "balance": 18, "allowance": 18}


class Reverted(GridsettleError):
    """A contract refused a call. `error` is the name of its custom error, if it gave one."""

    def __init__(self, message: str, error: str = "") -> None:
        super().__init__(message)
        self.error = error


def refusal(purpose: str, error: RpcError) -> GridsettleError:
    if not error.data and "revert" not in error.cause.lower():
        return GridsettleError(f"cannot {purpose}: the node says: {error.cause}")
    text = revert_text(error.data)
    name, bracket, listed = text.removesuffix(")").partition("(")
    if name not in _MEANINGS:
        return Reverted(f"cannot {purpose}: the contract refuses it: {text}", name if bracket else "")
    pairs = (field.split("=") for field in listed.split(", ") if field)
    meaning = _MEANINGS[name].format_map({field: _spelt(field, value) for field, value in pairs})
    return Reverted(f"cannot {purpose}: {meaning} ({name})", name)


def _spelt(field: str, value: str) -> str:
    if field in _DECIMALS:
        return decimal_text(int(value), _DECIMALS[field])
    return time_text(int(value)) if field == "slotStart" else value
