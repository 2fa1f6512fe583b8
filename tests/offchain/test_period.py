"""Batteries, delivery and reward widths, over whole scenarios."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gridsettle.errors import GridsettleError
from gridsettle.interval import plan_interval, replan
from gridsettle.market.types import Limits
from gridsettle.model import Kind
from gridsettle.peaks import reward_widths
from gridsettle.period import Period
from gridsettle.published import decode, encode
from gridsettle.scenario import load_scenario
from support.paths import EXAMPLES

SETTINGS = """name = "Test"
currency = "EUR"
timezone = "UTC"
interval_minutes = 60
[tariff]
{tariff}
[market]
{market}
[reward]
q = 0.1
{reward}
"""


def series(**columns):
    rows = enumerate(zip(*columns.values(), strict=True))
    lines = [
        f"2025-06-{1 + hour // 24:02}T{hour % 24:02}:00Z," + ",".join(map(str, row)) for hour, row in rows
    ]
    return "\n".join(["time," + ",".join(columns), *lines])


@pytest.fixture
def scenario_of(tmp_path):
    def make(tariff="import = 0.30\nexport = 0.05", market="", reward="a = 4.0", **files):
        (tmp_path / "scenario.toml").write_text(SETTINGS.format(tariff=tariff, market=market, reward=reward))
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text + "\n")
        return load_scenario(tmp_path)

    return make


HOME = {
    "members": "member\nhome",
    "assets": "asset,member,kind\nload,home,load\npv,home,pv\nstore,home,battery",
}
SPOT = 'spot = "prices.csv"\nimport = { factor = 1.0, add = 0.1 }\nexport = { factor = 1.0 }'


def money_and_energy_left(scenario, value):
    results = list(Period(scenario).results())
    return sum(result.bills.supplier.sum() for result in results) / 1e9 + value * results[-1].charge_kwh.sum()


def test_a_battery_at_a_fixed_value_stores_surplus_and_covers_the_deficit(scenario_of):
    forecast = series(load=[0, 0, 1, 9, 9, 9], pv=[2, 9, 0, 0, 0, 0])
    results = list(
        Period(scenario_of(market='battery_strategy = "fixed"', forecast=forecast, **HOME)).results()
    )
    # From 5.12 kWh: +2 · 0.96, up to 8.192, −1 / 0.96, −2.56 / 0.96, down to 2.048.
    assert [r.charge_kwh[0] for r in results] == pytest.approx(
        [7.04, 8.192, 7.1503, 4.4837, 2.048, 2.048], abs=1e-3
    )
    assert [r.readings.net_wh[0] for r in results] == pytest.approx([0, 7800, 0, -6440, -6662, -9000], abs=1)


def test_looking_ahead_keeps_the_charge_for_the_dearest_hour(scenario_of):
    files = HOME | {
        "forecast": series(load=[2, 2, 2], pv=[0, 0, 0]),
        "prices": series(price=[0.3, 0.35, 0.9]),
    }
    files["assets"] = (
        "asset,member,kind,value,power_kw\nload,home,load,,\npv,home,pv,,\nstore,home,battery,0,9"
    )
    plans = [result.plan for result in Period(scenario_of(SPOT, **files)).results()]
    # It fills up in the cheapest hour (3.072 / 0.96), and sells all of its 6.144 · 0.96 in the dearest.
    assert [plan.clearing.power_kw[2] for plan in plans] == pytest.approx([-3.2, 0, 5.898], abs=2e-3)


@pytest.mark.parametrize("dates", ["2025-06-01T02:00Z,", ",2025-06-01T00:00Z"])
def test_looking_ahead_does_not_count_on_the_battery_of_an_absent_member(scenario_of, dates):
    scenario = scenario_of(
        members=f"member,joins,leaves\naway,{dates}\nhome,,",
        assets="asset,member,kind,start_soc,value\nfull,away,battery,0.8,0\nload,home,load,,\npv,home,pv,,\n"
        "store,home,battery,0.2,0",
        forecast=series(load=[0, 2, 0], pv=[2, 0, 0]),
    )
    stored_kw = [result.plan.clearing.power_kw[3] for result in Period(scenario).results()]
    assert stored_kw == pytest.approx([-2, 2 * 0.96**2, 0], abs=2e-3)


def test_looking_ahead_buys_no_more_than_the_connection_lets_it_sell(scenario_of):
    scenario = scenario_of(
        SPOT,
        members="member,connection_kw\nbank,2",
        assets="asset,member,kind,start_soc,value,power_kw\nstore,bank,battery,0.2,0,5",
        forecast=series(store=[0] * 4),
        prices=series(price=[0.1, 0.12, 0.6, 0.9]),
    )
    power_kw = [result.plan.clearing.power_kw[0] for result in Period(scenario).results()]
    assert power_kw == pytest.approx([-2, -2, 4 * 0.96**2 - 2, 2], abs=2e-3)


@pytest.mark.parametrize("strategy", ["fixed", "lookahead"])
@pytest.mark.parametrize("design", ["p2p", "community", "hybrid", "feed_in"])
def test_charge_stays_within_limits_and_energy_is_conserved(scenario_of, strategy, design):
    rng = np.random.default_rng(len(design))
    scenario = scenario_of(
        SPOT + "\ngrid_fee = 0.01",
        f'battery_strategy = "{strategy}"\ndesign = "{design}"',
        members="member,community\nbank,east\nhome,east\nshop,west",
        assets="asset,member,kind,units\nbank,bank,battery,3\nload,home,load,\npv,home,pv,\nshop,shop,load,\n"
        "store,home,battery,1",
        forecast=series(load=rng.uniform(0, 3, 60), pv=rng.uniform(0, 9, 60), shop=rng.uniform(0, 4, 60)),
        prices=series(price=np.round(np.repeat(rng.uniform(-0.4, 0.4, 12), 5), 4)),
    )
    assert scenario.tariff.import_price.min() < 0
    units = np.array([3, 1])
    charge_kwh, moved_kwh = 5.12 * units, 0
    for result in Period(scenario).results():
        power_kw = result.delivered_kw[[0, 4]]
        charge_kwh = (
            charge_kwh * (1 - 1.72e-5) + 0.96 * np.maximum(-power_kw, 0) - np.maximum(power_kw, 0) / 0.96
        )
        moved_kwh += np.abs(power_kw)
        assert result.charge_kwh == pytest.approx(charge_kwh, abs=1e-9)
        assert (np.abs(power_kw) <= 2.56 * units + 1e-9).all()
        assert (charge_kwh >= 2.048 * units - 1e-9).all() and (charge_kwh <= 8.192 * units + 1e-9).all()
        assert result.readings.rewarded_wh[0] == 0
        assert result.readings.rewarded_wh[1] <= round(result.delivered_kw[2] * 1000)
    assert (moved_kwh > 10 * units).all()


def test_a_battery_with_its_own_meter_is_corrected_by_it(scenario_of):
    scenario = scenario_of(
        market='battery_strategy = "fixed"',
        members="member\nbank\nshop",
        assets="asset,member,kind\nbank,bank,battery\nshop,shop,load",
        forecast=series(shop=[2]),
        meters="time,member,import_kwh,export_kwh\n2025-06-01T00:00Z,bank,0,0.96\n2025-06-01T00:00Z,shop,2,0",
    )
    (result,) = Period(scenario).results()
    assert result.plan.schedule.scheduled_wh.tolist() == [2000, -2000]
    assert result.charge_kwh[0] == pytest.approx(4.12, abs=1e-3)


def test_passing_stored_energy_on_earns_no_reward(scenario_of):
    scenario = scenario_of(
        market='battery_strategy = "fixed"',
        members="member\nhome\nshop",
        assets="asset,member,kind\npv,home,pv\nshop,shop,load\nstore,home,battery",
        forecast=series(pv=[0.5], shop=[3]),
    )
    (result,) = Period(scenario).results()
    assert result.readings.net_wh[0] == 3000 and result.readings.rewarded_wh[0] == 500


def test_each_kind_of_asset_follows_what_really_happened(scenario_of):
    scenario = scenario_of(
        members="member\na\nb\nc\nd",
        assets="asset,member,kind,b,flex\na,a,pv,0,1\nb,b,load,0.4,0\nc,c,thermal,0.01,1\nd,d,load,0.4,0.5",
        forecast=series(a=[4, 4], b=[2, 2], c=[3, 3], d=[2, 2]),
        actual=series(a=[5, 1], b=[3, 1], c=[9, 1], d=[9, 1]),
    )
    more, less = Period(scenario).results()
    assert more.readings.net_wh.tolist() == [5000, -3000, 3000, -2000]
    assert less.readings.net_wh.tolist() == [1000, -1000, 1000, -1000]
    assert more.readings.rewarded_wh.tolist() == [5000, 0, 0, 0]


def test_a_member_takes_part_only_while_it_belongs(scenario_of):
    scenario = scenario_of(
        members="member,joins\na,2025-06-01T01:00Z\nb,\nc,",
        assets="asset,member,kind\na,a,pv\nb,b,pv\nc,c,load",
        forecast=series(a=[1, 1], b=[1, 1], c=[5, 5]),
    )
    before, after = (result.plan.schedule for result in Period(scenario).results())
    assert before.member.tolist() == [1, 2] and (before.trades.seller[0], before.trades.buyer[0]) == (0, 1)
    assert after.member.tolist() == [0, 1, 2] and len(after.trades) == 2


def test_only_a_members_own_bids_are_reported_as_clipped(scenario_of, caplog):
    scenario = scenario_of(
        members="member,connection_kw\nengine,5\nshop,5",
        assets="asset,member,kind,b\nengine,engine,thermal,0.5\nshop,shop,load,",
        forecast=series(engine=[9], shop=[9]),
    )
    period = Period(scenario)
    inputs = period.inputs(0)
    period.deliver(0, replan(replace(inputs, limits=Limits(np.array([5 + 1e-8, -9]), inputs.bids.max_kw))))
    assert '"shop" were clipped' in caplog.text and '"engine"' not in caplog.text


@pytest.mark.parametrize(("case", "a"), [(1, 4), (2, 200), (3, 50), (4, 25), (5, 12.5), (6, 6.25)])
def test_the_reward_width_follows_the_periods_peaks(scenario_of, case, a):
    scenario = scenario_of(
        reward=f"case = {case}",
        members="member\na\nb",
        assets="asset,member,kind\nload,a,load\npv,a,pv\nshop,b,load",
        forecast=series(load=[1, 2], pv=[0, 10], shop=[3, 1]),  # Pc = 4 kW and Pp = 8 kW
    )
    assert reward_widths(scenario) == (int(a * 100) * 10**16,)


@pytest.fixture(scope="module")
def village():
    """The demo day with a correct forecast."""
    scenario = load_scenario(EXAMPLES / "village")
    return replace(scenario, forecast_kw=scenario.actual_kw, actual_kw=None)


def test_looking_ahead_does_at_least_as_well_as_a_fixed_value_on_the_demo_day(village):
    value = (village.tariff.import_price.mean() + village.tariff.export_price.mean()) / 2e6
    fixed, ahead = (
        money_and_energy_left(
            replace(village, market=replace(village.market, battery_strategy=strategy)), value
        )
        for strategy in ("fixed", "lookahead")
    )
    assert ahead >= fixed


def test_batteries_save_pv_on_the_demo_day(village):
    def cut_kwh(scenario):
        pv = scenario.assets.kind == Kind.PV
        plans = [result.plan for result in Period(scenario).results()]
        return sum((plan.inputs.bids.max_kw - plan.clearing.power_kw)[pv].sum() for plan in plans) / 4

    batteries = village.assets.batteries
    assert len(batteries.asset) == 5
    none = replace(batteries, **{name: values[:0] for name, values in vars(batteries).items()})
    assert cut_kwh(village) < cut_kwh(replace(village, assets=replace(village.assets, batteries=none))) - 1


def test_batched_results_equal_one_interval_at_a_time(village):
    batched = Period(village)
    single = Period(village, batched.dso)
    for index, result in enumerate(batched.results()):
        expected = single.deliver(index, plan_interval(single.inputs(index), single.dso))
        assert encode(result.plan.inputs) == encode(expected.plan.inputs)
        assert result.charge_kwh.tolist() == expected.charge_kwh.tolist()


def test_published_inputs_are_plain_json_and_clear_to_the_same_trades():
    text = encode(Period(load_scenario(EXAMPLES / "three-homes")).inputs(0))
    document = json.loads(text, parse_constant=pytest.fail)
    assert document["format"] == 1 and document["market"]["connection_kw"] == ["inf"] * 3
    assert replan(decode(text)).schedule.trades.energy_wh.tolist() == [750, 750]


@pytest.mark.parametrize(
    ("text", "cause"), [(b'{"format":2}', "format 2"), (b"[]", "not an interval"), (b"{", "not an")]
)
def test_other_text_is_refused_as_published_inputs(text, cause):
    with pytest.raises(GridsettleError, match=cause):
        decode(text)


def test_a_simulated_shortfall_calls_the_reserve(scenario_of):
    scenario = scenario_of(
        reward='a = 4.0\n[reserve]\nhistory = "history.csv"\nmethod = "isodata"',
        members="member\nengine\nfarm\nshop",
        assets="asset,member,kind,b,reserve_b,rated_kw\nengine,engine,thermal,0.5,0.01,\nwind,farm,wind,0,,10\n"
        "shop,shop,load,0.6,,",
        history=series(
            wind=[2, 8] * 24
        ),  # half of its rating on average, so half of its schedule needs cover
        forecast=series(engine=[9, 9], wind=[8, 8], shop=[8, 8]),
        actual=series(engine=[9, 9], wind=[7, 1], shop=[8, 8]),
    )
    small, large = Period(scenario).results()
    assert small.readings.net_wh.tolist() == [
        1000,
        7000,
        -8000,
    ] and small.bills.called.energy_wh.tolist() == [1000]
    assert large.readings.net_wh.tolist() == [
        4000,
        1000,
        -8000,
    ] and large.bills.called.energy_wh.tolist() == [4000]
