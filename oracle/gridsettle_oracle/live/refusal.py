"""A request that the oracle or the DSO turns down."""

from gridsettle.errors import GridsettleError

STATUS = {
    "malformed": 400,
    "wrong_signer": 401,
    "inactive_member": 403,
    "unknown_member": 404,
    "not_found": 404,
    "wrong_method": 405,
    "replay": 409,
    "late": 409,
    "too_large": 413,
    "oversized": 422,
    "bad_offer": 422,
    "too_many_requests": 429,
    "unavailable": 503,
    # Only the DSO gives these.
    "not_yet": 409,
    "unchanged": 409,
    "already_signed": 409,
    "rejected": 422,
}


class Refusal(GridsettleError):
    def __init__(self, code: str, message: str, retry_s: int | None = None) -> None:
        super().__init__(message)
        self.code, self.message, self.retry_s = code, message, retry_s

    @property
    def status(self) -> int:
        return STATUS[self.code]
