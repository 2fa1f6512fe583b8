"""Folders that earlier releases wrote. Mend the code when these fail, never the fixtures."""

import gzip
import shutil

import pytest

from support.live import AT_ONCE, Served
from support.paths import EXAMPLES, EXPECTED, ROOT
from support.settled import books, gridsettle, rows


@pytest.fixture(params=["release-0.1"])
def folder(request, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / request.param, tmp_path / "folder")
    for dump in list(folder.rglob("state.json.gz")):
        (dump.parent / "devnet").mkdir()
        (dump.parent / "devnet" / "state.json").write_bytes(gzip.decompress(dump.read_bytes()))
    return folder


def assert_resumes_to_three_homes(folder):
    assert (
        "3 settled intervals, 1 correction"
        in gridsettle("run", EXAMPLES / "three-homes", "--out", folder).out
    )
    for found, due in zip(
        rows(folder / "statements.csv"), rows(EXPECTED / "three-homes" / "statements.csv"), strict=True
    ):
        assert due.items() <= found.items()
    assert books(folder)["wallets"]["h1"] == 400_293 * 10**12


def test_it_opens_audits_and_resumes(folder):
    assert "continues an earlier audit" in gridsettle("audit", folder).out
    assert "gives the schedule, in 2 intervals" in gridsettle("audit", folder, "--fresh").out
    assert "2 settled intervals, 1 correction" in gridsettle("run", folder / "scenario", "--out", folder).out
    assert_resumes_to_three_homes(folder)


def test_its_journal_alone_rebuilds_the_chain(folder):
    (folder / "devnet" / "state.json").unlink()
    assert_resumes_to_three_homes(folder)


def test_a_live_oracles_folder_serves_again_and_its_receipt_still_holds(folder):
    live = folder / "live"
    with Served(live, "--scenario", EXAMPLES / "three-homes", "--speed", AT_ONCE) as oracle:
        oracle.finish()
        assert len(oracle.get("/v1/members/2/bids")["orders"]) == 1
        assert oracle.get("/v1/members/1/statement")["totals"]["reward"] == "0.400293"
    assert "3 settled intervals" in gridsettle("audit", live, "--receipt", live / "receipt.json").out
