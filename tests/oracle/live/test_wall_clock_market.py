"""A market with no scenario intervals at all: members bid, the DSO is handed readings, and the admin acts."""

import math
import re
from decimal import Decimal

import httpx
from eth_utils import keccak

from gridsettle.units import time_text
from gridsettle_oracle.chain.artifacts import NO_CONNECTION_LIMIT
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.live.clock import GATE_S
from support.live import offer
from support.live_market import ANN, BOB, CY, DEADLINE_S, MEMBERS, SETTINGS, STEP, STRANGER, T0
from support.settled import act

T1, T2, T3 = (T0 + n * STEP for n in (1, 2, 3))
METERED = {"ann": 1.2, "bob": -0.6, "cy": -0.2}
SALE = (ANN, BOB, "0.5", "0.175")
ROOF, HOUSE = offer("roof", 0, 4000), offer("house", -2000, -2000)


def decimals(*texts):
    return [Decimal(text) for text in texts]


def test_an_interval_goes_from_signed_bids_to_the_accounts(trading):
    interval = trading.close_gate()
    assert (interval["state"], trading.trades()) == ("committed", [SALE])
    trading.hand_in({T0: METERED})
    trading.advance(T1 - 1)
    assert trading.interval()["state"] == "committed"
    trading.advance(T1)

    # Ann: 0.5 × 0.175 + 0.7 × 0.05. Bob: −0.5 × 0.175 − 0.1 × 0.30. Cy made no bid: −0.2 × 0.30.
    assert trading.gains(ANN, BOB, CY) == decimals("0.1225", "-0.1175", "-0.06")
    rate = Decimal(math.floor(1e5 * math.exp(-((1.2 - 0.8) ** 2) / 4))) / 10**6
    ann = trading.get(f"/v1/members/{trading.key_of(ANN).address.lower()}")
    assert decimals(ann["balance"], ann["account"]) == [Decimal("1.2") * rate, Decimal("1000.1225")]
    totals = {"trades": "0.0875", "supplier": "0.035", "services": "0", "reward": ann["balance"]}
    assert trading.get("/v1/members/1/statement")["totals"] == totals

    now = trading.get("/v1/market")
    assert (now["next_start"], now["next_gate"], now["current"]["start"]) == (T2, T2 - GATE_S, T1)
    assert (now["last_settled"]["balance_kwh"], now["last_settled"]["areas"][0]["reward_rate"]) == (
        "0.4",
        str(rate),
    )
    inputs = trading.http.get(f"/v1/intervals/{T0}/inputs").content
    assert "0x" + keccak(inputs).hex() == interval["inputs_hash"]
    sent = trading.interval()["transactions"]
    assert [each["purpose"] for each in sent] == ["commit", "settle"]
    assert trading.get(f"/v1/transactions/{sent[1]['hash']}") == sent[1]
    metrics = trading.http.get("/metrics").text
    assert "gridsettle_orders_total 2.0" in metrics
    assert 'gridsettle_readings_total{kind="metered"} 1.0' in metrics
    assert "exactly those that the members signed: 4 orders in 2 intervals" in trading.audit()


def test_the_latest_order_holds_in_each_interval_that_it_covers(trading):
    trading.place(BOB, offer("house", -1000, -1000), start=T1, end=T3)
    trading.place(BOB, start=T2, end=T3)
    trading.place(ANN, ROOF)
    states = {m: [o["state"] for o in trading.get(f"/v1/members/{m}/bids")["orders"]] for m in (ANN, BOB)}
    assert states == {ANN: ["open", "replaced"], BOB: ["open", "open", "open"]}
    traded = [trading.close_gate(start)["traded_kwh"] for start in (T0, T1, T2, T3)]
    assert traded == ["0.5", "0.25", "0", "0.5"]

    assert [o["state"] for o in trading.get("/v1/members/2/bids")["orders"]] == ["closed", "closed", "open"]
    page = trading.get("/v1/intervals", limit=3)
    rest = trading.get("/v1/intervals", before=page["before"])
    assert [each["start"] for each in page["intervals"] + rest["intervals"]] == [T3, T2, T1, T0]
    assert rest["before"] is None


