"""The market and the explorer in Chromium, after a replay of three-homes whose names are full of markup."""

import re
import shutil
from decimal import Decimal

import httpx
import pytest
from anyio.from_thread import start_blocking_portal
from fastapi import FastAPI
from playwright.sync_api import expect

from gridsettle_oracle.chain.node import Node
from gridsettle_oracle.service import models
from gridsettle_oracle.web import explorer, mount
from gridsettle_oracle.web.wording import amount, exact
from support.browser import PHONE, InjectedWallet, chromium, overflow_px, visit
from support.live import AT_ONCE, EXAMPLES, Served
from support.settled import gridsettle

NOON = 1_748_772_000
SELLER = "h1<img src=x onerror=alert(1)>" + "W" * 30
MARKET = "</script></title><h1>Three & homes"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    for path in shutil.copytree(EXAMPLES / "three-homes", folder / "scenario").iterdir():
        path.write_text(path.read_text().replace("h1", SELLER).replace("Three homes", MARKET))
    with Served(folder / "oracle", "--scenario", folder / "scenario", "--speed", AT_ONCE) as served:
        yield served.finish()


@pytest.fixture
def page(browser, served):
    with visit(browser, served.url) as page:
        yield page


def tiles(page):
    return dict(zip(*(page.locator(f".tiles {part}").all_inner_texts() for part in ("dt", "b")), strict=True))


def cells(page, heading):
    rows = page.locator("section", has=page.get_by_role("heading", name=heading)).locator("tbody tr")
    return [row.locator("td").all_inner_texts() for row in rows.all()]


def test_the_market_shows_its_latest_interval_in_local_time(page):
    page.goto("/")
    expect(page.locator(".kicker")).to_contain_text("Sunday 1 June 2025 · 12:30–12:45")
    # 0.5 kWh fed in and 1.25 drawn in a quarter of an hour, so the reward is 0.1 exp(−0.75² / 4).
    assert tiles(page) == {
        "Local price, EUR per kWh": "0.300",
        "Balance, kW": "−3.0",
        "Reward, NRG per kWh": "0.087",
    }
    assert page.title() == f"The market now · {MARKET}"
    assert page.locator("h1").all_inner_texts() == ["The supplier is topping us up"]


def test_the_market_refreshes_itself_and_says_when_it_cannot(page, served):
    page.goto("/")
    gridsettle("admin", "pause", "--deployment", served.folder)
    try:
        served.get("/v1/members")  # once a replay is over, only a question makes the oracle look at the chain
        expect(page.get_by_text("The admin has paused settlement")).to_be_visible()
    finally:
        gridsettle("admin", "unpause", "--deployment", served.folder)
    page.context.set_offline(True)
    expect(page.get_by_role("alert")).to_contain_text("these figures are old")
    page.context.set_offline(False)
    expect(page.get_by_role("alert")).to_be_hidden()


def test_the_explorer_leads_from_an_interval_to_a_trade_to_its_transaction(page, served):
    page.goto("/")
    page.get_by_role("link", name="Explorer").click()
    page.get_by_role("link", name="12:00").click()
    expect(page.locator("h1")).to_contain_text("12:00–12:15")
    assert cells(page, "Bills")[0] == [SELLER, "1.500", "1.400", "0.3750", "−0.0300", "0.0000", "0.1397"]
    assert cells(page, "Trades")[0] == ["No. 1", SELLER, "h2", "0.750", "0.250", "0.1875"]

    page.get_by_role("link", name="No. 1").click()
    expect(page.locator(".lead")).to_have_text(f"{SELLER} sold 0.75 kWh to h2 at 0.25 EUR per kWh.")
    assert list(tiles(page).values()) == ["0.1875", "0.15", "0.0375"]  # against 0.05 and 0.30

    page.get_by_role("listitem").filter(has_text="Moved the money").get_by_role("link").click()
    expect(page.locator("h1")).to_have_text("Moved the money")
    hash_, _, block, gas, _ = page.locator(".facts dd").all_inner_texts()
    with Node(served.get("/v1/config")["rpc_url"]) as node:
        mined = node.call("eth_getTransactionReceipt", hash_)
    assert (int(block), int(gas.replace(",", ""))) == (
        int(mined["blockNumber"], 16),
        int(mined["gasUsed"], 16),
    )

    page.get_by_role("link", name="Explorer").click()
    page.get_by_label("Transaction").fill(f" {hash_} ")
    page.get_by_role("button", name="Find").click()
    expect(page.locator("h1")).to_have_text("Moved the money")


