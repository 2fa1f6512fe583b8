"""The oracle's side of its talks with the DSO."""

from typing import TypeVar

import httpx
from pydantic import BaseModel

from gridsettle.errors import GridsettleError
from gridsettle_oracle.bids.typed import EIP712Domain
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.node import to_hex
from gridsettle_oracle.dso import protocol
from gridsettle_oracle.live.refusal import STATUS, Refusal
from gridsettle_oracle.live.remote import client_for

_Answer = TypeVar("_Answer", bound=BaseModel)


class DsoSilent(GridsettleError):
    """No answer came. The DSO may have signed all the same."""


class DsoClient:
    def __init__(self, url: str, domain: EIP712Domain, key: Key) -> None:
        self._http, self._domain, self._key = client_for(url, "the DSO"), domain, key

    def close(self) -> None:
        self._http.close()

    def news(self, now: int) -> protocol.News:
        return self._ask("/v1/news", protocol.Question(now=now), protocol.News)

    def widths(self, now: int, start: int) -> list[int]:
        return self._ask("/v1/widths", protocol.IntervalQuestion(now=now, start=start), protocol.Widths).a

    def schedule(self, now: int, envelope: bytes, digest: bytes) -> protocol.Approval:
        question = protocol.ScheduleQuestion(now=now, envelope=envelope.decode(), digest=to_hex(digest))
        return self._ask("/v1/schedule", question, protocol.Approval)

    def void(self, now: int, start: int) -> protocol.VoidSchedule:
        return self._ask("/v1/void", protocol.IntervalQuestion(now=now, start=start), protocol.VoidSchedule)

    def readings(self, now: int, schedule: bytes, envelope: bytes, revision: int) -> protocol.SignedReadings:
        question = protocol.ReadingsQuestion(
            now=now, schedule=schedule.decode(), envelope=envelope.decode(), revision=revision
        )
        return self._ask("/v1/readings", question, protocol.SignedReadings)

    def _ask(self, path: str, question: BaseModel, kind: type[_Answer]) -> _Answer:
        body = question.model_dump_json().encode()
        signature = self._domain.sign(protocol.DsoRequest.of(path, body), self._key)
        headers = {"Content-Type": "application/json", protocol.SIGNATURE_HEADER: signature}
        try:
            response = self._http.post(path, content=body, headers=headers)
        except httpx.HTTPError as error:
            raise DsoSilent(f"the DSO does not answer ({str(error) or type(error).__name__})") from None
        try:
            if response.is_success:
                return kind.model_validate_json(response.content)
            code, message = response.json()["code"], response.json()["message"]
            if code not in STATUS:
                raise ValueError(code)
        except (ValueError, KeyError, TypeError):
            raise DsoSilent(f"the DSO's answer cannot be read (HTTP {response.status_code})") from None
        raise Refusal(code, f"the DSO refuses: {message}")
