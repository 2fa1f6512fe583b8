import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import pytest

from gridsettle.outputs import blocks, statements, write_outputs
from gridsettle.outputs.file_names import file_stems
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from support.outputs import Page, clear, contents, metered, read_rows, total
from support.paths import EXAMPLES

FOUR = [["member"], ["a"], ["b"], ["c"], ["d"]]
MONEY = ["trades", "supplier", "services", "reward", "total", "supplier_alone", "gain"]
ENERGY = ["import_kwh", "export_kwh", "bought_kwh", "sold_kwh", "rewarded_kwh"]
HOSTILE = [
    "=cmd|' /c calc'!A0",
    "-1+1",
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "</title></svg>{{ 7*7 }}",
    "../../escape",
    "C:\\x",
    "CON",
    "nul.txt",
    "Anna",
    "anna",
    "Müller, Jörg",
    "山田",
    "index",
]


def lines_of(out, stem):
    return [row for path in sorted(out.glob(f"statements/*/{stem}.csv")) for row in read_rows(path)]


def assert_lines_sum_to_totals(out):
    for member in read_rows(out / "statements.csv"):
        lines = lines_of(out, member["member"])
        for column in MONEY + ENERGY:
            assert total(lines, column) == Decimal(member[column]), (member["member"], column)
        assert sum(line["estimated"] == "true" for line in lines) == int(member["estimated_intervals"])


def test_a_statement_of_three_homes_by_hand(tmp_path):
    clear(EXAMPLES / "three-homes", tmp_path)
    # h2 bought 0.75 kWh at 0.25 and drew 0.8: the other 0.05 cost 0.30. Alone, all 0.8 would have.
    first = lines_of(tmp_path, "h2")[0]
    assert first["local_time"] == "2025-06-01T12:00:00+02:00"
    assert [first[column] for column in MONEY] == [
        "-0.1875",
        "-0.015",
        "0",
        "0",
        "-0.2025",
        "-0.24",
        "0.0375",
    ]
    assert [first[column] for column in ENERGY] == ["0.8", "0", "0.75", "0", "0"]
    page = Page(tmp_path / "statements/2025-06/h2.html")
    assert page.row("12:00") == [
        "12:00",
        "-0.800",
        "-0.750",
        "-0.1875",
        "-0.0150",
        "0.0000",
        "0.0000",
        "-0.2400",
        "",
    ]
    assert page.row("Total") == ["Total", "−0.47", "-0.465"]
    assert "You pay0.47 EUR" in page.text


@pytest.mark.parametrize(
    ("first", "day", "intervals", "two_o_clock"),
    [
        ("2025-03-29 11:00", "2025-03-30", 92, []),
        ("2025-10-25 10:00", "2025-10-26", 100, ["02:00 CEST", "02:00 CET"]),
    ],
)
def test_a_day_with_a_clock_change_has_all_its_intervals(tmp_path, first, day, intervals, two_o_clock):
    clear(metered(tmp_path / "in", FOUR, first, 48 + intervals + 4), tmp_path / "out")
    assert Counter(line["local_time"][:10] for line in lines_of(tmp_path / "out", "a"))[day] == intervals
    page = Page(tmp_path / "out/statements" / day[:7] / "a.html")
    assert [row[0] for row in page.rows if row[0].startswith("02:00")] == two_o_clock
    assert len(page.all("details")) == 3
    assert_lines_sum_to_totals(tmp_path / "out")


@pytest.fixture
def changing(tmp_path):
    """Noon to noon around a month's end. b joins at midnight, c leaves at 18:00, and d's meter drops out."""
    members = [
        ["member", "joins", "leaves"],
        ["a", "", ""],
        ["b", "2025-07-01 00:00", ""],
        ["c", "", "2025-06-30 18:00"],
        ["d", "", ""],
    ]

    def skip(interval, name):
        return {"a": False, "b": interval < 48, "c": interval >= 24, "d": 50 <= interval < 53}[name]

    return metered(tmp_path / "in", members, "2025-06-30 10:00", 96, skip=skip)


def test_months_are_local_and_hold_only_the_time_of_membership(changing, tmp_path):
    out = tmp_path / "out"
    clear(changing, out)
    sizes = {
        f"{path.parent.name} {path.stem}": len(read_rows(path)) for path in out.glob("statements/*/*.csv")
    }
    assert sizes == {
        "2025-06 a": 48,
        "2025-06 c": 24,
        "2025-06 d": 48,
        "2025-07 a": 48,
        "2025-07 b": 48,
        "2025-07 d": 48,
    }
    assert lines_of(out, "b")[0]["time"] == "2025-06-30T22:00:00Z"
    assert_lines_sum_to_totals(out)
    trades = read_rows(out / "trades.csv")
    for member in read_rows(out / "statements.csv"):
        signs = [
            (row, (row["seller"] == member["member"]) - (row["buyer"] == member["member"])) for row in trades
        ]
        assert sum(sign * Decimal(row["kwh"]) * Decimal(row["price"]) for row, sign in signs) == Decimal(
            member["trades"]
        )


