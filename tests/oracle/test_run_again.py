"""Running again on the same folder: corrections, more intervals, other members, and what no longer fits."""

import shutil
from decimal import Decimal

import pytest

from gridsettle_oracle.chain.keys import Keys
from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.settling.folder import open_contracts, read_deployment
from support.communities import write_community
from support.paths import EXAMPLES
from support.relay import ask, at_transaction, relay
from support.settled import NRG, act, books, contracts_of, gridsettle, refusal, rows, wait_for


@pytest.fixture
def homes(tmp_path):
    return shutil.copytree(EXAMPLES / "three-homes", tmp_path / "homes")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(devnet, out):
    return lambda scenario, code=0: gridsettle("run", scenario, "--out", out, "--rpc", devnet.url, code=code)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def assert_files_are_the_chains(out):
    """The audit's files come from the logs alone, and name members by id."""
    gridsettle("audit", out, "--out", out.parent / "audited")
    with_ids = contracts_ids(out)
    statements = {row["id"]: row for row in rows(out.parent / "audited" / "statements.csv")}
    for row in rows(out / "statements.csv"):
        for line in ("trades", "supplier", "services", "reward"):
            assert row[line] == statements[with_ids[row["member"]]][line]
    ours = [
        (r["time"], with_ids[r["seller"]], with_ids[r["buyer"]], r["kwh"], r["price"])
        for r in rows(out / "trades.csv")
    ]
    assert sorted(ours) == sorted(
        tuple(row.values())[:5] for row in rows(out.parent / "audited" / "trades.csv")
    )


def contracts_ids(out):
    return {name: str(member) for name, member in read_deployment(out / "deployment.json").ids.items()}


def test_an_unchanged_scenario_sends_nothing(run, homes, devnet):
    run(homes)
    head = ask(devnet.url, "eth_blockNumber")
    run(homes)
    assert ask(devnet.url, "eth_blockNumber") == head


def test_a_correction_books_only_the_difference(run, homes, out):
    """h1 fed in 1.25 kWh at 12:30, not 0.5. The area is then in balance, so the rate rises to q."""
    run(homes)
    before, trades = books(out), rows(out / "trades.csv")
    edit(homes / "meters.csv", "12:30,h1,0,0.5", "12:30,h1,0,1.25")
    assert "3 settled intervals, 1 correction" in run(homes).out
    after = books(out)
    growth = (Decimal("1.25") * Decimal("0.1") - Decimal("0.5") * Decimal("0.086881")) * NRG
    assert after["wallets"]["h1"] - before["wallets"]["h1"] == growth
    moved = {name: after["accounts"][name] - held for name, held in before["accounts"].items()}
    surplus = Decimal("0.75") * Decimal("0.05") * NRG
    assert moved == dict.fromkeys(moved, 0) | {"h1": surplus, "supplier": -surplus}
    assert rows(out / "trades.csv") == trades
    assert_files_are_the_chains(out)

    edit(homes / "meters.csv", "12:30,h1,0,1.25", "12:30,h1,0,0.5")
    assert "2 corrections" in run(homes).out
    back = books(out)
    assert back["wallets"] == after["wallets"]
    assert back["accounts"]["h1"] == before["accounts"]["h1"] - growth
    assert back["accounts"]["issuer"] == before["accounts"]["issuer"] + growth


def test_an_estimate_is_flagged_on_chain_and_corrected_when_the_reading_arrives(run, tmp_path, out):
    def estimated():
        with open_contracts(out) as (contracts, _):
            events = contracts.events_of([1_748_772_900], 0, contracts.node.head().number)
            return [event.args["meters"][8::9] for _, event in events if event.name == "ReadingsChunk"]

    run(write_community(tmp_path / "s", {"a": [500, 500, 500], "b": [-400, None, -400]}))
    assert estimated() == [b"\0\1"]
    trades = rows(out / "trades.csv")
    notices = run(write_community(tmp_path / "s", {"a": [500, 500, 500], "b": [-400, -900, -400]})).err
    assert "whose trades stay firm: 1" in notices
    assert estimated() == [b"\0\1", b"\0\0"]
    assert rows(out / "trades.csv") == trades
    assert rows(out / "statements.csv")[1]["supplier"] == "-0.15"  # 0.5 kWh more than it bought, at 0.30
    assert_files_are_the_chains(out)


def test_members_join_and_leave_as_the_period_grows(run, tmp_path, out):
    """The newcomer's name sorts first and its id comes last, and it brings an area of its own."""
    first = {"m": [900, 800], "n": [-500, -300], "o": [-200, -700]}
    run(write_community(tmp_path / "s", first, area=dict.fromkeys(first, "west")))
    later = {
        "a": [None, None, 300, -100],
        "m": [900, 800, 100, 600],
        "n": [-500, -300, -900, -50],
        "o": [-200, -700],
    }
    dates = {"joins": {"a": "2025-06-01 10:30"}, "leaves": {"o": "2025-06-01 10:30"}}
    scenario = write_community(
        tmp_path / "s", later, area=dict.fromkeys(first, "west") | {"a": "east"}, **dates
    )
    assert "4 members, 4 settled intervals, up to" in run(scenario).out
    assert contracts_ids(out) == {"m": "1", "n": "2", "o": "3", "a": "4"}
    gridsettle("clear", scenario, "--out", tmp_path / "clear")
    for name in ("trades.csv", "statements.csv", "intervals.csv", "dispatch.csv", "areas.csv"):
        assert rows(out / name) == rows(tmp_path / "clear" / name)
    assert_files_are_the_chains(out)
    run(scenario)
    assert rows(out / "trades.csv") == rows(tmp_path / "clear" / "trades.csv")


