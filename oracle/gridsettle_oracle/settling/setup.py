"""Before the first interval: the contracts, the members, and on a development chain the money."""

import math
from collections import Counter
from dataclasses import replace

from gridsettle.errors import GridsettleError
from gridsettle.model import Members
from gridsettle.units import MAX_PRICE, NRG_PER_MONEY, NRG_SCALE
from gridsettle_oracle.chain.artifacts import (
    DSO_ACCOUNT,
    ISSUER_ACCOUNT,
    NO_CONNECTION_LIMIT,
    NO_CREDIT_LIMIT,
    ROLES,
    SUPPLIER_ACCOUNT,
)
from gridsettle_oracle.chain.contracts import Caps, Contracts
from gridsettle_oracle.chain.keys import development_member_key, parse_address, refuse_well_known
from gridsettle_oracle.journal import Enrolled
from gridsettle_oracle.settling import steps
from gridsettle_oracle.settling.courier import Courier

NO_CAPS = Caps(MAX_PRICE, MAX_PRICE)
MEMBER_DEPOSIT = 1_000 * NRG_SCALE
ROLE_DEPOSIT = 100_000 * NRG_SCALE


def bind(courier: Courier, contract: str | None = None) -> None:
    """Tie the folder to its contracts: those it has, those at `contract`, or new ones on a development chain.

    New ones have no caps, which would guard nothing where everybody knows the admin's key.
    """
    journal, node = courier.journal, courier.node
    if is_bound(courier):
        known = journal.fact("contract")
        if int(journal.fact("chain_id") or 0) != node.chain_id:
            raise GridsettleError(
                f"{journal.folder} is settled on chain {journal.fact('chain_id')}, "
                f"and {node.name} is chain {node.chain_id}"
            )
        if contract not in (None, known):
            raise GridsettleError(f"{journal.folder} is settled by the contract at {known}, not {contract}")
    elif contract is not None:
        Contracts(node, contract)
        with journal.together():
            journal.set_abandoned(journal.waiting(1))
            _note(courier, contract)
    elif courier.keys.well_known:
        deploy(courier, {role: courier.keys.address(role) for role in ROLES}, NO_CAPS)
    else:
        raise GridsettleError(
            f"{journal.folder} has no contracts: run `gridsettle deploy`, or give --contract"
        )


def is_bound(courier: Courier) -> bool:
    """A deployment that never reached the chain, and that nothing was built on, binds nothing."""
    journal = courier.journal
    contract = journal.fact("contract")
    if contract is None or journal.members() or not journal.waiting(1):
        return contract is not None
    return bool(courier.node.code(contract))


def deploy(courier: Courier, holders: dict[str, str], caps: Caps) -> None:
    node, journal, deployer = courier.node, courier.journal, courier.keys.key("admin").address
    for role, address in holders.items():
        refuse_well_known(node, address)
        if role != "oracle" and address == holders["oracle"]:
            raise GridsettleError(f"the oracle's key stays online, so it may not also be the {role}'s")
    nonce = node.nonce(deployer)
    with journal.together():
        journal.set_abandoned(journal.waiting(1))
        journal.add(steps.deployment(deployer, nonce, holders, caps))
        _note(courier, steps.contract_address(deployer, nonce))


