"""The contracts' code and storage against what the logs say that they should be."""

from collections.abc import Iterator, Mapping

from eth_utils.address import to_checksum_address

from gridsettle.units import decimal_text, time_text
from gridsettle_oracle.audit.ledger import Ledger
from gridsettle_oracle.audit.replay import History, Trace
from gridsettle_oracle.chain.artifacts import DSO_ACCOUNT, ISSUER_ACCOUNT, SUPPLIER_ACCOUNT, TRANSIT_ACCOUNT
from gridsettle_oracle.chain.contracts import Contracts, Progress

_OTHER_ACCOUNTS = {
    SUPPLIER_ACCOUNT: "the supplier",
    DSO_ACCOUNT: "the DSO",
    ISSUER_ACCOUNT: "the issuer",
    TRANSIT_ACCOUNT: "money in transit",
}
_TOTALS = ("issued", "redeemed", "rewardsMinted", "rewardsFunded")


def nrg_text(amount: int) -> str:
    return f"{decimal_text(amount, 18)} NRG"


def member_text(member_id: int, ledger: Ledger, names: Mapping[int, str]) -> str:
    known = [f'"{names[member_id]}"'] if member_id in names else []
    if member_id in ledger.members:
        known.append(to_checksum_address(ledger.members[member_id].wallet))
    return f"member {member_id} ({', '.join(known)})" if known else f"member {member_id}"


def code_mismatches(contracts: Contracts) -> list[str]:
    parts = (
        contracts.settlement,
        contracts.token,
        contracts.registry,
        contracts.part("ScheduleRules", "scheduleRules"),
    )
    return [
        f"the code at {part.address} is not this release's {part.artifact.name}"
        for part in parts
        if not part.artifact.matches(contracts.node.code(part.address))
    ]


def state_mismatches(contracts: Contracts, history: History, names: Mapping[int, str]) -> list[str]:
    assert history.block is not None
    ledger, block = history.ledger, history.block.number
    return [
        *_accounts(contracts, ledger, block, names),
        *_wallets(contracts, ledger, block, names),
        *_totals(contracts, ledger, block),
        *_registry(contracts, ledger, block, names),
        *_intervals(contracts, history.traces, block),
    ]


def _differs(what: str, found: int, due: int) -> Iterator[str]:
    if found != due:
        yield f"{what} is {nrg_text(found)} on the chain, and {nrg_text(due)} by its history"


def _accounts(contracts: Contracts, ledger: Ledger, block: int, names: Mapping[int, str]) -> Iterator[str]:
    ids = [*ledger.members, *_OTHER_ACCOUNTS]
    for account, found in zip(ids, contracts.accounts(ids, block), strict=True):
        if found != (ledger.balance[account], ledger.unspent[account]):
            owner = _OTHER_ACCOUNTS.get(account) or member_text(account, ledger, names)
            yield from _differs(f"the account of {owner}", found.balance, ledger.balance[account])
            yield from _differs(f"the unspent deposit of {owner}", found.unspent, ledger.unspent[account])


def _wallets(contracts: Contracts, ledger: Ledger, block: int, names: Mapping[int, str]) -> Iterator[str]:
    settlement = contracts.settlement.address.lower()
    owners = {member.wallet: member_id for member_id, member in ledger.members.items()}
    wallets = list(dict.fromkeys([*owners, *ledger.holders.values(), *ledger.wallets, settlement]))
    for wallet, found in zip(wallets, contracts.balances(wallets, block), strict=True):
        if found != ledger.wallets[wallet]:
            owner = (
                member_text(owners[wallet], ledger, names)
                if wallet in owners
                else to_checksum_address(wallet)
            )
            yield from _differs(f"the wallet of {owner}", found, ledger.wallets[wallet])
        if wallet == settlement and found != (total := ledger.balance.total()):
            yield f"the contract holds {nrg_text(found)}, and the accounts sum to {nrg_text(total)}"


def _totals(contracts: Contracts, ledger: Ledger, block: int) -> Iterator[str]:
    yield from _differs("the supply", contracts.token.view("totalSupply", block=block), ledger.supply)
    for name, due in (
        *((name, ledger.totals[name]) for name in _TOTALS),
        ("totalUnspent", ledger.unspent.total()),
    ):
        yield from _differs(f"`{name}`", contracts.settlement.view(name, block=block), due)


def _registry(contracts: Contracts, ledger: Ledger, block: int, names: Mapping[int, str]) -> Iterator[str]:
    for role, holder in contracts.holders(block).items():
        if holder.lower() != ledger.holders.get(role):
            yield f"the {role} role is held by {holder}, who was never given it"
    if contracts.caps(block) != ledger.caps:
        yield "the caps are not those that the admin last set"
    if (count := contracts.registry.view("memberCount", block=block)) != len(ledger.members):
        yield f"the registry counts {count} members, and {len(ledger.members)} were added"
    for (member_id, due), found in zip(
        ledger.members.items(), contracts.members([*ledger.members], block), strict=True
    ):
        if found._replace(wallet=found.wallet.lower()) != due:
            yield f"the record of {member_text(member_id, ledger, names)} is not what the admin last set"


def _intervals(contracts: Contracts, traces: Mapping[int, Trace], block: int) -> Iterator[str]:
    for (start, trace), found in zip(traces.items(), contracts.progress([*traces], block), strict=True):
        if not _agrees(trace, found):
            yield f"{time_text(start)}: the contract's record of the interval is not what its logs lead to"


def _agrees(trace: Trace, found: Progress) -> bool:
    due = (trace.stage, trace.next_revision, trace.schedule, trace.readings or bytes(32).hex())
    return due == (found.stage, found.next_revision, found.schedule.hex(), found.readings.hex())
