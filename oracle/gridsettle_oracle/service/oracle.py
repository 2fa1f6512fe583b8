"""Putting the live oracle together from its folder, and running it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from socket import socket

from fastapi import FastAPI

from gridsettle.model import Scenario
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.keys import development_member_key, require_development
from gridsettle_oracle.dso.client import DsoClient
from gridsettle_oracle.journal import Journal
from gridsettle_oracle.live import roster
from gridsettle_oracle.live.clock import GATE_S, Clock, ReplayClock, WallClock
from gridsettle_oracle.live.community import Setting
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.live.directory import Directory
from gridsettle_oracle.live.http import Server
from gridsettle_oracle.service import FILE, book, records
from gridsettle_oracle.service.api import make_app
from gridsettle_oracle.service.bidder import ScenarioBidder
from gridsettle_oracle.service.intake import Intake
from gridsettle_oracle.service.loop import Loop
from gridsettle_oracle.service.metrics import Metrics
from gridsettle_oracle.service.planner import Planner
from gridsettle_oracle.service.views import Views
from gridsettle_oracle.settling.courier import Refused
from gridsettle_oracle.settling.envelope import Envelope
from gridsettle_oracle.settling.folder import write_deployment
from gridsettle_oracle.settling.settler import Settler, recorded
from gridsettle_oracle.settling.setup import bind, enrol, require_role

VERSION = 1

_STOP_S = 10.0  # for the tick under way; cutting one short is safe


@dataclass(frozen=True)
class Oracle:
    app: FastAPI
    loop: Loop

    def run(self, listening: socket, stopping: threading.Event) -> None:
        """Until Ctrl-C, SIGTERM or `stopping`. An API that outlived its loop would give receipts in vain."""
        failures: list[BaseException] = []

        def work() -> None:
            try:
                self.loop.run(stopping)
            except BaseException as error:
                failures.append(error)
                stopping.set()

        worker = threading.Thread(target=work, daemon=True)
        worker.start()
        try:
            Server(self.app, stopping).run([listening])
        finally:
            stopping.set()
            worker.join(_STOP_S)
        if failures:
            raise failures[0]


def set_up(settler: Settler, scenario: Scenario, contract: str | None) -> dict[str, int]:
    """The contracts, and the members too where the admin's key is at hand. Returns their ids by name."""
    bind(settler, contract)
    try:
        settler.sync()
    except Refused as refusal:
        if refusal.entry.start is None:
            raise
    else:  # an interval that the contract refuses is the loop's to deal with
        if settler.keys.folder is None or (settler.keys.folder / "admin.json").exists():
            enrol(settler, scenario.members)
    require_role(settler, "oracle")
    write_deployment(settler.journal, settler.contracts)
    return _enrolled(settler.journal)


@contextmanager
def open_oracle(
    settler: Settler,
    setting: Setting,
    dso_url: str,
    speed: float | None,
    wall: Callable[[int], Clock] = WallClock,
) -> Iterator[Oracle]:
    """On a folder that is set up. With a `speed`, it replays the scenario."""
    journal, node, key = settler.journal, settler.node, settler.keys.key("oracle")
    domain, step = EIP712Domain.of(settler.domain), 60 * setting.scenario.minutes
    with ExitStack() as stack:
        schema = book.SCHEMA + records.SCHEMA + roster.SCHEMA
        database = stack.enter_context(closing(Database(journal.folder / FILE, schema, VERSION)))
        database.pin("contract", settler.domain.contract)
        database.pin("clock", "the wall clock" if speed is None else "a replay (--speed)")
        database.pin("interval", f"{setting.scenario.minutes} minutes")
        clock, bidder = wall(step), None
        if speed is not None:
            require_development(node)
            starts = setting.scenario.starts
            clock = ReplayClock(
                starts, step, speed, (book.last_closed(database) or int(starts[0]) - step) - GATE_S
            )
            bidder = ScenarioBidder(
                domain, partial(development_member_key, node), partial(_published, journal)
            )
        orders, index, metrics = book.Book(database, clock), records.Records(database, journal), Metrics()
        index.add(journal.starts())
        directory = Directory(settler.contracts, roster.Roster(database, setting, node, _enrolled(journal)))
        dso = stack.enter_context(closing(DsoClient(dso_url, domain, key)))
        node.patience_s = 0  # the loop tries again by itself, and the API should answer at once
        loop = Loop(clock, orders, index, Planner(orders, bidder), directory, settler, dso, metrics)
        yield Oracle(
            make_app(Views(loop, domain, key), Intake(orders, directory, domain, key), metrics), loop
        )


def _enrolled(journal: Journal) -> dict[str, int]:
    return {name: member.id for name, member in journal.members().items()}


def _published(journal: Journal, start: int) -> Envelope | None:
    interval = recorded(journal, start)
    return None if interval is None else Envelope.decode(journal.envelope(interval.schedule))
