"""The DSO's process: its folder, and the routes on which the oracle asks for signatures."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from filelock import FileLock, Timeout
from pydantic import BaseModel, TypeAdapter, ValidationError

from gridsettle.errors import GridsettleError, InputError
from gridsettle_oracle.bids.typed import EIP712Domain, Signature
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.chain.keys import Key, require_development
from gridsettle_oracle.dso import inbox, notary, peaks, protocol
from gridsettle_oracle.live import roster
from gridsettle_oracle.live.community import Setting
from gridsettle_oracle.live.database import Database
from gridsettle_oracle.live.directory import Directory
from gridsettle_oracle.live.http import BodyLimit, answer_refusals
from gridsettle_oracle.live.refusal import Refusal

FILE = "dso.sqlite"
VERSION = 1
INBOX_FOLDER = "readings"

_MAX_BODY_BYTES = 256 * 2**20
_HANDOVER_S = 5.0  # for a DSO whose oracle has died to notice, and let go of the folder
_SIGNATURE: TypeAdapter[str] = TypeAdapter(Signature)


class DsoHealth(BaseModel):
    ok: bool
    problems: list[str]


@contextmanager
def open_dso(
    folder: Path,
    setting: Setting,
    contracts: Contracts,
    key: Key,
    timing: notary.Timing,
    enrolled: Mapping[str, int],
) -> Iterator[FastAPI]:
    if timing.replay:
        require_development(contracts.node)
    if (holder := contracts.holders()["dso"]) != key.address:
        raise GridsettleError(f"the contract's DSO is {holder}, and the key at hand is that of {key.address}")
    with ExitStack() as stack:
        stack.enter_context(_locked(folder))
        schema = notary.SCHEMA + inbox.SCHEMA + peaks.SCHEMA + roster.SCHEMA
        database = stack.enter_context(closing(Database(folder / FILE, schema, VERSION)))
        database.pin("contract", f"{contracts.settlement.address} on chain {contracts.node.chain_id}")
        database.pin("clock", "a replay" if timing.replay else "the wall clock")
        database.pin("interval", f"{setting.scenario.minutes} minutes")
        directory = Directory(contracts, roster.Roster(database, setting, contracts.node, enrolled))
        handed = inbox.Inbox(folder / INBOX_FOLDER, database)
        contracts.node.patience_s = 0  # the oracle asks again
        yield _make_app(notary.Notary(database, directory, handed, key, timing), directory, handed)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if folder.exists() and not folder.is_dir():
        raise InputError(folder, "is a file, not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / "dso.lock").acquire(timeout=_HANDOVER_S)
    except Timeout:
        raise GridsettleError(f"another DSO is running on {folder}. Stop it first") from None
    with held:
        yield


def _make_app(signer: notary.Notary, directory: Directory, handed: inbox.Inbox) -> FastAPI:
    app = FastAPI(openapi_url=None)
    answer_refusals(app, tell_causes=True)
    app.add_middleware(BodyLimit, max_bytes=_MAX_BODY_BYTES)
    domain, turn = EIP712Domain.of(directory.contracts.domain), threading.Lock()

    def offer(path: str, kind: type[BaseModel], answer: Callable[[Any], BaseModel]) -> None:
        def respond(body: bytes, signature: str) -> Response:
            with turn:
                snapshot, _ = directory.fresh()
                if _asker(domain, path, body, signature) != snapshot.holders["oracle"]:
                    raise Refusal("wrong_signer", "only the contract's oracle may ask")
                try:
                    question = kind.model_validate_json(body)
                except ValidationError as error:
                    raise Refusal("malformed", error.errors()[0]["msg"]) from error
                return Response(answer(question).model_dump_json(), media_type="application/json")

        @app.post(path)
        async def route(request: Request) -> Response:
            signature = request.headers.get(protocol.SIGNATURE_HEADER, "")
            return await run_in_threadpool(respond, await request.body(), signature)

    offer("/v1/news", protocol.Question, signer.news)
    offer("/v1/widths", protocol.IntervalQuestion, signer.widths)
    offer("/v1/schedule", protocol.ScheduleQuestion, signer.schedule)
    offer("/v1/void", protocol.IntervalQuestion, signer.void)
    offer("/v1/readings", protocol.ReadingsQuestion, signer.readings)

    @app.get("/health")
    def health(response: Response) -> DsoHealth:
        problems = []
        with turn:
            try:
                handed.take(directory.fresh()[1])
            except GridsettleError as error:
                problems.append(str(error))
        problems += filter(None, [directory.roster.problem, *handed.problems])
        response.status_code = 503 if problems else 200
        return DsoHealth(ok=not problems, problems=problems)

    return app


def _asker(domain: EIP712Domain, path: str, body: bytes, signature: str) -> str | None:
    try:
        return domain.signer(protocol.DsoRequest.of(path, body), _SIGNATURE.validate_python(signature))
    except ValidationError:
        return None
