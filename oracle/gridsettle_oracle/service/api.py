"""The oracle's HTTP routes."""

from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Header, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.types import ASGIApp, Receive, Scope, Send

from gridsettle_oracle.bids.orders import STANDING, SignedBid, SignedCancellation, SignedOrder, SignedReceipt
from gridsettle_oracle.live.http import BodyLimit, answer_refusals, refusal_response
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.service import models
from gridsettle_oracle.service.intake import Intake
from gridsettle_oracle.service.metrics import Metrics
from gridsettle_oracle.service.throttle import Throttle
from gridsettle_oracle.service.views import Views

MAX_BODY_BYTES = 32_768
REQUEST_BURST, REQUESTS_PER_S = 2000, 1000.0
REFUSED_ORDER_COST = 50
"""In requests. A refused order has cost a signature check, and is charged to no member."""

_PAGES = "gridsettle_oracle.web"
_REFUSALS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": models.Refused},
    503: {"model": models.Refused},
}

Start = Annotated[int, Path(ge=0, le=STANDING, description="The interval's start, in Unix seconds")]
MemberId = Annotated[int, Path(ge=0, lt=2**32)]
Bound = Annotated[int | None, Query(ge=0, le=STANDING)]
Limit = Annotated[int, Query(ge=1, le=1000)]


def make_app(views: Views, intake: Intake, metrics: Metrics) -> FastAPI:
    app = FastAPIOffline(
        title="Gridsettle",
        version=version("gridsettle"),
        description=models.__doc__,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},  # its badge would be fetched from swagger.io
    )
    clients = Throttle(REQUEST_BURST, REQUESTS_PER_S)

    def on_refusal(request: Request, refusal: Refusal) -> None:
        metrics.refusals.labels(refusal.code).inc()
        if request.method == "POST":
            clients.charge(_client(request.scope), REFUSED_ORDER_COST)

    answer_refusals(app, on_refusal)
    app.add_middleware(BodyLimit, max_bytes=MAX_BODY_BYTES)
    app.add_middleware(_ClientLimit, clients=clients, metrics=metrics)
    for router in (_orders(intake, metrics), _market(views), _members(views)):
        app.include_router(router, prefix="/v1", responses=_REFUSALS)
    app.include_router(_operation(views, metrics))
    if find_spec(_PAGES):
        import_module(_PAGES).mount(app, views)
    else:
        app.add_route("/", lambda _: RedirectResponse("/docs"), include_in_schema=False)
    return app


def _orders(intake: Intake, metrics: Metrics) -> APIRouter:
    router = APIRouter(tags=["orders"])

    async def take(order: SignedOrder) -> Response:
        receipt = await run_in_threadpool(intake.take, order)
        metrics.orders.inc()
        # Left to FastAPI, the answer would be validated again on a second trip to a thread.
        return Response(receipt.model_dump_json(), 201, media_type="application/json")

    @router.post("/bids", status_code=201, response_model=SignedReceipt)
    async def bid(order: SignedBid) -> Response:
        """Place or replace a bid. The receipt is given once the bid is on disk."""
        return await take(order)

    @router.post("/cancellations", status_code=201, response_model=SignedReceipt)
    async def cancel(order: SignedCancellation) -> Response:
        """Withdraw all bids for those of the intervals whose gate is still open."""
        return await take(order)

    return router


def _market(views: Views) -> APIRouter:
    router = APIRouter(tags=["market"])
    router.get("/config")(views.config)
    router.get("/market")(views.market)

    @router.get("/intervals")
    def intervals(before: Bound = None, limit: Limit = 96) -> models.Intervals:
        """The intervals whose schedule is on chain."""
        return views.intervals(before, limit)

    @router.get("/intervals/{start}")
    def interval(start: Start) -> models.IntervalDetail:
        return views.interval(start)

    @router.get("/intervals/{start}/inputs")
    def inputs(start: Start) -> Response:
        """The very bytes whose Keccak-256 hash the schedule holds."""
        return Response(views.inputs(start), media_type="application/json")

    @router.get("/transactions/{hash}")
    def transaction(hash: Annotated[str, Path(pattern=r"^0x[0-9a-fA-F]{64}$")]) -> models.Transaction:
        return views.transaction(hash)

    return router


def _members(views: Views) -> APIRouter:
    router = APIRouter(prefix="/members", tags=["members"])

    @router.get("")
    def members(after: Bound = None, limit: Limit = 100) -> models.Members:
        return views.members(after, limit)

    @router.get("/{member}")
    def member(
        member: Annotated[str, Path(description="An id, or a wallet's address")],
    ) -> models.MemberDetail:
        return views.member(member)

    @router.get("/{member}/bids")
    def orders(
        member: MemberId,
        before: Bound = None,
        limit: Limit = 100,
        authorization: Annotated[str | None, Header(description="Bearer EXPIRES.SIGNATURE")] = None,
    ) -> models.Orders:
        """Bids and cancellations, with their receipts."""
        return views.orders(member, before, limit, authorization and authorization.removeprefix("Bearer "))

    @router.get("/{member}/statement")
    def statement(
        member: MemberId, since: Bound = None, before: Bound = None, limit: Limit = 96
    ) -> models.Statement:
        """The settled intervals that start in [since, before)."""
        return views.statement(member, since, before, limit)

    return router


def _operation(views: Views, metrics: Metrics) -> APIRouter:
    router = APIRouter(tags=["operation"])

    @router.get("/health", responses={503: {"model": models.Health}})
    def health(response: Response) -> models.Health:
        found = views.health()
        response.status_code = 200 if found.ok else 503
        return found

    @router.get("/metrics", response_class=Response)
    def prometheus() -> Response:
        found = views.health()
        metrics.healthy.set(found.ok)
        metrics.unscheduled.set(found.unscheduled)
        metrics.unsettled.set(found.unsettled)
        metrics.clock.set(found.now)
        return Response(generate_latest(metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return router


class _ClientLimit:
    def __init__(self, app: ASGIApp, clients: Throttle, metrics: Metrics) -> None:
        self._app, self._clients, self._metrics = app, clients, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        try:
            self._clients.check(_client(scope), "requests from this address")
            self._clients.charge(_client(scope))
        except Refusal as refusal:
            self._metrics.refusals.labels(refusal.code).inc()
            app = refusal_response(refusal)
        await app(scope, receive, send)


def _client(scope: Scope) -> str:
    return (scope.get("client") or ("",))[0]
