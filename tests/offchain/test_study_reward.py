"""The reward study against the code that settles, and against sums done by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gridsettle import battery
from gridsettle.errors import GridsettleError
from gridsettle.model import Batteries, RewardRules
from gridsettle.period import Period
from gridsettle.reward import FLAT, WAD, reward_rate
from gridsettle.scenario import load_scenario
from gridsettle.study import reward_study
from gridsettle.study.reward.generated import Site, pv_kw_per_kwp
from gridsettle.study.reward.households import generated_households
from gridsettle.study.reward.sweep import bell, pooled_charge
from gridsettle.study.spot import read_years
from gridsettle_oracle.cli import main
from support.paths import EXAMPLES
from support.studies import read_csv, write_scenario


def street(folder, loads, outputs):
    """Homes h0, h1, … with these loads. The first of them have these PV outputs."""
    return write_scenario(
        folder,
        ["member", *(f"h{i}" for i in range(len(loads)))],
        [
            "asset,member,kind",
            *(f"load{i},h{i},load" for i in range(len(loads))),
            *(f"pv{i},h{i},pv" for i in range(len(outputs))),
        ],
        {f"load{i}": kw for i, kw in enumerate(loads)} | {f"pv{i}": kw for i, kw in enumerate(outputs)},
    )


@pytest.fixture
def random_street(tmp_path):
    random = np.random.default_rng(1)
    sun = np.maximum(np.sin(np.linspace(-2, 5, 24)), 0)
    loads, outputs = random.uniform(0.2, 3, (8, 24)), sun * random.uniform(2, 9, (3, 24))
    scenario = load_scenario(street(tmp_path, loads.round(3).tolist(), outputs.round(3).tolist()))
    return replace(scenario, reward=RewardRules(random.integers(-20_000, 200_000, 24), None, z=3.0))


@pytest.fixture
def pair(tmp_path):
    """Both homes use 1 kW for four hours. h0 feeds in 3 kWh in the second."""
    return street(tmp_path / "pair", [[1, 1, 1, 1]] * 2, [[0, 4, 0, 0]])


def minted(scenario, **rules):
    results = Period(replace(scenario, reward=replace(scenario.reward, **rules))).results()
    return sum(result.bills.reward.sum() for result in results) / 1e9


def one(table, **keys):
    (row,) = table.loc[(table[list(keys)] == pd.Series(keys)).all(axis=1)].itertuples()
    return row


def test_the_float_rate_is_the_contracts_before_rounding():
    random = np.random.default_rng(0)
    for _ in range(500):
        produced_wh, consumed_wh = random.integers(0, 10 ** random.integers(2, 7), 2).tolist()
        q, a = int(random.integers(1, 10**7)), int(10 ** random.uniform(15, 25))
        rate = q * bell(np.array(((produced_wh - consumed_wh) / 1000) ** 2), np.array(a / WAD))
        assert -1e-6 <= rate - reward_rate(q, a, produced_wh, consumed_wh) < 1 + 1e-6
    assert bell(np.array([0.0, 1e6]), np.array([0.0, np.inf])).tolist() == [
        reward_rate(1, 0, 0, 0),
        reward_rate(1, FLAT, 10**6, 0),
    ]


def test_at_todays_share_every_case_pays_what_a_run_mints(random_street):
    study = reward_study(random_street, jobs=1)
    fed_in_kwh = 3 * one(study.area, prosumers=3).mean_fed_in_kwh
    for case in range(1, 7):
        paid = 3 * one(study.reward, case=case, storage=False, share=3 / 8).mean_compensation
        assert paid > 0.1
        assert -1e-9 <= paid - minted(random_street, case=case) <= 1e-6 * fed_in_kwh


def test_the_budgets_q_spends_the_budget_and_no_more(random_street):
    row = one(
        reward_study(random_street, budget=365 * 7.0, jobs=1).budget, case=6, storage=False, share=3 / 8
    )
    fixed = np.full(24, round(row.q * 10**6))
    following = np.floor(random_street.reward.q * row.q_factor).astype(np.int64)
    for q in (fixed, following):
        assert 6.999 < minted(random_street, q=q) <= 7.0


def test_the_pooled_battery_is_a_lossless_battery():
    surplus_kwh = np.random.default_rng(2).normal(0, 2, (300, 2))
    capacity_kwh, power_kw, zeros, ones = np.array([3.0, 10.0]), np.array([8.0, 5.0]), np.zeros(2), np.ones(2)
    batteries = Batteries(np.arange(2), power_kw, capacity_kwh, zeros, ones, zeros, ones, zeros, zeros)
    charge_kwh = zeros
    for surplus, found in zip(
        surplus_kwh, pooled_charge(surplus_kwh, capacity_kwh, power_kw / 4), strict=True
    ):
        power = np.clip(-4 * surplus, *battery.power_range(batteries, charge_kwh, 0.25))
        charge_kwh = battery.charge_after(batteries, charge_kwh, power, 0.25)
        assert found == pytest.approx(charge_kwh)


def test_two_homes_by_hand(pair):
    study = reward_study(pair, storage_kwh=1.5, fixed_rates=[0.02], z=[9], jobs=1)

    # One prosumer: tp = 3 and tc = 1. The peaks are 2 and 3 kW, so case 3 has a = 9 · 2/3.
    assert one(study.reward, case=3, storage=False, share=0.5).mean_compensation == pytest.approx(
        0.3 * np.exp(-4 / 6)
    )
    assert one(study.reward, case=3, storage=True, share=0.5).mean_compensation == pytest.approx(
        0.3 * np.exp(-0.25 / 6)
    )
    half, whole = study.area.itertuples()
    assert (half.surplus_kwh, half.stored_kwh, half.storage_cycles) == (2, 1.5, 1)
    assert (half.storage_charged_share, half.storage_full_share) == (0.25, 0.25)
    assert (half.reverse_peak_ratio, half.reverse_peak_ratio_with_storage, whole.reverse_peak_ratio) == (
        1,
        0.25,
        3,
    )
    assert (study.surplus_share, study.reverse_peak_share) == (0.5, 1.0)
    paid = study.comparison[study.comparison["share"] == 0.5].set_index("scheme")["mean_compensation"]
    assert paid.to_dict() == pytest.approx({"fixed 0.02": 0.06, "net metering": 0.9, "full q, scenario": 0.3})


def test_net_metering_pays_for_no_more_than_the_own_import(tmp_path):
    study = reward_study(street(tmp_path, [[1, 1]], [[0, 9]]), retail_price=0.2, jobs=1)
    assert one(study.comparison, scheme="net metering").mean_compensation == pytest.approx(0.2)


def test_the_best_share_is_where_the_area_balances(tmp_path):
    # Twelve homes use 1 kW, so case 1 has a = 12. With k prosumers the balance is k × output − 12.
    # Two give the first surplus, in the sunniest hour, but three balance the area in five hours.
    study = reward_study(street(tmp_path, [[1] * 7] * 12, [[0, 7, 4, 4, 4, 4, 4]]), jobs=1)
    assert study.surplus_share == 2 / 12
    best = one(study.best, case=1, storage=False, z=100)
    assert (best.best_share, best.peak) == (3 / 12, True)
    assert best.mean_compensation == pytest.approx(0.1 * (6 * np.exp(-(9**2) / 12) + 5 * 3))


def test_meters_alone_are_enough():
    scenario = load_scenario(EXAMPLES / "three-homes")
    metered = replace(scenario, forecast_kw=None, reward=replace(scenario.reward, a=None))
    paid = one(reward_study(metered, jobs=1).reward, case=6, storage=False, share=1 / 3).mean_compensation
    assert paid == pytest.approx(minted(metered), abs=1e-5)
    assert paid > 0.1


def test_each_area_is_studied_alone():
    sizes = [
        reward_study(EXAMPLES / "communities", area=area, jobs=1).setup.households
        for area in (None, "valley")
    ]
    assert sizes == [3, 2]


def test_price_years_are_laid_over_the_same_dates(pair, tmp_path):
    file = tmp_path / "spot.csv"
    prices = {2019: [9, 0.2, 9, 9], 2021: [9, -0.2, 9, 9]}
    rows = [
        f"{year}-06-01T0{hour}:00:00Z,{price}\n" for year in prices for hour, price in enumerate(prices[year])
    ]
    file.write_text("time,price\n" + "".join(rows))
    full = reward_study(pair, prices=[file], jobs=1).comparison.query("share == 0.5").set_index("scheme")
    assert full["mean_compensation"].filter(like="full q").to_dict() == pytest.approx(
        {"full q, 2019": 0.6, "full q, 2021": 0.0, "full q, scenario": 0.3}
    )


@pytest.mark.parametrize(
    ("heading", "day", "cause"),
    [("price", "07-01", "half of the dates"), ("price SEK/kWh", "06-01", "in SEK, but the study is in EUR")],
)
def test_prices_that_do_not_fit_are_refused(pair, tmp_path, heading, day, cause):
    file = tmp_path / "spot.csv"
    file.write_text(f"time,{heading}\n" + "".join(f"2019-{day}T0{hour}:00:00Z,1\n" for hour in range(4)))
    with pytest.raises(GridsettleError, match=f"spot.csv: .*{cause}"):
        reward_study(pair, prices=[file], jobs=1)


def test_real_price_files_that_end_in_october(shared_data):
    starts = (
        pd.date_range("2018", "2019", freq="h", tz="Europe/Stockholm", inclusive="left").as_unit("s").asi8
    )
    files = [shared_data / "prices" / f"entsoe_se3_{year}.csv" for year in (2018, 2023)]
    years, currency = read_years(files, None, starts, 60, "Europe/Stockholm", None)
    assert ([year.name for year in years], currency) == (["2018", "2023"], "EUR")
    assert [1000 * year.per_kwh[:7296].sum() for year in years] == pytest.approx([316450.53, 349231.57])
    assert all("1,464 of 8,760 intervals lack a price" in year.source for year in years)
    assert np.isfinite([year.per_kwh for year in years]).all()


def test_generated_households_are_seeded_and_plausible():
    first, again, other = (generated_households(4, 5000, 10, Site(59.96, 17.57), seed) for seed in (0, 0, 1))
    for series in ("load_kw", "output_kw"):
        assert np.array_equal(getattr(first, series), getattr(again, series))
        assert not np.array_equal(getattr(first, series), getattr(other, series))
    assert first.load_kw.sum() / 4 / 4 == pytest.approx(5000)
    yields = first.output_kw.sum(axis=0) / 4 / 10
    assert ((yields > 650) & (yields < 1050)).all()  # kWh per kWp, around Sweden's usual 800 to 950
    assert len(set(yields.round())) == 4
    by_quarter = first.output_kw.reshape(365, 96, 4).sum(axis=(0, 2))
    assert not by_quarter[:8].any()
    assert 10.5 < np.average(np.arange(96) / 4, weights=by_quarter) < 13


def test_roofs_in_the_south_face_north():
    starts = pd.date_range("2018-06-01", periods=24 * 30, freq="h", tz="UTC").as_unit("s").asi8
    south, north = (
        pv_kw_per_kwp(starts + 86400 * days, 60, Site(latitude, 0), 20, 0).sum()
        for latitude, days in ((-35, 0), (35, 183))
    )
    assert south == pytest.approx(north, rel=0.25)


def test_the_command_sweeps_a_generated_year(tmp_path, capsys):
    assert main(["study", "reward", "--out", str(tmp_path), "--jobs", "1"]) == 0
    reward = pd.read_csv(tmp_path / "reward.csv")
    assert list(reward) == ["case", "storage", "share", "mean_compensation"]
    assert len(reward.drop_duplicates(["case", "storage", "share"])) == len(reward) == 250 * 6 * 2
    assert len(read_csv(tmp_path / "sensitivity.csv")) == 3 * 4 * len(reward)

    # The thesis's shape in case 1: a peak, which storage raises and moves to a higher share.
    without, with_ = pd.read_csv(tmp_path / "best.csv").iloc[:2].itertuples()
    assert without.peak and with_.peak
    assert without.best_share < with_.best_share and without.mean_compensation < with_.mean_compensation
    shown, report = capsys.readouterr(), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "110%" in shown.out and "5 of 5" in shown.err
    assert "generated, not measured" in report and "<svg" in report and "http" not in report


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--z 0", "z must be from"),
        ("--budget nan", "the budget must be from"),
        ("--storage-kwh -1", "the storage's kWh must be from"),
        ("--households 9", "come from the scenario"),
        ("--area moon", 'there is no area "moon"'),
        ("--prices missing.csv", "missing.csv"),
        ("--jobs 0", "jobs must be at least 1"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(pair, tmp_path, capsys, options, cause):
    assert main(["study", "reward", str(pair), "--out", str(tmp_path / "out"), *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