def test_a_missing_reading_is_estimated_at_the_deadline_and_corrected_when_it_comes(trading):
    trading.close_gate()
    trading.hand_in({T0 - 2 * 86_400: {"bob": -0.3}, T0 - 86_400: {"bob": -0.5}, T0 - STEP: {"bob": -9}})
    trading.hand_in({T0: {"ann": 1.2}})
    trading.advance(T1 + DEADLINE_S - 1)
    assert trading.interval()["state"] == "committed"
    trading.advance(T1 + DEADLINE_S)
    # Bob's usual at this time of day. Cy has never reported, and gets the others' mean import.
    assert trading.lines("metered_kwh") == ["1.2", "-0.4", "-0.2"]
    assert trading.lines("estimated") == [False, True, True]

    trading.hand_in({T0 - 86_400: {"bob": -0.7}, T0: {"ann": 1.2}})  # would give another estimate
    trading.advance(trading.now + 1)
    assert trading.interval()["revision"] == 0
    trading.hand_in({T0: METERED})
    for _ in range(3):
        trading.advance(trading.now + 1)
    interval = trading.interval()
    assert (interval["revision"], interval["estimated"]) == (1, 0)
    assert [each["purpose"] for each in interval["transactions"]] == ["commit", "settle", "correct"]
    assert trading.gains(ANN, BOB, CY) == decimals("0.1225", "-0.1175", "-0.06")
    assert "1 correction" in trading.audit()


def test_with_no_reading_ever_the_dso_waits_rather_than_sign_zeros(trading):
    trading.close_gate()
    trading.advance(T1 + DEADLINE_S)
    assert trading.interval()["state"] == "committed"
    assert trading.health()["unsettled"] == 5
    trading.hand_in({T2: METERED})
    trading.advance(trading.now + 1)
    assert (trading.lines("metered_kwh"), trading.interval()["estimated"]) == (["1.2", "-0.6", "-0.2"], 3)


def test_a_faulty_file_of_readings_counts_for_nothing_until_it_is_mended(trading):
    trading.close_gate()
    path = trading.hand_in({T0: METERED | {"bobb": -1}})
    trading.advance(T1)
    assert trading.interval()["state"] == "committed"
    health = httpx.get(f"{trading.dso_url}/health", trust_env=False, verify=False, timeout=60)
    assert health.status_code == 503
    assert re.search(r'001.csv, row 5: .*"bobb".*did you mean "bob"', health.json()["problems"][0])
    path.write_text(path.read_text().partition(f"{time_text(T0)},bobb")[0])
    trading.advance(T1 + 1)
    assert trading.interval()["state"] == "settled"


def test_an_empty_cell_is_no_flow_only_for_a_meter_that_never_reported_that_direction(market):
    market.close_gate()
    market.hand_in({T0 - STEP: {"ann": 1.2}})
    rows = "".join(f"{time_text(T0)},{name},0.1,\n" for name in ("ann", "bob", "cy"))
    market.hand_in({}).write_text(f"time,member,import_kwh,export_kwh\n{rows}")
    market.advance(T1 + DEADLINE_S)
    assert market.lines("metered_kwh") == ["1.2", "-0.1", "-0.1"]
    assert market.lines("estimated") == [True, False, False]


def test_a_battery_earns_the_reward_only_on_metered_generation(open_market):
    market = open_market(assets="asset,member,kind\nroof,ann,pv\nstore,ann,battery\n")
    market.place(ANN, offer("roof", 4000, 4000))
    market.close_gate()
    path = market.hand_in({T0: {"ann": 1, "bob": -0.5, "cy": -0.5}})
    market.advance(T1)
    assert market.lines("reward")[0] == "0"
    path.write_text(f"time,member,import_kwh,export_kwh,generation_kwh\n{time_text(T0)},ann,0,1,0.25\n")
    market.advance(T1 + 1)
    assert market.lines("reward")[0] == "0.025"  # the area is in balance, so the rate is q


