"""Independent cases on the local cores or on a Dask cluster, with the same results in the same order."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from typing import TYPE_CHECKING, Generic, TypeVar

import joblib

from gridsettle.errors import GridsettleError, import_extra
from gridsettle.outputs.progress import progress

if TYPE_CHECKING:
    from distributed import Client

_Case = TypeVar("_Case")
_Result = TypeVar("_Result")
_WAIT_SECONDS = 30

log = logging.getLogger(__name__)
# A Dask worker runs tasks on threads, but the power-flow libraries and the loggers belong to its process.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class _Done(Generic[_Result]):
    result: _Result
    notices: tuple[str, ...]


@dataclass
class Workers:
    """Get one from `open_workers`."""

    jobs: int = 1
    client: "Client | None" = None
    _said: set[str] = field(default_factory=set)

    def map(self, work: Callable[[_Case], _Result], cases: Sequence[_Case], noun: str = "") -> list[_Result]:
        """`work` on each case, with progress if they have a `noun`. What they log is logged here, once."""
        results, each = [], self._each(partial(_run, work), cases)
        for done in progress(each, len(cases), noun) if noun else each:
            results.append(done.result)
            for notice in done.notices:
                if notice not in self._said:
                    self._said.add(notice)
                    log.warning("%s", notice)
        return results

    def _each(
        self, run: Callable[[_Case], _Done[_Result]], cases: Sequence[_Case]
    ) -> Iterator[_Done[_Result]]:
        if self.client is not None:
            return _on_cluster(self.client, run, cases)
        return _on_cores(self.jobs if len(cases) > 1 else 1, run, cases)


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    """`jobs` local processes (None takes every core), or the workers of the Dask scheduler at an address."""
    if jobs is not None and jobs < 1:
        raise GridsettleError(f"jobs must be at least 1, not {jobs}")
    if scheduler is None:
        yield Workers(jobs or joblib.cpu_count())
        return
    if jobs is not None:
        raise GridsettleError(
            "jobs counts local processes, so it cannot go with a scheduler; give one of them"
        )
    with _connect(scheduler) as client:
        _check_cluster(client, scheduler)
        yield Workers(client=client)


def _connect(scheduler: str) -> "Client":
    distributed = import_extra("distributed", "dask")
    if not scheduler.strip():
        raise GridsettleError("the scheduler's address is empty; it looks like tcp://HOST:8786")
    try:
        return distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GridsettleError(f'no Dask scheduler answers at "{scheduler}": {error}') from error


def _check_cluster(client: "Client", scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
    except TimeoutError:
        raise GridsettleError(
            f"the scheduler has no workers; start some with: dask worker {scheduler}"
        ) from None
    ours = metadata.version("gridsettle")
    for worker, theirs in client.run(metadata.version, "gridsettle", on_error="return").items():
        if theirs != ours:
            has = f"Gridsettle {theirs}" if isinstance(theirs, str) else "no Gridsettle"
            raise GridsettleError(f"the Dask worker at {worker} has {has}; install version {ours} there")


def _on_cores(jobs: int, run: Callable[[_Case], _Result], cases: Sequence[_Case]) -> Iterator[_Result]:
    try:
        yield from joblib.Parallel(jobs, return_as="generator", max_nbytes=None)(
            map(joblib.delayed(run), cases)
        )
    except BrokenExecutor as error:
        raise GridsettleError(
            "a worker process died, perhaps for lack of memory; try fewer --jobs"
        ) from error


def _on_cluster(
    client: "Client", run: Callable[[_Case], _Result], cases: Sequence[_Case]
) -> Iterator[_Result]:
    from distributed import KilledWorker

    # In a partial, a case is opaque to Dask, which would otherwise search it for keys and futures.
    futures = [client.submit(partial(run, case), pure=False) for case in cases]
    try:
        yield from (future.result() for future in futures)
    except (CancelledError, KilledWorker) as error:
        raise GridsettleError(f"the Dask cluster did not finish the study: {error}") from error


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.notices: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        # The tables count what Period says of single intervals, and the client has opened the grid itself.
        if not record.name.startswith(("gridsettle.period", "gridsettle.grid.engines")):
            self.notices.append(record.getMessage())


def _run(work: Callable[[_Case], _Result], case: _Case) -> _Done[_Result]:
    logger, collector = logging.getLogger("gridsettle"), _Collector()
    with _ONE_AT_A_TIME:
        before = logger.handlers, logger.propagate
        logger.handlers, logger.propagate = [collector], False
        try:
            return _Done(work(case), tuple(collector.notices))
        finally:
            logger.handlers, logger.propagate = before
