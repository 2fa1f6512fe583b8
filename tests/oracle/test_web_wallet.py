"""The wallet page in Chromium, with an injected wallet and a real oracle on the wall clock."""

import json
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from gridsettle_oracle.bids.orders import STANDING
from gridsettle_oracle.chain.keys import Key
from support.browser import InjectedWallet, chromium, visit
from support.live import EXAMPLES, Served, offer
from support.settled import NRG, contracts_of, gridsettle

SIGN, SEND = "eth_signTypedData_v4", "eth_sendTransaction"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    with Served(
        tmp_path_factory.mktemp("wallet") / "oracle", "--scenario", EXAMPLES / "three-homes"
    ) as served:
        yield served


@pytest.fixture(scope="module")
def contracts(served):
    return contracts_of(served.folder, served.get("/v1/config")["rpc_url"])


@pytest.fixture
def opened(browser, served, contracts):
    """Opens the page with the wallet of a key, and connects it."""
    with ExitStack() as stack:

        def open_with(key, **state):
            wallet = InjectedWallet(contracts.node, key)
            vars(wallet).update(state)
            page = stack.enter_context(visit(browser, served.url, wallet))
            connect(page)
            return page, wallet

        yield open_with


def connect(page):
    page.goto("/wallet")
    page.get_by_role("button", name="Connect a wallet").click()


def press(page, part, button, outcome):
    page.locator(part).get_by_role("button", name=button, exact=True).click()
    expect(page.locator(part).get_by_role("status")).to_contain_text(outcome)
    expect(page.locator(part)).not_to_have_attribute("aria-busy", "true")


def fill_offer(page, legend, power, price):
    fields = page.get_by_role("group", name=legend)
    fields.get_by_label("Up to, kW").fill(power)
    fields.get_by_label("EUR/kWh").fill(price)


def pay(page, form, button, amount, outcome):
    page.locator(form).get_by_label("NRG").fill(amount)
    press(page, form, button, outcome)


def save_receipt(page, part, path):
    with page.expect_download() as download:
        page.locator(part).get_by_role("link", name="Save the receipt").first.click()
    download.value.save_as(path)
    return json.loads(path.read_text())["order"]["message"]


def admin(served, *words):
    gridsettle("admin", *words, "--deployment", served.folder)


def test_a_bid_is_signed_kept_and_cancelled(opened, served, tmp_path):
    page, wallet = opened(served.key_of(1))
    start = served.get("/v1/market")["next_start"] + 7200
    fill_offer(page, "Sell from h1_pv", "4.001", "0,07")
    fill_offer(page, "Buy for h1_load", "1", "0.299999")
    page.locator("#bid").get_by_role("combobox", name="From").select_option(str(start))
    page.locator("#bid").get_by_role("combobox", name="For").select_option(label="1 hour")
    press(page, "#bid", "Sign the bid", "Your bid is in")

    connect(page)  # the bid is sealed, so only the browser's own copy of the receipt can show it now
    expect(page.locator("#orders")).to_contain_text("Sell up to 4.001 kW from h1_pv, at 0.07 per kWh or more")
    bid = save_receipt(page, "#orders", tmp_path / "bid.json")
    assert (bid["member"], bid["start"], bid["end"]) == (1, start, start + 3600)
    assert sorted(bid["offers"], key=lambda each: each["asset"]) == [
        {"asset": "h1_load", "minW": -1000, "maxW": 0, "a": "0", "b": 299_999, "spread": 0},
        {"asset": "h1_pv", "minW": 0, "maxW": 4001, "a": "0", "b": 70_000, "spread": 0},
    ]

    press(page, "#orders", "Cancel all my bids", "Your bids are cancelled")
    assert save_receipt(page, "#orders .outcome", tmp_path / "cancellation.json")["end"] == STANDING
    orders = served.get("/v1/members/1/bids")["orders"]
    assert [(each["kind"], each["state"]) for each in orders] == [
        ("cancellation", "open"),
        ("bid", "replaced"),
    ]
    assert wallet.asked == [SIGN, SIGN]
    gridsettle(
        "audit",
        served.folder,
        "--receipt",
        tmp_path / "bid.json",
        "--receipt",
        tmp_path / "cancellation.json",
    )


def test_a_bid_from_elsewhere_is_sealed_until_its_owner_signs_in(opened, served):
    served.place(3, offer("h3_load", -1500, 0, 210_000), start=served.get("/v1/market")["next_start"] + 7200)
    page, _ = opened(served.key_of(3))
    expect(page.locator("#orders")).to_contain_text("Sealed")
    page.get_by_role("button", name="Sign in to see sealed bids").click()
    expect(page.locator("#orders")).to_contain_text("Buy up to 1.5 kW for h3_load, at 0.21 per kWh or less")


