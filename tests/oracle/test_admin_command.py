"""Every change that the admin or the issuer makes shows on the chain, and leaves the audit clean."""

import pytest

from gridsettle_oracle.chain.artifacts import ISSUER_ACCOUNT, NO_CONNECTION_LIMIT, NO_CREDIT_LIMIT
from gridsettle_oracle.chain.keys import PASSWORD_VARIABLE
from support.communities import write_community
from support.settled import NRG, contracts_of, gridsettle, refusal
from support.wallets import PASSWORD, fields, keystore

READINGS = {"sun": [1000], "shop": [-1000], "flat": [-500]}
TWICE = {name: series * 2 for name, series in READINGS.items()}


class Community:
    """Ids follow the names' order. The flat has a credit limit and so no deposit, and runs into debt."""

    def __init__(self, folder, url):
        self.folder, self.url = folder, url
        self.settle(READINGS)
        self.contracts = contracts_of(folder / "run", url)
        self.ids = {name: int(fields(self.balance(name))["holder"].split()[1]) for name in READINGS}

    def settle(self, readings, *flags, **options):
        scenario = write_community(self.folder / "scenario", readings, credit_limit={"flat": "0.05"})
        return gridsettle("run", scenario, "--out", self.folder / "run", "--rpc", self.url, *flags, **options)

    def admin(self, *words):
        said = gridsettle("admin", *words, "--deployment", self.folder / "run").out
        gridsettle("audit", self.folder / "run", "--fresh")
        return said

    def refused(self, *words):
        head = self.contracts.node.head()
        cause = refusal("admin", *words, "--deployment", self.folder / "run")
        assert self.contracts.node.head() == head
        return cause

    def wallet(self, *words):
        return gridsettle("wallet", *words, "--deployment", self.folder / "run").out

    def balance(self, name):
        return self.wallet("balance", "--account", name)

    def member(self, name):
        return self.contracts.members([self.ids[name]])[0]


