"""A deployment that has been checked against its node, and the accounts in it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from eth_utils.address import to_checksum_address

from gridsettle.errors import GridsettleError, InputError
from gridsettle.files.wording import quoted, suggestion
from gridsettle_oracle import journal
from gridsettle_oracle.chain.artifacts import DSO_ACCOUNT, ISSUER_ACCOUNT, SUPPLIER_ACCOUNT
from gridsettle_oracle.chain.contracts import Contracts, Member
from gridsettle_oracle.chain.keys import (
    ROLE_KEYS,
    Key,
    development_key,
    development_member_key,
    parse_address,
    refuse_well_known,
)
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.settling.folder import DEPLOYMENT_FILE, open_contracts, read_deployment

ROLE_ACCOUNTS = {"supplier": SUPPLIER_ACCOUNT, "dso": DSO_ACCOUNT, "issuer": ISSUER_ACCOUNT}

_ROLE_OF = {account: role for role, account in ROLE_ACCOUNTS.items()}
_PATIENCE_S = 30.0


@dataclass(frozen=True)
class Market:
    """Names lead to ids, and ids to the wallet that the chain has now, never to one that a file remembers."""

    contracts: Contracts
    ids: Mapping[str, int]  # by name

    def account(self, text: str) -> int:
        """The account of a member's name, id or address, or of the supplier, the DSO or the issuer."""
        if text.lower().startswith("0x") and text not in self.ids:
            return self.account_of(parse_address(text, "the address"))
        found = {known[text] for known in (self.ids, ROLE_ACCOUNTS) if text in known}
        if text.isascii() and text.isdecimal() and len(text) < 10 and 0 < int(text) <= self.member_count():
            found.add(int(text))
        if len(found) > 1:
            raise GridsettleError(f"{quoted(text)} could be {self._either(found)}: give the address")
        if not found:
            hint = suggestion(text, [*self.ids, *ROLE_ACCOUNTS])
            raise GridsettleError(f"{quoted(text)} is no member's name, id or address{hint}")
        return found.pop()

    def account_of(self, wallet: str) -> int:
        found = self.accounts_of(wallet)
        if not found:
            raise GridsettleError(f"{wallet} is no member's address. The admin can add it")
        if len(found) > 1:
            raise GridsettleError(f"{wallet} holds the accounts of {self._either(set(found))}: name one")
        return found[0]

    def accounts_of(self, wallet: str) -> list[int]:
        holders = self.contracts.holders()
        roles = [account for role, account in ROLE_ACCOUNTS.items() if holders[role] == wallet]
        return [member for member in self.contracts.ids_of([wallet]) if member] + roles

    def member(self, account: int) -> Member:
        if account in _ROLE_OF:
            raise GridsettleError(f"{self.label(account)} is not a member")
        return self.contracts.members([account])[0]

    def member_count(self) -> int:
        return int(self.contracts.registry.view("memberCount"))

    def holder(self, account: int) -> str:
        return to_checksum_address(self.contracts.registry.view("accountHolder", account))

    def label(self, account: int) -> str:
        if account in _ROLE_OF:
            return f"the {_ROLE_OF[account].replace('dso', 'DSO')}"
        names = [name for name, member in self.ids.items() if member == account]
        return f"member {account}" + (f" ({quoted(names[0])})" if names else "")

    def wallet(self, text: str) -> str:
        """Any address that can hold NRG, or else the wallet of an account."""
        if text.lower().startswith("0x") and text not in self.ids:
            return self.address(text)
        return self.holder(self.account(text))

    def address(self, text: str) -> str:
        """Refuses an address that nobody could spend from, or that everybody could."""
        address, contracts = parse_address(text, "the address"), self.contracts
        rules = contracts.part("ScheduleRules", "scheduleRules")
        if address in (
            each.address for each in (contracts.settlement, contracts.token, contracts.registry, rules)
        ):
            raise GridsettleError(f"{address} is one of the market's contracts, not a wallet")
        if not int(address, 16):
            raise GridsettleError(f"{address} is nobody's address")
        refuse_well_known(contracts.node, address)
        return address

    def development_key(self, account: int) -> Key:
        node = self.contracts.node
        if node.is_development:
            key = (
                development_key(node, ROLE_KEYS[_ROLE_OF[account]])
                if account in _ROLE_OF
                else development_member_key(node, account)
            )
            if key.address == self.holder(account):
                return key
        raise GridsettleError(f"this needs the keystore of {self.label(account)}: give it with --key")

    def _either(self, accounts: set[int]) -> str:
        return " or ".join(map(self.label, sorted(accounts)))


@contextmanager
def open_market(deployment: Path, rpc: str | None) -> Iterator[Market]:
    """From the folder of a run or an oracle, which knows its node, or from a `deployment.json` and `rpc`."""
    with ExitStack() as stack:
        if (deployment / journal.FILE).is_file():
            contracts, records = stack.enter_context(open_contracts(deployment, rpc))
            market = Market(contracts, {name: member.id for name, member in records.members().items()})
        else:
            path = deployment / DEPLOYMENT_FILE if deployment.is_dir() else deployment
            if not path.is_file():
                raise InputError(path, "is missing. Name the market's folder or that file with --deployment")
            if rpc is None:
                raise GridsettleError(f"{path} does not say where its chain is: give the node with --rpc")
            market = _from_file(path, stack.enter_context(Node(rpc, _PATIENCE_S)))
        yield market


def _from_file(path: Path, node: Node) -> Market:
    deployment = read_deployment(path)
    if not all(type(member) is int and 0 < member < SUPPLIER_ACCOUNT for member in deployment.ids.values()):
        raise InputError(path, '"ids" must give a member\'s id for each name')
    if node.chain_id != deployment.chain_id:
        raise InputError(
            path, f"is for chain {deployment.chain_id}, and {node.name} is chain {node.chain_id}"
        )
    contracts = Contracts(node, deployment.contract)
    if contracts.token.address != deployment.token:
        raise InputError(path, f"names the token {deployment.token}, which is not its contract's")
    return Market(contracts, deployment.ids)
