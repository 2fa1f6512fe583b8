"""The oracle's API, as a member who does not trust it asks it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from gridsettle.errors import GridsettleError
from gridsettle_oracle.bids.orders import SignedBid, SignedOrder, SignedReceipt
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.contracts import Contracts
from gridsettle_oracle.live.remote import client_for
from gridsettle_oracle.service import models

Answer = TypeVar("Answer", bound=BaseModel)

_MAX_MESSAGE = 500


class OracleRefused(GridsettleError):
    """The oracle answered, and said no."""


@dataclass(frozen=True)
class Oracle:
    _http: httpx.Client

    def get(self, kind: type[Answer], path: str, token: str | None = None, **query: int | None) -> Answer:
        params = {name: value for name, value in query.items() if value is not None}
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return self._ask(kind, self._http.build_request("GET", path, params=params, headers=headers))

    def post(self, order: SignedOrder) -> SignedReceipt:
        path = "/v1/bids" if isinstance(order, SignedBid) else "/v1/cancellations"
        body: Mapping[str, object] = order.model_dump(mode="json")
        return self._ask(SignedReceipt, self._http.build_request("POST", path, json=body))

    def _ask(self, kind: type[Answer], request: httpx.Request) -> Answer:
        try:
            response = self._http.send(request)
            if response.is_success:
                return kind.model_validate_json(response.content)
            refused = models.Refused.model_validate_json(response.content)
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            raise GridsettleError(f"the oracle at {self._http.base_url} does not answer ({cause})") from None
        except ValidationError:
            raise GridsettleError(
                f"{self._http.base_url} does not answer as a Gridsettle oracle does"
            ) from None
        said = "".join(filter(str.isprintable, refused.message[:_MAX_MESSAGE]))
        raise OracleRefused(f"the oracle refuses: {said}")


@contextmanager
def open_oracle(url: str, contracts: Contracts) -> Iterator[Oracle]:
    """Refuses an oracle of any other chain or contract."""
    with client_for(url, "the oracle") as http:
        oracle = Oracle(http)
        theirs, ours = oracle.get(models.Config, "/v1/config").domain, EIP712Domain.of(contracts.domain)
        if theirs.struct_hash() != ours.struct_hash():
            raise GridsettleError(
                f"the oracle is for {theirs.verifying_contract} on chain {theirs.chain_id}, "
                f"and this market is {ours.verifying_contract} on chain {ours.chain_id}"
            )
        yield oracle