def test_a_new_forecast_leaves_committed_schedules_firm(run, homes, out):
    run(homes)
    written = {name: rows(out / name) for name in ("trades.csv", "statements.csv", "dispatch.csv")}
    edit(homes / "forecast.csv", "12:15,12,2,3,4", "12:15,3,2,3,4")
    assert "whose trades stay firm: 1" in run(homes).err
    assert {name: rows(out / name) for name in written} == written


def test_a_second_run_with_reserve_writes_the_same_files(run, out):
    run(EXAMPLES / "reserve")
    written = {path: path.read_bytes() for path in out.glob("*.csv")}
    assert "correct" not in run(EXAMPLES / "reserve").err
    assert [path.name for path, content in written.items() if path.read_bytes() != content] == []


def test_tighter_grid_limits_show_the_committed_dispatch_as_infeasible(run, tmp_path, out):
    scenario = shutil.copytree(EXAMPLES / "distance", tmp_path / "s")
    run(scenario)
    dispatch, before = rows(out / "dispatch.csv"), rows(out / "intervals.csv")
    edit(scenario / "scenario.toml", "[grid]\n", "[grid]\nmax_loading_percent = 80\n")
    assert "the committed dispatch is kept" in run(scenario).err
    assert rows(out / "dispatch.csv") == dispatch
    feasible = [str(float(row["max_loading_percent"]) <= 80).lower() for row in before]
    assert [row["feasible"] for row in rows(out / "intervals.csv")] == feasible
    assert "false" in feasible


def test_changed_limits_reach_the_registry(run, tmp_path, out, devnet):
    readings = {"a": [500], "b": [-500]}
    run(write_community(tmp_path / "s", readings, connection_kw={"a": "11.04"}))
    assert contracts_of(out, devnet.url).members([1])[0].connection_w == 11_040
    run(write_community(tmp_path / "s", readings, connection_kw={"a": "17"}, credit_limit={"a": "25"}))
    member = contracts_of(out, devnet.url).members([1])[0]
    assert (member.connection_w, member.credit_limit) == (17_000, 25 * NRG)


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        (
            [("scenario.toml", "import = 0.30", "import = 0.35")],
            "with the import price 0.3, which is now 0.35",
        ),
        ([("scenario.toml", "q = 0.10", "q = 0.2")], "with the reward's q 0.1, which is now 0.2"),
        ([("scenario.toml", '"p2p"', '"feed_in"')], "with the market design p2p, which is now feed_in"),
        (
            [("scenario.toml", "Europe/Berlin", "UTC")],
            "2025-06-01T10:00:00Z is settled and is not one of its",
        ),
        (
            [(name, "h3", "h4") for name in ("members.csv", "assets.csv", "forecast.csv", "meters.csv")],
            '"h3" is registered',
        ),
        ([(name, "h1_pv", "h1_roof") for name in ("assets.csv", "forecast.csv")], 'with a bid from "h1_pv"'),
        ([("members.csv", "member\nh1\nh2\nh3", "member,area\nh1,x\nh2,x\nh3,y")], "in other areas"),
        (
            [("members.csv", "member\nh1\nh2\nh3", "member,leaves\nh1,\nh2,\nh3,2025-06-01 12:30")],
            'with member "h3"',
        ),
        (
            [("members.csv", "member\nh1\nh2\nh3", f"member,address\nh1,0x{'12' * 20}\nh2,\nh3,")],
            "on the chain",
        ),
    ],
)
def test_a_scenario_that_no_longer_fits_is_refused(run, homes, out, devnet, edits, cause):
    run(homes)
    head, statements = ask(devnet.url, "eth_blockNumber"), rows(out / "statements.csv")
    for name, old, new in edits:
        edit(homes / name, old, new)
    assert cause in refusal("run", homes, "--out", out)
    assert (ask(devnet.url, "eth_blockNumber"), rows(out / "statements.csv")) == (head, statements)


def test_a_schedule_that_the_admin_outdates_is_planned_again(devnet, tmp_path, out):
    gridsettle("deploy", "--rpc", devnet.url, "--out", out)
    contracts = contracts_of(out, devnet.url)

    def lower_the_cap(forward):
        act(contracts, "admin", "settlement", "setCaps", (40_000, 0))
        return forward()

    scenario = write_community(tmp_path / "s", {"a": [1000], "b": [-1000]})
    with relay(devnet.url, at_transaction(4, lower_the_cap)) as url:
        notices = gridsettle("run", scenario, "--out", out, "--rpc", url).err
    assert "q is 0.1, above the admin's cap of 0.04" in notices
    assert books(out, devnet.url)["wallets"]["a"] == 4 * NRG // 100


def test_a_lost_deployment_whose_nonce_is_used_is_refused(run, homes, devnet, tmp_path):
    snapshot = ask(devnet.url, "evm_snapshot")
    run(homes)
    ask(devnet.url, "evm_revert", snapshot)
    admin = Keys(Node(devnet.url)).address("admin")
    ask(devnet.url, "eth_sendTransaction", {"from": admin, "to": admin})
    wait_for(lambda: Node(devnet.url).nonce(admin))
    assert "can no longer be created there" in run(homes, code=2).err
