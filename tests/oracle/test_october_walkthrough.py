"""The commands of the walk-through in docs/meters.md, on the two days around the clock change."""

import csv
import re
import shlex
import shutil
from decimal import Decimal
from pathlib import Path

from gridsettle.scenario import load_scenario
from gridsettle_oracle.cli import main
from support.paths import EXAMPLES, ROOT


def documented_commands():
    page = (ROOT / "docs" / "meters.md").read_text(encoding="utf-8")
    blocks = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    return [shlex.split(line.partition(" > ")[0]) for block in blocks for line in block.splitlines()]


def column(path, name):
    with Path(path).open(encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file)]


def true_flat_kwh():
    """The flat's import on the 25th and 26th, from the mean watts of its half-hours."""
    lines = (EXAMPLES / "october" / "flat-complete.csv").read_text().splitlines()
    cells = [line.split(";") for line in lines[1:]]
    return sum(Decimal(watts) for end, watts in cells if "2025-10-25T00:01" < end < "2025-10-27T00:01") / 2000


def test_the_whole_month_is_read():
    scenario = load_scenario(EXAMPLES / "october")
    assert len(scenario.starts) == 31 * 96 + 4
    assert scenario.metered.estimated.sum(axis=0).tolist() == [0, 0, 32, 0, 0]
    assert scenario.tariff.export_price.min() < 0


def test_a_gap_is_estimated_then_corrected_and_the_audit_is_clean(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runs = []
    for program, *words in documented_commands():
        if program == "cp":
            shutil.copyfile(*words)
            continue
        assert main(words) == 0, capsys.readouterr().err
        if words[0] == "init":
            settings = Path("october/scenario.toml")
            two_days = "interval_minutes = 60\nstart = 2025-10-25\nend = 2025-10-27"
            settings.write_text(settings.read_text().replace("interval_minutes = 15", two_days))
        elif words[0] == "run":
            assert len(column("settled/intervals.csv", "time")) == 24 + 25
            runs.append(shutil.copytree("settled/statements", f"statements-{len(runs)}"))

    estimated, corrected = (next(Path(run).rglob("*flat*.csv")) for run in runs)
    assert column(estimated, "estimated").count("true") == 8
    assert column(corrected, "estimated").count("true") == 0
    assert sum(map(Decimal, column(corrected, "import_kwh"))) == true_flat_kwh()
    assert sum(map(Decimal, column(estimated, "import_kwh"))) != true_flat_kwh()
