"""The same files from one process, from local processes, and from a Dask cluster on loopback."""

import contextlib
import os
import socket
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster

from gridsettle.errors import GridsettleError, InputError
from gridsettle.scenario import load_scenario
from gridsettle.study import workers
from gridsettle_oracle.cli import main
from support.paths import EXAMPLES
from support.studies import one_line

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Two worker processes, in a folder of their own."""
    home = tmp_path_factory.mktemp("workers")
    with (
        contextlib.chdir(home),
        LocalCluster(n_workers=2, threads_per_worker=2, local_directory=str(home), **LOOPBACK) as cluster,
    ):
        yield cluster.scheduler_address


def written(out, *words):
    assert main(["study", *words, "--out", str(out)]) == 0
    return {path.name: path.read_bytes() for path in out.iterdir()}


@pytest.mark.parametrize(
    ("words", "opendss"),
    [
        ("reward", False),
        ("markets --levels 2 --designs p2p --policies optimal tdf", False),
        ("batteries", True),
    ],
)
def test_a_cluster_without_the_clients_files_gives_the_same_bytes(
    scheduler, tmp_path, monkeypatch, words, opendss
):
    monkeypatch.chdir(tmp_path)
    one_line(Path("mine"), [30, 10, 80, 80, 30], pv_kw=[0, 60, 0, 0, 5], opendss=opendss)
    study, *options = words.split()
    with Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        assert list(client.run(Path.exists, load_scenario("mine").grid.file).values()) == [False, False]
        done = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        remote = written(tmp_path / "remote", study, "mine", *options, "--scheduler", scheduler)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > done
    assert "report.html" in remote
    assert remote == written(tmp_path / "local", study, "mine", *options, "--jobs", "1")


def test_local_processes_give_the_same_bytes(tmp_path):
    one, two = (
        written(tmp_path / jobs, "markets", str(EXAMPLES / "communities"), "--jobs", jobs) for jobs in "12"
    )
    assert one == two and len(one["markets.csv"].splitlines()) == 1 + 3 * 10


def test_a_local_process_that_dies_is_a_refusal():
    with pytest.raises(GridsettleError, match="a worker process died"):
        workers.Workers(jobs=2).map(os._exit, [1, 1])


def test_a_refusal_on_a_worker_reaches_the_client(scheduler):
    with workers.open_workers(None, scheduler) as cluster, pytest.raises(InputError, match="nowhere"):
        cluster.map(load_scenario, ["nowhere"])


def test_a_scheduler_that_is_not_there_is_refused(tmp_path, capsys):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert main(["study", "reward", "--out", str(tmp_path), "--scheduler", address]) == 2
    assert f'no Dask scheduler answers at "{address}"' in capsys.readouterr().err


def test_a_scheduler_with_no_workers_is_refused(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(workers, "_WAIT_SECONDS", 0.2)
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster:
        assert (
            main(["study", "reward", "--out", str(tmp_path), "--scheduler", cluster.scheduler_address]) == 2
        )
    assert "has no workers" in capsys.readouterr().err