def test_money_moves_to_the_last_digit(opened, served, contracts):
    page, wallet = opened(served.key_of(2))
    friend = served.key_of(3).address
    expect(page.locator("#account")).to_have_text("1000.00")
    pay(page, "#withdraw", "Withdraw", "100.000000000000000003", "Withdrew 100.000000000000000003 NRG")
    pay(page, "#deposit", "Deposit", "40.100000000000000001", "Deposited 40.100000000000000001 NRG")
    page.get_by_label("To another wallet").fill(friend)
    asked = []
    page.once("dialog", lambda dialog: (asked.append(dialog.message), dialog.accept()))
    pay(page, "#transfer", "Send", "9.9", "Sent 9.9 NRG")

    assert "It is the wallet of member 3, h3." in asked[0]
    assert contracts.accounts([2])[0].balance == 9401 * 10**17 - 2
    assert contracts.balances([wallet.key.address, friend]) == [50 * NRG + 2, 99 * 10**17]
    assert contracts.token.view("allowance", wallet.key.address, contracts.settlement.address) == 0
    expect(page.locator("#balance")).to_have_text("50.000000000000000002")
    page.get_by_role("button", name="All that I can withdraw").click()
    expect(page.locator("#withdraw input")).to_have_value("940.099999999999999998")
    gridsettle("audit", served.folder)


def test_bad_input_never_reaches_the_wallet(opened, served, contracts):
    page, wallet = opened(served.key_of(1))
    for amount, cause in (
        ("1,500", "Do you mean 1500 or 1.500?"),
        ("1e3", "Enter a number"),
        ("0." + "0" * 18 + "1", "at most 18 decimals"),
        ("-1", "above 0"),
        ("1000.01", "at most 1000 NRG"),
    ):
        pay(page, "#withdraw", "Withdraw", amount, cause)
    pay(page, "#deposit", "Deposit", "1", "Your wallet holds only 0 NRG")
    for address, cause in (("0x123", "Enter an address"), (contracts.token.address, "would be lost")):
        page.get_by_label("To another wallet").fill(address)
        pay(page, "#transfer", "Send", "1", cause)
    press(page, "#bid", "Sign the bid", "Fill in a power and a price")
    fill_offer(page, "Sell from h1_pv", "2", "")
    press(page, "#bid", "Sign the bid", "Enter a number")
    expect(page.get_by_role("group", name="h1_pv").get_by_label("EUR/kWh")).to_be_focused()
    assert wallet.asked == []


def test_no_wallet(browser, served):
    with visit(browser, served.url) as page:
        page.goto("/wallet")
        press(page, "#welcome", "Connect a wallet", "This browser has no wallet")


def test_a_wallet_that_announces_itself_gets_its_own_button(browser, served, contracts):
    with visit(browser, served.url, InjectedWallet(contracts.node, served.key_of(2))) as page:
        page.goto("/wallet")
        page.evaluate("""() => {
            const detail = { info: { uuid: "1", name: "<Purse>" }, provider: window.ethereum };
            delete window.ethereum;
            dispatchEvent(new CustomEvent("eip6963:announceProvider", { detail }));
        }""")
        page.get_by_role("button", name="Connect <Purse>").click()
        expect(page.locator("#name")).to_have_text("h2")


def test_the_wrong_chain_and_a_declined_signature(opened, served):
    page, wallet = opened(served.key_of(2), chain_id=1)
    expect(page.locator("#welcome")).to_contain_text("on chain 1, and this market is on chain 31337")
    page.get_by_role("button", name="Switch to this market's chain").click()
    fill_offer(page, "Buy for h2_load", "1", "0.2")

    wallet.declines = True
    press(page, "#bid", "Sign the bid", "You declined in your wallet")
    pay(page, "#withdraw", "Withdraw", "1", "You declined in your wallet")
    wallet.declines, wallet.chain_id = False, 1  # and it does not tell the page
    pay(page, "#withdraw", "Withdraw", "1", "Your wallet is on chain 1")
    assert wallet.asked == [SIGN, SEND]
    assert served.get("/v1/members/2/bids")["orders"] == []


def test_a_stranger_joins_bids_both_ways_and_is_suspended(opened, served, tmp_path):
    page, wallet = opened(served.key_of(1))
    expect(page.locator("#name")).to_have_text("h1")
    wallet.key = Key(b"\7" * 32)
    page.evaluate("ethereum.emit('accountsChanged')")
    expect(page.locator("#standing")).to_contain_text("This address is not a member")
    expect(page.get_by_role("button", name="Deposit")).to_be_hidden()

    admin(served, "add", wallet.key.address, "--connection-kw", "5")
    connect(page)
    fill_offer(page, "Buy for home", "3", "0.10")
    fill_offer(page, "Sell from home", "6", "0.09")
    press(page, "#bid", "Sign the bid", "cannot be below the price to buy at")
    fill_offer(page, "Sell from home", "6", "0.2")
    press(page, "#bid", "Sign the bid", "6 kW is beyond the connection of 5 kW")
    fill_offer(page, "Sell from home", "5", "0.2")
    press(page, "#bid", "Sign the bid", "until you change it")
    assert save_receipt(page, "#bid", tmp_path / "bid.json")["offers"] == [
        {"asset": "home", "minW": -3000, "maxW": 5000, "a": "0", "b": 150_000, "spread": 50_000}
    ]

    admin(served, "suspend", wallet.key.address)
    connect(page)
    expect(page.locator("#standing")).to_contain_text("Your membership is suspended")
    expect(page.get_by_role("button", name="Sign the bid")).to_be_hidden()


def test_a_new_market_says_that_it_is_about_to_open(served):
    market, text = served.get("/v1/market"), served.http.get("/").text
    assert "are open until" in text
    if market == served.get("/v1/market") | {"now": market["now"]}:  # no gate has closed in between
        assert ("about to open" in text) == (market["current"] is market["upcoming"] is None)
    assert served.http.get("/explorer").status_code == 200
