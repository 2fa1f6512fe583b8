import subprocess
import sys

import pytest

from gridsettle_oracle.cli import main
from support.outputs import example, read_rows
from support.paths import EXAMPLES, EXPECTED

HOMES = str(EXAMPLES / "three-homes")


@pytest.mark.parametrize("name", ["intervals.csv", "trades.csv", "statements.csv"])
def test_three_homes_gives_the_expected_figures_letter_for_letter(tmp_path, name):
    assert main(["clear", HOMES, "--out", str(tmp_path)]) == 0
    expected = read_rows(EXPECTED / "three-homes" / name)
    written = [list(row.items())[: len(expected[0])] for row in read_rows(tmp_path / name)]
    assert written == [list(row.items()) for row in expected]


def test_the_summary_goes_to_standard_output_and_progress_does_not(tmp_path, capsys):
    assert main(["clear", HOMES, "--out", str(tmp_path), "--no-statements"]) == 0
    shown = capsys.readouterr()
    assert ["h1", "0.62", "0.40", "0.22", "0.80"] in [line.split() for line in shown.out.splitlines()]
    assert "0.400293 NRG, not minted" in shown.out
    assert shown.err == "3 of 3 intervals\n"
    written = {path.name for path in tmp_path.glob("[!.]*")}
    assert written == {"intervals.csv", "dispatch.csv", "trades.csv", "statements.csv", "report.html"}


def test_a_bad_scenario_gets_one_line_and_no_output(tmp_path, capsys):
    folder = example("three-homes", tmp_path / "in")
    (folder / "forecast.csv").write_text((folder / "forecast.csv").read_text().replace(",12,", ",twelve,"))
    assert main(["clear", str(folder), "--out", str(tmp_path / "out")]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "forecast.csv, row 3" in line
    assert not (tmp_path / "out").exists()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, capsys):
    (tmp_path / "out").write_text("mine")
    assert main(["clear", HOMES, "--out", str(tmp_path / "out")]) == 2
    assert "it is a file" in capsys.readouterr().err
    assert (tmp_path / "out").read_text() == "mine"


def test_clearing_with_no_grid_loads_no_grid_or_chain_library(tmp_path):
    script = "import sys; from gridsettle_oracle.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, "clear", HOMES, "--out", str(tmp_path)]
    loaded = set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    assert "jinja2" in loaded
    assert not loaded & {"pandapower", "scipy", "cvxpy", "web3", "eth_account", "fastapi"}