def enrol(courier: Courier, members: Members) -> list[Enrolled]:
    """Register the newcomers, and pass on the limits that have changed since the last time.

    A member whose address the registry already has keeps that id and the limits that the admin gave it.
    """
    journal, contracts = courier.journal, courier.contracts
    known = journal.members()
    wanted = [_as_enrolled(members, index) for index in range(len(members))]
    old = _checked_wallets(contracts, [(known[each.name], each) for each in wanted if each.name in known])
    changed = [now for now in old if replace(known[now.name], address=now.address) != now]
    found, added = _identified(courier, [each for each in wanted if each.name not in known])
    if changed or added:
        require_role(courier, "admin")
    funded = courier.keys.well_known and contracts.holders()["issuer"] == courier.keys.address("issuer")
    entries = [*map(steps.new_limits, changed), *steps.additions(added)]
    if funded and not known:
        entries += steps.funding([SUPPLIER_ACCOUNT, DSO_ACCOUNT, ISSUER_ACCOUNT], ROLE_DEPOSIT)
    if funded:  # a gift would lift a member clear of its credit limit
        entries += steps.funding(
            [each.id for each in added if each.credit_limit == NO_CREDIT_LIMIT], MEMBER_DEPOSIT
        )
    with journal.together():
        for member in (*old, *found, *added):
            journal.set_member(member)
        for entry in entries:
            journal.add(entry)
    courier.sync()
    known = journal.members()
    return [known[name] for name in members.name]


def require_role(courier: Courier, role: str) -> None:
    address, holder = courier.keys.key(role).address, courier.contracts.holders()[role]
    if address != holder:
        raise GridsettleError(f"the contract's {role} is {holder}, but the key at hand is that of {address}")


def _note(courier: Courier, contract: str) -> None:
    courier.journal.set_fact("chain_id", str(courier.node.chain_id))
    courier.journal.set_fact("contract", contract)


def _as_enrolled(members: Members, index: int) -> Enrolled:
    """With no id yet, and perhaps no address."""
    name, address, limit = members.name[index], members.address[index], members.credit_limit[index]
    connection_w = min(round(float(members.connection_kw[index]) * 1000, 6), NO_CONNECTION_LIMIT)
    return Enrolled(
        name=name,
        id=0,
        address=address and parse_address(address, f'the address of member "{name}",'),
        connection_w=max(1, math.ceil(connection_w)),
        credit_limit=NO_CREDIT_LIMIT if limit is None else min(limit * NRG_PER_MONEY, NO_CREDIT_LIMIT),
    )


def _checked_wallets(contracts: Contracts, pairs: list[tuple[Enrolled, Enrolled]]) -> list[Enrolled]:
    """An account never follows an edit of members.csv to another address. Only the admin moves it."""
    checked = []
    for (before, now), held in zip(pairs, contracts.members([before.id for before, _ in pairs]), strict=True):
        if now.address not in ("", held.wallet):
            raise GridsettleError(
                f'member "{now.name}" has the address {now.address} in members.csv and {held.wallet} '
                "on the chain. Correct the file, or have the admin change the address first"
            )
        checked.append(replace(now, id=before.id, address=held.wallet))
    return checked


def _identified(courier: Courier, newcomers: list[Enrolled]) -> tuple[list[Enrolled], list[Enrolled]]:
    """Those that the registry has already, and those to add to it, each with its id and address."""
    contracts, taken = courier.contracts, {each.id: each.name for each in courier.journal.members().values()}
    addresses = [each.address for each in newcomers if each.address]
    ids = dict(zip(addresses, contracts.ids_of(addresses), strict=True))
    next_id = contracts.registry.view("memberCount") + 1
    found: list[Enrolled] = []
    added: list[Enrolled] = []
    for member in newcomers:
        if member_id := ids.get(member.address):
            if member_id in taken:
                raise GridsettleError(
                    f'member "{member.name}" has the address of member "{taken[member_id]}"'
                )
            found.append(replace(member, id=member_id))
            continue
        if not member.address and not courier.keys.well_known:
            raise GridsettleError(f'member "{member.name}" needs an address in members.csv')
        member_id = next_id + len(added)
        address = member.address or development_member_key(courier.node, member_id).address
        refuse_well_known(courier.node, address)
        added.append(replace(member, id=member_id, address=address))
    uses = Counter(each.address for each in added)
    for member, held in zip(added, contracts.ids_of([each.address for each in added]), strict=True):
        if held or uses[member.address] > 1:
            raise GridsettleError(
                f'member "{member.name}" would share {member.address}. Give it its own address'
            )
    return found, added