def test_estimates_are_flagged_everywhere(changing, tmp_path):
    summary = clear(changing, tmp_path / "out")
    page = Page(tmp_path / "out/statements/2025-07/d.html")
    assert [row[0] for row in page.rows if row[-1] == "estimated"] == ["00:30", "00:45", "01:00"]
    assert "3 missing readings of 1 member" in summary.text()
    assert Page(tmp_path / "out/report.html").row("d") == ["d", "3", "96"]


def test_the_size_of_blocks_and_piles_changes_no_byte(changing, tmp_path, monkeypatch):
    clear(changing, tmp_path / "whole")
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 25)
    monkeypatch.setattr(statements, "PILE_LINES", 200)
    monkeypatch.setattr(statements, "BATCH_LINES", 50)
    clear(changing, tmp_path / "pieces")
    assert contents(tmp_path / "pieces") == contents(tmp_path / "whole")


def test_amounts_beyond_64_bits_stay_exact(tmp_path):
    folder = metered(
        tmp_path / "in", FOUR, "2025-06-01 00:00", 30, minutes=60, import_price=99999.999999, size_kwh=1e5
    )
    clear(folder, tmp_path / "out")
    lines = lines_of(tmp_path / "out", "a")
    for line in lines:
        alone = Decimal(line["export_kwh"]) * Decimal("0.051237") - Decimal(line["import_kwh"]) * Decimal(
            "99999.999999"
        )
        assert Decimal(line["supplier_alone"]) == alone
    assert -total(lines, "supplier_alone") * 10**9 > 2**63
    assert_lines_sum_to_totals(tmp_path / "out")


def test_each_line_names_its_transaction_and_revision(tmp_path):
    period = Period(load_scenario(EXAMPLES / "three-homes"))
    hashes = [f"0x{digit * 64}" for digit in "abc"]
    results = [
        replace(result, transaction=hashes[i], revision=2 * (i == 1))
        for i, result in enumerate(period.results())
    ]
    write_outputs(period, results, tmp_path)
    assert [(line["revision"], line["transaction"]) for line in lines_of(tmp_path, "h3")] == list(
        zip("020", hashes, strict=True)
    )
    page = Page(tmp_path / "statements/2025-06/h3.html")
    assert [row[-2:] for row in page.rows[-4:]] == [
        ["Note", "Transaction"],
        ["", hashes[0]],
        ["rev. 2", hashes[1]],
        ["", hashes[2]],
    ]


def test_hostile_names_stay_text_and_every_link_leads_to_its_member(tmp_path):
    out = tmp_path / "out"
    members = [["member", "area", "community"]] + [
        [name, HOSTILE[i % 3], HOSTILE[i % 4]] for i, name in enumerate(HOSTILE)
    ]
    scenario = load_scenario(metered(tmp_path / "in", members, "2025-06-01 10:00", 8))
    period = Period(
        replace(scenario, name=HOSTILE[4], currency=HOSTILE[3], notices=(HOSTILE[2],), credit=HOSTILE[2])
    )
    write_outputs(period, period.results(), out)

    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]
    for path in out.rglob("*.html"):
        page = Page(path)
        assert not page.all("script") + page.all("img")
        assert HOSTILE[4] in page.text
        assert all((path.parent / link["href"].partition("#")[0]).exists() for link in page.all("a"))
    for path in out.rglob("*.csv"):
        for row in read_rows(path):
            assert not any(re.match(r"[=+@]|-(?![\d.]+$)", cell) for cell in row.values()), (path, row)
    links = [link["href"] for link in Page(out / "report.html").all("a") if "2025-06" in link["href"]]
    named = [read_rows((out / link).with_suffix(".csv"))[0]["member"].removeprefix("'") for link in links]
    assert named == sorted(HOSTILE)


def test_file_names_are_safe_and_never_collide():
    names = [
        *HOSTILE,
        "",
        ".",
        "..",
        "a/b",
        "a b",
        "a-b",
        "x" * 300,
        "x" * 301,
        "é",
        "e\u0301",
        "a\n",
        "com1",
        "Aux ",
    ]
    names += file_stems(names)[:3]  # members named like other members' files
    stems = file_stems(names)
    assert len({stem.lower() for stem in stems}) == len(names)
    for stem in stems:
        assert re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}(\.[0-9a-f]+)?", stem)
        assert stem.partition(".")[0].lower() not in ("con", "nul", "com1", "aux")
    assert file_stems(["h1", "Farm_2"]) == ["h1", "Farm_2"]
    assert file_stems(["Müller, Jörg"])[0].startswith("Muller-Jorg.")
