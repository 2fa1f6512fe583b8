"""The contracts' state at one block, as text."""

from eth_utils.address import to_checksum_address

from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.wallet.amounts import NRG, PRICE
from gridsettle_oracle.wallet.market import ROLE_ACCOUNTS, Market
from gridsettle_oracle.wallet.overview import aligned, limit_texts

Rows = list[tuple[str, ...]]


def state_text(market: Market) -> str:
    contracts = market.contracts
    block = contracts.node.head().number
    parts = (
        _terms(contracts, block),
        _roles(contracts, block),
        _supply(contracts, block),
        _members(market, block),
    )
    return "\n\n".join(map(aligned, parts))


def _terms(contracts: Contracts, block: int) -> Rows:
    caps = contracts.caps(block)
    return [
        ("contract", f"{contracts.settlement.address} on chain {contracts.node.chain_id}, at block {block}"),
        ("token", contracts.token.address),
        ("settlement", "paused" if contracts.settlement.view("paused", block=block) else "running"),
        ("max q", PRICE.text(caps.q)),
        ("max redispatch", PRICE.text(caps.redispatch_price)),
    ]


def _roles(contracts: Contracts, block: int) -> Rows:
    accounts = contracts.accounts(list(ROLE_ACCOUNTS.values()), block)
    held = {role: NRG.text(account.balance) for role, account in zip(ROLE_ACCOUNTS, accounts, strict=True)}
    rows: Rows = [("role", "address", "account")]
    rows += [(role, address, held.get(role, "")) for role, address in contracts.holders(block).items()]
    if int(proposed := contracts.registry.view("proposedAdmin", block=block), 16):
        rows.append(("proposed admin", to_checksum_address(proposed), ""))
    return rows


def _supply(contracts: Contracts, block: int) -> Rows:
    issued, redeemed, minted, funded = (
        contracts.settlement.view(total, block=block)
        for total in ("issued", "redeemed", "rewardsMinted", "rewardsFunded")
    )
    amounts = {
        "issued": issued,
        "redeemed": redeemed,
        "rewards minted": minted,
        "supply": contracts.token.view("totalSupply", block=block),
        "rewards funded": funded,
        "redeemable": issued + funded - redeemed,
    }
    return [(name, NRG.text(amount)) for name, amount in amounts.items()]


def _members(market: Market, block: int) -> Rows:
    contracts, names = market.contracts, {member: name for name, member in market.ids.items()}
    ids = range(1, contracts.registry.view("memberCount", block=block) + 1)
    rows: Rows = [("id", "name", "address", "status", "power limit", "credit limit", "account")]
    for at, member, account in zip(
        ids, contracts.members(ids, block), contracts.accounts(ids, block), strict=True
    ):
        name = "".join(filter(str.isprintable, names.get(at, "")))
        rows.append(
            (str(at), name, member.wallet, member.status, *limit_texts(member), NRG.text(account.balance))
        )
    return rows
