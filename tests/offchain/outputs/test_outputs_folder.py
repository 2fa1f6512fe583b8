import json
from pathlib import Path

import pytest

from gridsettle.errors import GridsettleError
from gridsettle.outputs import write_outputs
from gridsettle.period import Period
from gridsettle.scenario import load_scenario
from support.outputs import clear, contents, example, metered
from support.paths import EXAMPLES

HOMES = EXAMPLES / "three-homes"


@pytest.fixture
def two_areas(tmp_path):
    return metered(tmp_path / "areas", [["member", "area"], ["a", "x"], ["b", "y"]], "2025-03-01 10:00", 4)


@pytest.fixture
def out(tmp_path, two_areas):
    """A folder with the outputs of an earlier run."""
    clear(two_areas, tmp_path / "out")
    return tmp_path / "out"


def run_with(out, midway):
    period = Period(load_scenario(HOMES))

    def results():
        yield from period.results()
        midway()

    write_outputs(period, results(), out)


def interrupt():
    raise KeyboardInterrupt


def test_an_interrupted_run_leaves_the_earlier_outputs(out):
    before = contents(out)
    with pytest.raises(KeyboardInterrupt):
        run_with(out, interrupt)
    assert contents(out) == before


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        clear(HOMES, tmp_path / "new" / "out", chain=interrupt)
    assert not list(tmp_path.iterdir())


def test_a_move_that_fails_undoes_the_others(out, monkeypatch):
    before, move = contents(out), Path.replace

    def locked_report(source, target):
        if source == out / "report.html":
            raise PermissionError
        return move(source, target)

    monkeypatch.setattr(Path, "replace", locked_report)
    with pytest.raises(PermissionError):
        clear(HOMES, out)
    assert contents(out) == before


def test_stale_outputs_go_and_other_files_stay(out, tmp_path):
    others = ["journal.sqlite", "reserve.csv", "statements/notes.csv"]
    for name in others:
        (out / name).write_text("mine")
    clear(HOMES, out, statements=False)
    clear(HOMES, tmp_path / "fresh", statements=False)
    assert contents(out) == contents(tmp_path / "fresh") | dict.fromkeys(others, b"mine") | {
        "statements": False
    }


def test_a_stale_output_that_was_edited_stays(out, caplog):
    (out / "areas.csv").write_text("my notes")
    clear(HOMES, out)
    assert (out / "areas.csv").read_text() == "my notes"
    assert "areas.csv is no part of this run" in caplog.text


def test_a_file_that_is_not_ours_is_not_replaced(two_areas, tmp_path):
    (tmp_path / "areas.csv").write_text("my areas")
    before = contents(tmp_path)
    with pytest.raises(GridsettleError, match=r"areas\.csv: Gridsettle did not write it"):
        clear(two_areas, tmp_path)
    assert contents(tmp_path) == before


def test_outputs_that_lost_their_list_are_still_recognised(out, two_areas):
    before = contents(out)
    (out / ".outputs.json").unlink()
    clear(two_areas, out)
    assert contents(out) == before


def test_outputs_may_share_the_scenario_folder_but_never_replace_an_input(tmp_path):
    folder = example("three-homes", tmp_path / "in")
    inputs = contents(folder)
    clear(folder, folder)
    assert inputs.items() < contents(folder).items()

    (folder / "trades.csv").write_text(
        "time,price\n" + "".join(f"2025-06-01 12:{m:02},0.1\n" for m in (0, 15, 30))
    )
    settings = (folder / "scenario.toml").read_text()
    (folder / "scenario.toml").write_text(
        settings.replace("export = 0.05", 'export = { factor = 1 }\nspot = "trades.csv"')
    )
    before = contents(folder)
    with pytest.raises(GridsettleError, match=r"trades\.csv: it is one of the scenario's input files"):
        clear(folder, folder / ".." / "in")
    assert contents(folder) == before


def test_the_list_cannot_name_files_outside_the_folder(out, tmp_path):
    (tmp_path / "keep.csv").write_text("x")
    sizes = {"../keep.csv": 1, str(tmp_path / "keep.csv"): 1}
    (out / ".outputs.json").write_text(json.dumps({"version": 1, "sizes": sizes}))
    clear(HOMES, out)
    assert (tmp_path / "keep.csv").exists()


@pytest.mark.parametrize(
    ("text", "cause"), [('{"version": 2}', "a newer Gridsettle"), ("[", "damaged"), ("[]", "damaged")]
)
def test_a_list_that_cannot_be_read_is_refused(out, text, cause):
    (out / ".outputs.json").write_text(text)
    with pytest.raises(GridsettleError, match=cause):
        clear(HOMES, out)


def test_a_second_run_into_the_same_folder_is_refused_and_the_first_ends_well(out):
    def second_run():
        with pytest.raises(GridsettleError, match="another run is writing"):
            clear(HOMES, out)

    run_with(out, second_run)
    assert (out / "statements/2025-06/h1.html").exists()


def test_what_a_killed_run_left_is_cleared_away(out):
    (out / ".outputs.partial/new").mkdir(parents=True)
    (out / ".outputs.partial/new/trades.csv").write_text("half")
    clear(HOMES, out)
    assert not (out / ".outputs.partial").exists()
    assert (out / "trades.csv").read_text().startswith("time,")
