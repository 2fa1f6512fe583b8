"""An HTTP client for an oracle or a DSO whose URL a user gave."""

import httpx

from gridsettle.errors import GridsettleError
from gridsettle_oracle.chain.node import is_loopback


def client_for(url: str, whose: str) -> httpx.Client:
    """It follows no redirect, and reaches loopback through no proxy."""
    try:
        address = httpx.URL(url)
        if address.scheme not in ("http", "https") or not address.host or not 0 < (address.port or 1) < 2**16:
            raise ValueError(url)
    except (ValueError, httpx.InvalidURL):
        raise GridsettleError(f'"{url}" is not a URL for {whose}, such as http://127.0.0.1:8000') from None
    return httpx.Client(
        base_url=address,
        timeout=httpx.Timeout(120.0, connect=5.0),
        # A server may close an idle connection just as it is used again, and that would pass for an outage.
        limits=httpx.Limits(keepalive_expiry=1.0),
        trust_env=not is_loopback(address.host),
        verify=address.scheme == "https",
    )