def test_a_member_that_the_admin_adds_can_bid_at_once(trading):
    member = trading.add_member(STRANGER)
    trading.place(member, offer("flat", -1000, -1000), key=STRANGER)
    trading.close_gate()
    assert trading.trades() == [SALE, (ANN, member, "0.25", "0.175")]
    trading.hand_in({T0: METERED | {"#4": -0.25}})
    trading.advance(T1)
    assert trading.get("/v1/members/4")["account"] == "-0.04375"
    assert "4 members" in trading.audit()


def test_where_places_matter_a_newcomer_takes_part_once_both_copies_list_it(open_market):
    members = "member,area,address\nann,north,\nbob,south,\n"
    market = open_market(members=members)
    member = market.add_member(STRANGER)
    response = market.post(market.order(member, HOUSE, key=STRANGER))
    assert "has no row in members.csv yet" in response.json()["message"]
    assert market.close_gate()["names"] == {"1": "ann", "2": "bob"}

    (market.scenario / "members.csv").write_text(f"{members}abe,south,{STRANGER.address}\n")
    market.place(member, HOUSE, key=STRANGER)
    market.place(ANN, ROOF)
    market.advance(T1 - GATE_S)
    assert "the members are not those of the DSO's members.csv" in market.health()["problems"][0]
    (market.dso_folder / "members.csv").write_text((market.scenario / "members.csv").read_text())
    assert market.close_gate(T1)["names"] == {"1": "ann", "2": "bob", "3": "abe"}
    assert market.trades(T1) == [(ANN, member, "0.5", "0.175")]

    market.hand_in({start: {"ann": 1, "bob": -2, "abe": -3} for start in (T0, T1)})
    market.advance(T2)
    assert (market.lines("metered_kwh"), market.lines("metered_kwh", T1)) == (["1", "-2"], ["1", "-2", "-3"])
    market.audit()


def test_a_broken_edit_of_the_scenario_is_reported_and_the_market_goes_on(trading):
    (trading.scenario / "members.csv").write_text(MEMBERS.replace("bob,10", "bob,ten"))
    assert trading.close_gate()["trade_count"] == 1
    assert "members.csv, row 3" in trading.health()["problems"][0]


def test_caps_connections_credit_and_suspension_come_from_the_chain(trading):
    trading.admin("settlement", "setCaps", (40_000, 0))
    trading.admin("registry", "setLimits", ANN, 1000, 0)
    trading.admin("registry", "setStatus", CY, 2)
    interval = trading.close_gate()
    assert (interval["q"], interval["traded_kwh"], list(interval["names"])) == ("0.04", "0.25", ["1", "2"])

    trading.admin("registry", "setLimits", BOB, NO_CONNECTION_LIMIT, 10**18)
    trading.close_gate(T1)
    trading.hand_in({T0: {"ann": 0, "bob": -4000}})  # 1,200 NRG, against a deposit of 1,000 and a limit of 1
    trading.advance(T1)
    assert trading.get("/v1/members/2")["barred"]
    assert trading.close_gate(T2)["traded_kwh"] == "0"
    act(trading.contracts, "issuer", "settlement", "issueDeposits", [BOB], [200 * 10**18])
    assert trading.close_gate(T3)["traded_kwh"] == "0.25"
    trading.audit()


def test_a_lost_wallets_orders_lapse_and_the_new_one_starts_its_nonces_afresh(trading):
    trading.place(BOB, HOUSE, nonce=2**48 - 1)
    trading.admin("registry", "setWallet", BOB, STRANGER.address)
    assert trading.close_gate()["trade_count"] == 0
    assert trading.post(trading.order(BOB, HOUSE)).json()["code"] == "wrong_signer"
    trading.place(BOB, HOUSE, key=STRANGER, nonce=1)
    assert trading.close_gate(T1)["trade_count"] == 1
    assert "a wallet that the member did not have then, in 2" in trading.audit(receipt=trading.receipts[BOB])


