"""Published inputs, fetched from a live oracle. It need not be trusted: the schedule holds their hash."""

import json
import time
from collections.abc import Sequence

import httpx

from gridsettle.errors import GridsettleError
from gridsettle.settlement import Schedule
from gridsettle.units import time_text
from gridsettle_oracle.audit.inputs import Conclusion
from gridsettle_oracle.audit.ledger import Ledger
from gridsettle_oracle.live.remote import client_for
from gridsettle_oracle.settling.envelope import Envelope

_MAX_BYTES = 256 * 2**20
_ATTEMPTS = 5


class Published:
    """A source of inputs, and a check that the oracle withholds none."""

    def __init__(self, url: str) -> None:
        self._http, self._withheld = client_for(url, "the oracle"), list[int]()

    def close(self) -> None:
        self._http.close()

    def require(self, contract: str) -> None:
        """So that a mistyped URL is not taken for an oracle that withholds everything."""
        try:
            served = json.loads(self._get("/v1/config") or b"")["contract"]
        except (ValueError, KeyError, TypeError):
            raise GridsettleError(f"{self._http.base_url} is not a Gridsettle oracle") from None
        if served != contract:
            raise GridsettleError(f"the oracle at {self._http.base_url} does not settle on {contract}")

    def envelope(self, start: int) -> bytes | None:
        found = self._get(f"/v1/intervals/{start}/inputs")
        if found is None:
            self._withheld.append(start)
        return found

    def check(self, envelope: Envelope, schedule: Schedule, ledger: Ledger) -> Sequence[str]:
        return ()

    def conclude(self) -> Conclusion:
        return Conclusion(
            mismatches=tuple(f"{time_text(at)}: the oracle withholds its inputs" for at in self._withheld)
        )

    def _get(self, path: str) -> bytes | None:
        for attempt in range(_ATTEMPTS):
            time.sleep(attempt / 2)
            try:
                with self._http.stream("GET", path) as response:
                    if response.status_code in (200, 404):
                        return _body(response) if response.is_success else None
                    cause = f"HTTP {response.status_code}"
            except httpx.HTTPError as error:
                cause = str(error) or type(error).__name__
        raise GridsettleError(f"the oracle at {self._http.base_url} does not answer ({cause})")


def _body(response: httpx.Response) -> bytes:
    body = bytearray()
    for part in response.iter_bytes():
        body += part
        if len(body) > _MAX_BYTES:
            raise GridsettleError(f"{response.url} is over the limit of {_MAX_BYTES // 2**20} MiB")
    return bytes(body)
