"""The pages' addresses, headers and files."""

import logging
from collections.abc import Callable, Mapping
from functools import cache
from hashlib import sha256
from importlib.resources import files

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from gridsettle.errors import GridsettleError
from gridsettle.outputs.kit import page
from gridsettle_oracle.live.refusal import Refusal
from gridsettle_oracle.service.views import Views
from gridsettle_oracle.web import explorer, market, wallet
from gridsettle_oracle.web.wording import Clock, amount, exact, short

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}

Context = Mapping[str, object]

log = logging.getLogger(__name__)


def mount(app: FastAPI, views: Views) -> None:
    """Every parameter is taken as text, so that a mistyped address gets a page and not the API's JSON."""
    router, drawings = APIRouter(include_in_schema=False), market.Drawings(views)

    @router.get("/")
    def market_page() -> Response:
        return _page(views, "market.html", lambda: market.context(views, drawings))

    @router.get("/wallet")
    def wallet_page() -> Response:
        return _page(views, "wallet.html", lambda: wallet.context(views))

    @router.get("/explorer")
    def intervals_page(day: str = "") -> Response:
        return _page(views, "intervals.html", lambda: explorer.day(views, day))

    @router.get("/explorer/intervals/{start}")
    def interval_page(start: str, member: str = "", part: str = "1") -> Response:
        return _page(views, "interval.html", lambda: explorer.interval(views, start, member, part))

    @router.get("/explorer/intervals/{start}/trades/{number}")
    def trade_page(start: str, number: str) -> Response:
        return _page(views, "trade.html", lambda: explorer.trade(views, start, number))

    @router.get("/explorer/transactions")
    def find_transaction(hash: str = "") -> Response:
        digits = "".join(filter(str.isalnum, hash[:100])) or "0x"
        return RedirectResponse(router.url_path_for("transaction_page", hash=digits), 303)

    @router.get("/explorer/transactions/{hash}")
    def transaction_page(hash: str) -> Response:
        return _page(views, "transaction.html", lambda: explorer.transaction(views, hash))

    router.get("/static/{name}")(_static)
    app.include_router(router)


def _page(views: Views, template: str, context: Callable[[], Context]) -> Response:
    config, status = views.config(), 200
    try:
        found = context()
    except Refusal as refusal:
        template, status, found = "refused.html", refusal.status, {"cause": refusal.message}
    except GridsettleError as error:  # its cause may name a node or a path
        log.warning("A page failed: %s", error)
        template, status, found = "refused.html", 503, {"cause": "the chain cannot be reached just now"}
    helpers = {"clock": Clock.of(config), "amount": amount, "exact": exact, "short": short}
    return HTMLResponse(
        page.render(__package__, template, config=config, **helpers, **found), status, _HEADERS
    )


def _static(name: str, request: Request) -> Response:
    if name not in _static_files():
        raise Refusal("not_found", "there is no such file")
    body = _static_files()[name]
    headers = _HEADERS | {"ETag": f'"{sha256(body).hexdigest()[:32]}"'}
    if request.headers.get("If-None-Match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(body, headers=headers, media_type=_MEDIA_TYPES[name.rpartition(".")[2]])


@cache
def _static_files() -> dict[str, bytes]:
    ours = (files(__package__) / "static").iterdir()
    found = {each.name: each.read_bytes() for each in ours if each.name.rpartition(".")[2] in _MEDIA_TYPES}
    return found | {"kit.css": page.stylesheet().encode()}