def test_the_rewards_width_is_from_the_forecast_until_there_are_seven_days_of_readings(open_market):
    market = open_market(
        settings=SETTINGS.replace("a = 4.0", "case = 3").replace(
            "[tariff]", "interval_minutes = 60\n[tariff]"
        ),
        assets="asset,member,kind\nroof,ann,pv\nhouse,bob,load\n",
        forecast="time,roof,house\n2020-01-01 12:00,8,2\n",
    )
    hour, week = 3600, 7 * 86_400

    def width(start):
        return market.loop.dso.widths(0, start)[0] / 10**18

    market.close_gate()
    market.hand_in({T0: {"ann": 1, "bob": -9, "cy": 0}, T0 + hour: {"ann": 5, "bob": -1, "cy": -2}})
    market.close_gate(T0 + 2 * hour)
    market.advance(T0 + 2 * hour)
    # a = 100 × peak consumption / peak production
    assert [width(T0 + week + later) for later in (-hour, 0, hour)] == [100 * 2 / 8, 100 * 9 / 5, 100 * 3 / 5]


def test_spot_prices_are_read_as_they_come_and_an_interval_waits_for_its_price(open_market):
    settings = SETTINGS.replace("export = 0.05", 'export = { factor = 1.0 }\nspot = "prices.csv"')
    prices = f"time,price\n{time_text(T0 - STEP)},0.01\n{time_text(T0)},0.07\n"
    market = open_market(settings=settings, prices=prices)
    assert market.close_gate()["export_price"] == "0.07"
    market.hand_in({T0: METERED})
    market.advance(T1)
    assert "there is no price for 1 interval" in market.health()["problems"][0]
    assert market.interval()["state"] == "settled"
    for folder in (market.scenario, market.dso_folder):
        (folder / "prices.csv").write_text(f"{prices}{time_text(T1)},-0.02\n")
    market.advance(T1 + 1)
    assert (market.interval(T1)["void"], market.interval(T1)["export_price"]) == (True, "-0.02")


def test_intervals_missed_by_the_oracle_or_paused_settle_with_the_supplier(trading):
    trading.admin("settlement", "pause")
    trading.advance(T0 - GATE_S)
    assert "paused" in trading.health()["problems"][0]
    trading.admin("settlement", "unpause")
    trading.start_oracle()
    trading.hand_in(dict.fromkeys((T0, T1), METERED))
    trading.close_gate(T3)
    assert [trading.interval(start)["void"] for start in (T1, T2, T3)] == [True, True, False]
    assert trading.lines("supplier", T1) == ["0.06", "-0.18", "-0.06"]
    trading.audit()


def test_a_signed_schedule_that_the_admin_overtakes_gives_way_to_the_empty_one(trading, monkeypatch):
    commit = trading.settler.commit

    def overtaken(*args):
        commit(*args)
        trading.admin("registry", "setStatus", BOB, 2)

    monkeypatch.setattr(trading.settler, "commit", overtaken)
    trading.advance(T0 - GATE_S)
    trading.advance(T0 - 1)
    assert "another schedule has been signed" in trading.health()["problems"][0]
    trading.advance(T0)
    assert (trading.interval()["void"], list(trading.interval()["names"])) == (True, ["1", "3"])
    trading.audit()


def test_a_new_dso_with_a_new_key_and_no_memory_settles_what_the_old_one_scheduled(trading):
    trading.close_gate()
    key = Key(b"\5" * 32)
    trading.admin("registry", "setRole", 2, key.address)
    trading.hand_in({T0: METERED})
    trading.advance(T1)
    assert f"is not that of {key.address}" in trading.health()["problems"][0]
    trading.stop_dso()
    (trading.dso_folder / "dso.sqlite").unlink()
    trading.start_dso(key)
    trading.advance(T1 + 1)
    assert trading.gains(ANN, BOB, CY) == decimals("0.1225", "-0.1175", "-0.06")
    trading.audit()


def test_the_docs_describe_every_route_and_load_nothing_from_elsewhere(market):
    page = market.http.get("/docs").text
    assert "//" not in page.replace("<!--", "")
    assert '"validatorUrl": null' in page
    for path in re.findall(r'(?:src|href)="([^"]+)"', page):
        assert market.http.get(path).status_code == 200
    paths = market.get("/openapi.json")["paths"]
    assert {"/v1/bids", "/v1/cancellations", "/v1/intervals/{start}/inputs", "/health"} <= paths.keys()
