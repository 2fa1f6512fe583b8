import io
import math
import sys
import tracemalloc
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from gridsettle.outputs import ChainFacts, blocks, progress, statements, write_outputs
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from support.outputs import Page, clear, example, metered, read_rows, total
from support.paths import EXAMPLES

HOMES = EXAMPLES / "three-homes"
FACTS = ChainFacts(31337, "0xT0KEN", "0xC0NTRACT", ("0xA", "0xB", "0xC"), 1_234_567, 6, "all accounts match")


def street(folder, members, intervals):
    return metered(
        folder, [["member"]] + [[f"m{i:03}"] for i in range(members)], "2025-06-01 00:00", intervals
    )


def test_the_report_of_three_homes_by_hand(tmp_path):
    clear(HOMES, tmp_path)
    page = Page(tmp_path / "report.html")
    # Alone, h1 would have sold 4.4 kWh at 0.05, and the others bought 4.5 kWh at 0.30.
    assert page.row("h1") == ["h1", "+0.80", "1.02", "0.22", "0.61", "0.01", "0.00", "0.40", "4.4", "0.0"]
    assert page.row("All members")[1:4] == ["+1.30", "0.17", "−1.13"]
    for fact in (
        "1 Jun 2025, 12:00 to 12:45",
        "traded 3.75 kWh locally",
        "covered 82%",
        "h1, h2: 1.80 kWh",
        "0.1633 EUR",
    ):
        assert fact in page.text


def test_the_report_loads_nothing_from_elsewhere(tmp_path):
    clear(HOMES, tmp_path, statements=False)
    html = (tmp_path / "report.html").read_text()
    page = Page(html)
    targets = {link["href"] for link in page.all("a") + page.all("link")}
    assert targets == {"data:,"} | {f"#{heading['id']}" for heading in page.all("h2")}
    assert not any(word in html for word in ("src=", "url(", "@import", "<script"))


def test_the_chain_is_asked_last_and_its_facts_are_shown(tmp_path):
    period = Period(load_scenario(HOMES))
    results = period.results()

    def facts():
        assert next(results, None) is None
        return FACTS

    text = write_outputs(period, results, tmp_path, chain=facts).text()
    assert text.splitlines()[-4:] == [
        "Minted  0.400293 NRG",
        "Gas     1,234,567 in 6 transactions",
        "Audit   all accounts match",
        f"Report  {tmp_path / 'report.html'}",
    ]
    page = Page(tmp_path / "report.html")
    assert ["h2", "0xB"] in page.rows
    assert all(fact in page.text for fact in ("31337", "0xT0KEN", "0xC0NTRACT", "AuditPassed"))


def test_a_failed_audit_opens_the_report(tmp_path):
    clear(HOMES, tmp_path, chain=lambda: replace(FACTS, audit="h2's account differs", audit_passed=False))
    text = Page(tmp_path / "report.html").text
    assert text.index("The audit failed. h2's account differs") < text.index("Members traded")
    assert "Passed" not in text


def test_a_market_with_no_trades_has_no_price(tmp_path):
    summary = clear(example("three-homes", tmp_path / "in", ('"p2p"', '"feed_in"')), tmp_path / "out")
    assert read_rows(tmp_path / "out/trades.csv") == []
    assert {row["price"] for row in read_rows(tmp_path / "out/intervals.csv")} == {""}
    assert all(row["gain"] == row["reward"] for row in read_rows(tmp_path / "out/statements.csv"))
    assert "No energy was traded locally" in summary.text()


def test_areas_have_their_own_rates_and_intervals_their_weighted_mean(tmp_path):
    members = [["member", "area", "community"], ["a", "x", "p"], ["b", "x", "q"], ["c", "y", "q"]]
    clear(metered(tmp_path / "in", members, "2025-06-01 10:00", 12), tmp_path / "out")
    areas = read_rows(tmp_path / "out/areas.csv")
    for area in areas:
        balance_kwh = float(area["produced_kwh"]) - float(area["consumed_kwh"])
        assert float(area["reward_rate"]) == pytest.approx(0.1 * math.exp(-(balance_kwh**2) / 40), abs=1e-6)
    for interval in read_rows(tmp_path / "out/intervals.csv"):
        own = [area for area in areas if area["time"] == interval["time"]]
        produced = total(own, "produced_kwh")
        reward = sum(Decimal(area["produced_kwh"]) * Decimal(area["reward_rate"]) for area in own)
        mean = reward / produced if produced else total(own, "reward_rate") / 2
        assert produced == Decimal(interval["produced_kwh"])
        assert 0 <= mean - Decimal(interval["reward_rate"]) < Decimal("0.000001")
    page = Page(tmp_path / "out/report.html")
    assert [page.row(group)[1] for group in "xypq"] == ["2", "1", "1", "2"]


def test_many_members_give_a_short_summary_and_a_small_report(tmp_path):
    summary = clear(street(tmp_path / "in", 600, 2), tmp_path / "out", statements=False)
    by_gain = sorted(read_rows(tmp_path / "out/statements.csv"), key=lambda row: Decimal(row["gain"]))
    text, page = summary.text(), Page(tmp_path / "out/report.html")
    assert len(text.splitlines()) < 25
    assert all(name in text for name in (by_gain[0]["member"], by_gain[-1]["member"], "590 more"))
    assert (tmp_path / "out/report.html").stat().st_size < 120_000
    assert "400 members with gains in between" in page.text

    sold = Counter()
    for trade in read_rows(tmp_path / "out/trades.csv"):
        sold[trade["seller"]] += Decimal(trade["kwh"])
    assert f"{len(sold) - 15} others" in page.text
    assert f"{sold.most_common(1)[0][0]}, " in page.text


def test_a_name_cannot_steer_the_terminal(tmp_path):
    period = Period(replace(load_scenario(HOMES), name="a\x1b[2J\rb"))
    assert write_outputs(period, period.results(), tmp_path).text().startswith("a?[2J?b: 3 members")


def test_memory_does_not_grow_with_members_times_intervals(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 4_000)
    monkeypatch.setattr(statements, "PILE_LINES", 4_000)
    monkeypatch.setattr(statements, "BATCH_LINES", 1_000)
    members = 150
    period = Period(load_scenario(street(tmp_path / "in", members, 1)))
    [result] = period.results()
    write_outputs(period, [result], tmp_path / "warm")

    def peak_bytes(intervals):
        starts = result.plan.schedule.start + 900 * np.arange(intervals)
        period.scenario = replace(period.scenario, starts=starts)
        plans = (replace(result.plan, schedule=replace(result.plan.schedule, start=int(at))) for at in starts)
        tracemalloc.start()
        write_outputs(period, (replace(result, plan=plan) for plan in plans), tmp_path / str(intervals))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    few = peak_bytes(60)
    # One more 64-bit number for each member and interval would break this.
    assert peak_bytes(300) - few < 8 * members * 240


def test_progress_in_a_log_is_a_few_plain_lines(capsys):
    assert list(progress(range(5000), 5000)) == list(range(5000))
    shown = capsys.readouterr()
    assert shown.out == ""
    assert shown.err.endswith("5,000 of 5,000 intervals\n")
    assert shown.err.count("\n") <= 10
    assert "\r" not in shown.err


def test_progress_on_a_terminal_is_a_bar_that_clears_itself(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    assert list(progress("abc", 3)) == ["a", "b", "c"]
    assert "0 of 3 intervals" in terminal.getvalue()
    assert "\n" not in terminal.getvalue()