@pytest.fixture
def community(devnet, tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    return Community(tmp_path, devnet.url)


def test_a_member_joins_is_suspended_and_leaves(community, tmp_path):
    address, admin = keystore(tmp_path / "new.json").address, community.admin
    community.ids["new"] = 4
    assert "is member 4" in admin("add", address, "--connection-kw", "11.04", "--credit-limit", "20.5")
    assert community.member("new") == (address, 11_040, "active", 205 * 10**17)
    assert "address of another member" in community.refused("add", address)

    admin("set-limits", "4", "--credit-limit", "none")
    assert community.member("new") == (address, 11_040, "active", NO_CREDIT_LIMIT)
    admin("set-limits", address, "--connection-kw", "none", "--credit-limit", "0")
    assert community.member("new") == (address, NO_CONNECTION_LIMIT, "active", 0)
    assert "give --connection-kw" in community.refused("set-limits", "4")
    assert "must be above 0" in community.refused("set-limits", "4", "--connection-kw", "0")

    assert "it is active" in community.refused("resume", "shop")
    for action, status in (("suspend", "suspended"), ("resume", "active")):
        admin(action, "shop")
        assert community.member("shop").status == status
    assert "Confirm it with --yes" in community.refused("remove", "shop")
    admin("remove", "shop", "--yes")
    assert community.member("shop").status == "removed"
    assert "it is removed" in community.refused("resume", "shop")
    assert "is not a member" in community.refused("suspend", "dso")

    community.wallet("withdraw", "all", "--account", "shop")
    assert fields(community.balance("shop"))["account"] == "0 NRG"


def test_a_lost_address_is_replaced_and_the_account_and_rewards_follow(community, tmp_path):
    lost, found = community.member("sun").wallet, keystore(tmp_path / "found.json")
    rewarded, account = community.contracts.balances([lost])[0], fields(community.balance("sun"))["account"]
    community.admin("set-address", "sun", found.address)
    assert fields(community.wallet("balance", "--key", tmp_path / "found.json"))["account"] == account
    assert "give it with --key" in refusal(
        "wallet", "withdraw", "1", "--account", "sun", "--deployment", tmp_path / "run"
    )
    community.wallet("withdraw", "1", "--key", tmp_path / "found.json")

    community.settle(TWICE)
    assert rewarded > 0
    assert community.contracts.balances([lost, found.address]) == [rewarded, NRG + rewarded]


def test_issuing_redeeming_and_covering_debt(community):
    contracts, admin, flat = community.contracts, community.admin, community.ids["flat"]
    supply = contracts.token.view("totalSupply")
    admin("issue", "shop", "50.000000000000000001")
    admin("issue", "issuer", "7", "--deposit")
    assert contracts.token.view("totalSupply") == supply + 57 * NRG + 1
    assert contracts.accounts([ISSUER_ACCOUNT])[0].balance == 100_007 * NRG

    assert "the wallet holds only 0 NRG" in community.refused("redeem", "20")
    community.wallet("transfer", "issuer", "20", "--account", "shop")
    admin("redeem", "20")
    admin("fund-rewards", "2.5")
    state = fields(admin("show"))
    # Two members' deposits of 1,000 and three roles' of 100,000 came before.
    assert state["issued"] == "302057.000000000000000001 NRG"
    assert (state["redeemed"], state["rewards funded"]) == ("20 NRG", "2.5 NRG")
    assert state["redeemable"] == "302039.500000000000000001 NRG"

    debt = -contracts.accounts([flat])[0].balance
    assert "cannot buy locally" in community.balance("flat")
    assert "owes 0." in community.refused("cover-debt", "flat", "1")
    admin("cover-debt", "flat", "0.1")
    assert contracts.accounts([flat])[0].balance == NRG // 10 - debt
    assert "cannot buy locally" not in community.balance("flat")


def test_caps_and_the_pause(community):
    community.admin("set-caps", "--max-q", "0.2", "--max-redispatch", "0.75")
    community.admin("set-caps", "--max-q", "0.15")
    assert community.contracts.caps() == (150_000, 750_000)

    community.admin("pause")
    assert fields(community.admin("show"))["settlement"] == "paused"
    assert "has paused" in community.refused("pause")
    assert "paused" in community.settle(TWICE, code=2).err
    community.wallet("withdraw", "1", "--account", "shop")
    community.admin("unpause")
    assert "2 settled intervals" in community.settle(TWICE).out


def test_roles_are_rotated_and_a_new_admin_must_accept(community, tmp_path):
    contracts, admin, keys = community.contracts, community.admin, ("--keys", tmp_path / "keys")
    roles = ("oracle", "dso", "supplier", "issuer", "admin")
    new = {role: keystore(tmp_path / "keys" / f"{role}.json").address for role in roles}
    former_admin = contracts.holders()["admin"]
    assert "no admin is proposed" in community.refused("accept-admin", *keys)
    assert "none of the roles" in community.refused("set-role", "king", new["dso"])
    for role in roles:
        admin("set-role", role, new[role])
    assert contracts.holders() == new | {"admin": former_admin}
    assert fields(admin("show"))["proposed admin"] == new["admin"]
    for role in ("admin", "dso"):
        assert "may hold no other role" in community.refused("set-role", role, new["oracle"])

    assert "does not hold the admin role" in community.refused("accept-admin")
    admin("accept-admin", *keys)
    assert contracts.holders() == new
    assert "does not hold the admin role" in community.refused("pause")
    assert "does not hold the issuer role" in community.refused("issue", "shop", "1")
    admin("issue", "shop", "1", *keys)
    community.wallet("withdraw", "5", "--key", tmp_path / "keys" / "supplier.json")
    assert contracts.balances([community.member("shop").wallet, new["supplier"]]) == [NRG, 5 * NRG]

    assert "2 settled intervals" in community.settle(TWICE, *keys).out