def test_every_page_fits_a_phone_and_keeps_names_as_text(browser, served):
    interval = f"/explorer/intervals/{NOON}"
    hash_ = served.get(f"/v1/intervals/{NOON}")["transactions"][0]["hash"]
    explored = (interval, f"{interval}?member=1", f"{interval}/trades/1", f"/explorer/transactions/{hash_}")
    with (
        Node(served.get("/v1/config")["rpc_url"]) as node,
        visit(browser, served.url, InjectedWallet(node, served.key_of(1)), PHONE, is_mobile=True) as page,
    ):
        for path in ("/", "/explorer", *explored, "/wallet"):
            response = page.goto(path)
            assert response.ok
            assert "default-src 'none'" in response.headers["content-security-policy"]
            assert "unsafe" not in response.headers["content-security-policy"]
            if path == "/wallet":
                page.get_by_role("button", name="Connect a wallet").click()
                expect(page.locator("#name")).to_have_text(SELLER)
                expect(page.get_by_role("group", name=f"Sell from {SELLER}_pv")).to_be_visible()
            assert overflow_px(page) == 0, path
            assert (page.locator("h1").count(), page.locator("main img").count()) == (1, 0), path
        assert cells(page, "My statement")[0] == ["All so far", "0.6125", "0.0075", "0.0000", "0.4003"]
        page.get_by_role("link", name="1 Jun, 12:15").click()
        expect(page.locator("h1")).to_contain_text("12:15–12:30")
        assert [row[3:] for row in cells(page, "Bills")] == [["0.0875", "0.0375", "0.00", "0.2172025"]]


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/explorer?day=2025-06-02", 200, "no interval on this day"),
        ("/explorer?day=2025-06-02", 200, "← Sunday 1 June 2025"),
        ("/explorer?day=<b>", 400, "A day is written as"),
        ("/explorer?day=9999-12-31", 400, "A day is written as"),
        ("/explorer/intervals/900", 404, "No schedule is on chain"),
        ("/explorer/intervals/" + "9" * 30, 404, "no such interval"),
        (f"/explorer/intervals/{NOON}?member=9", 404, "Member 9 took no part"),
        (f"/explorer/intervals/{NOON}?part=2", 404, "no page 2"),
        (f"/explorer/intervals/{NOON}/trades/0", 404, "no trade 0"),
        ("/explorer/transactions/0x" + "0" * 64, 404, "No interval was committed or settled"),
        ("/static/routes.py", 404, "no such file"),
    ],
)
def test_a_wrong_address_says_what_is_wrong(served, path, status, words):
    response = served.http.get(path)
    assert (response.status_code, words in response.text) == (status, True)


class Altered:
    """The served oracle's views, with changes to each interval that three-homes does not bring about."""

    def __init__(self, served, **changes):
        self.config = lambda: models.Config(**served.get("/v1/config"))
        self.health = lambda: models.Health(**served.health())
        self.flow = lambda start: None
        self.interval = lambda start: models.IntervalDetail(**served.get(f"/v1/intervals/{start}") | changes)
        self.market = lambda: models.Market(**served.get("/v1/market") | {"current": self.interval(NOON)})
        self.intervals = lambda before, limit: models.Intervals(intervals=[self.interval(NOON)], before=None)

    def text(self, path):
        app = FastAPI()
        mount(app, self)
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://127.0.0.1")
        with start_blocking_portal() as portal:  # Playwright has this thread's event loop
            return " ".join(portal.call(client.get, path).raise_for_status().text.split())


def test_a_long_interval_is_shown_in_parts(served, monkeypatch):
    monkeypatch.setattr(explorer, "ROWS", 2)
    first, second = (Altered(served).text(f"/explorer/intervals/{NOON}?part={part}") for part in (1, 2))
    assert "part=2" in first
    assert [("No. 2" in text, "−0.700" in text) for text in (first, second)] == [(True, False), (False, True)]


def test_rarer_intervals_are_explained(served):
    area = {"name": "north", "produced_kwh": "1", "consumed_kwh": "2", "reward_rate": "0.02"}
    grid = dict.fromkeys(("max_loading_percent", "min_voltage_pu", "max_voltage_pu"))
    grid |= {"feasible": False, "limited_bids": 0, "rounds": 1, "shed_kwh": 1.5, "note": ""}
    for changes, on_market, on_interval in (
        ({"void": True, "price": None}, "The supplier serves everyone", "signed no trades"),
        ({"areas": [area, area | {"name": "south", "reward_rate": "0.07"}]}, "0.020–0.070", "south"),
        ({"grid": grid}, "could not be worked out", "1.50 kWh had to be cut off"),
        ({"revision": 2}, "fed in 5.6 kW and drew 6.0 kW", "corrected 2 times"),
        ({"state": "committed", "lines": []}, "plan to feed in", "once the meters have reported"),
    ):
        views = Altered(served, **changes)
        assert on_market in views.text("/")
        assert on_interval in views.text(f"/explorer/intervals/{NOON}")


def test_the_command_line_statement_is_the_same_from_the_oracle_and_the_chain(served):
    words = ("wallet", "statement", "--account", "h2", "--deployment", served.folder)
    for dates in ((), ("--since", "2025-06-01T10:15", "--before", "2025-06-01T10:30")):
        assert gridsettle(*words, *dates, "--oracle", served.url).out == gridsettle(*words, *dates).out
    assert gridsettle(*words).out.split()[-4:] == ["-0.315", "-0.15", "0", "0"]


def test_a_grid_is_drawn_by_its_loading(browser, tmp_path):
    with (
        Served(tmp_path / "oracle", "--scenario", EXAMPLES / "reserve", "--speed", AT_ONCE) as served,
        visit(browser, served.url, viewport=PHONE) as page,
    ):
        interval = served.finish().get("/v1/market")["current"]
        page.goto("/")
        loading = f"{interval['grid']['max_loading_percent']:.0f}%"
        expect(page.get_by_role("img", name=re.compile("^The grid"))).to_contain_text(loading)
        assert tiles(page)["Grid load"] == loading
        assert overflow_px(page) == 0
        page.goto(f"/explorer/intervals/{interval['start']}")
        assert (
            len(cells(page, "Reserve"))
            == len(served.get(f"/v1/intervals/{interval['start']}")["reserve"])
            > 0
        )


def test_amounts_are_spelt_without_floats():
    assert (
        exact("-12345678901234567890.123456789012345678") == "−12,345,678,901,234,567,890.123456789012345678"
    )
    assert [exact("3", 0), exact("0.3"), exact(Decimal("1E+2"))] == ["3", "0.30", "100.00"]
    assert [amount("1.005", 2), amount("-0.004", 2), amount("2", 1, signed=True)] == ["1.01", "0.00", "+2.0"]
