"""A client for standard Ethereum JSON-RPC that waits out a node that is down."""

import ipaddress
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self
from urllib.parse import urlsplit

import httpx

from gridsettle.errors import GridsettleError

DEVELOPMENT_CHAIN_IDS = (1337, 31337)
FIRST_CONTACT_S = 10.0
"""A node that has never answered is more often a wrong URL than an outage."""

_BUSY = (429, 502, 503, 504)
_BATCH_CALLS = 100
_BATCH_BYTES = 2**20
_PAGE_BYTES = 4 * 2**20
_FIRST_PAGE_BLOCKS = 16

Request = tuple[str, Sequence[object]]

log = logging.getLogger(__name__)


class NodeDown(GridsettleError):
    """The node stayed silent for longer than the client's patience."""


class ChainMoved(GridsettleError):
    """The chain is no longer as it was read: blocks were lost or replaced, or a nonce was taken."""


class RpcError(GridsettleError):
    """The node answered with an error. `data` holds a contract's revert data, if any."""

    def __init__(self, method: str, error: Any) -> None:
        details = error if isinstance(error, dict) else {"message": error}
        self.cause = str(details.get("message", ""))
        super().__init__(f"the node refused {method}: {self.cause}")
        data = details.get("data")
        if isinstance(data, dict):  # Ganache nests it
            data = data.get("result") or data.get("data")
        try:
            self.data = to_bytes(data) if isinstance(data, str) else b""
        except ValueError:
            self.data = b""


@dataclass(frozen=True)
class Block:
    number: int
    hash: str
    timestamp: int = 0
    base_fee: int | None = None  # None on a chain without EIP-1559


@dataclass(frozen=True)
class Log:
    address: str  # in lower case
    topics: tuple[bytes, ...]
    data: bytes
    block: int
    index: int  # within the block
    transaction: str


def to_bytes(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x"))


def to_hex(data: bytes) -> str:
    return f"0x{data.hex()}"


def is_loopback(host: str) -> bool:
    """By the name alone: a name that merely resolves to this machine does not count."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Node:
    """Safe to share between threads. Nothing is sent until it is asked something."""

    def __init__(self, url: str, patience_s: float = 300.0) -> None:
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError
            self._address = httpx.URL(url)
        except (ValueError, httpx.InvalidURL):
            raise GridsettleError(f'"{url}" is not a node\'s URL, such as http://127.0.0.1:8545') from None
        self.url, self.patience_s = url, patience_s
        self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"  # the rest may hold a secret
        self.is_loopback = is_loopback(self._address.host)
        self._has_answered = False
        self._client = httpx.Client(
            timeout=httpx.Timeout(120.0, connect=5.0),
            trust_env=not self.is_loopback,  # a proxy would take a loopback request to another machine
            verify=parts.scheme == "https",  # loading certificates takes longer than most commands' calls
        )

    def close(self) -> None:
        self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, method: str, *params: object) -> Any:
        return raising(self._outcome(method, self._post(_message(0, (method, params)))))

    def batch(self, requests: Sequence[Request]) -> list[Any]:
        """Each request's result, or its `RpcError`, in order."""
        outcomes: list[Any] = []
        for part in _batches(requests):
            messages = [_message(number, request) for number, request in enumerate(part)]
            answers = self._post(messages)
            if not isinstance(answers, list) or len(answers) != len(part):  # this node takes no batches
                answers = [self._post(message) for message in messages]
            by_id = {answer.get("id"): answer for answer in answers if isinstance(answer, dict)}
            outcomes += [self._outcome(method, by_id.get(number)) for number, (method, _) in enumerate(part)]
        return outcomes

    @cached_property
    def chain_id(self) -> int:
        return int(self.call("eth_chainId"), 16)

    @property
    def is_development(self) -> bool:
        """Whether keys that everybody knows may be used on it."""
        return self.is_loopback and self.chain_id in DEVELOPMENT_CHAIN_IDS

    @cached_property
    def is_anvil(self) -> bool:
        return str(self.batch([("web3_clientVersion", ())])[0]).startswith("anvil/")

    def head(self) -> Block:
        return _block(self.call("eth_getBlockByNumber", "latest", False))

    def block(self, number: int) -> Block | None:
        try:
            found = self.call("eth_getBlockByNumber", hex(number), False)
        except RpcError:
            if number <= self.head().number:
                raise
            return None
        return None if found is None else _block(found)

    def holds(self, block: Block) -> bool:
        """Whether `block`, and so every block before it, is still part of the chain."""
        found = self.block(block.number)
        return found is not None and found.hash == block.hash

    def nonce(self, address: str) -> int:
        """The number of the address's mined transactions."""
        return int(self.call("eth_getTransactionCount", address, "latest"), 16)

    def code(self, address: str) -> bytes:
        return to_bytes(self.call("eth_getCode", address, "latest"))

    def logs(
        self, addresses: Sequence[str], first: int, last: int, topics: Sequence[object] = ()
    ) -> Iterator[Log]:
        """The logs of blocks `first` to `last`, in order, in pages that fit the node's limits and memory."""
        span, ceiling = _FIRST_PAGE_BLOCKS, last - first + 1
        while first <= last:
            end = min(last, first + span - 1)
            query = {"address": addresses, "fromBlock": hex(first), "toBlock": hex(end), "topics": topics}
            try:
                page = self.call("eth_getLogs", query)
            except RpcError:
                if self.head().number < end:
                    raise ChainMoved("the chain lost blocks while its logs were read") from None
                if end == first:
                    raise
                span = ceiling = (end - first + 1) // 2
                continue
            yield from (to_log(entry) for entry in page if not entry.get("removed"))
            size = sum(len(entry["data"]) + 600 for entry in page)
            span = max(1, min(ceiling, 4 * span, span * _PAGE_BYTES // (size + 1)))
            first = end + 1

    def _outcome(self, method: str, answer: Any) -> Any:
        if not isinstance(answer, dict) or not ({"result", "error"} & answer.keys()):
            raise GridsettleError(f"{self.name} does not answer as an Ethereum node does")
        return RpcError(method, answer["error"]) if answer.get("error") else answer.get("result")

    def _post(self, body: object) -> Any:
        """Repeating is safe: a request reads, or sends a transaction that can be mined only once."""
        patience_s = self.patience_s if self._has_answered else min(self.patience_s, FIRST_CONTACT_S)
        deadline, pause_s = None, 0.05
        while True:
            try:
                response = self._client.post(self._address, json=body)
                if response.status_code not in _BUSY:
                    break
                cause = f"HTTP {response.status_code}"
            except httpx.TransportError as error:
                cause = str(error) or type(error).__name__
            if deadline is None:
                deadline = time.monotonic() + patience_s
                if patience_s:
                    log.warning("The node at %s is not answering. Waiting up to %g s", self.name, patience_s)
            if time.monotonic() >= deadline:
                raise NodeDown(f"the node at {self.name} does not answer ({cause})")
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 1.0)
        self._has_answered = True
        try:
            return response.json()
        except ValueError:
            raise GridsettleError(
                f"{self.name} does not answer as an Ethereum node does (HTTP {response.status_code})"
            ) from None


def raising(outcome: Any) -> Any:
    """One outcome of a batch, as `Node.call` would give it."""
    if isinstance(outcome, RpcError):
        raise outcome
    return outcome


def to_log(entry: Any) -> Log:
    topics = tuple(map(to_bytes, entry["topics"]))
    place = int(entry["blockNumber"], 16), int(entry["logIndex"], 16)
    return Log(entry["address"].lower(), topics, to_bytes(entry["data"]), *place, entry["transactionHash"])


def _batches(requests: Sequence[Request]) -> Iterator[list[Request]]:
    """Small enough for the request limits that nodes commonly set."""
    part: list[Request] = []
    size = 0
    for request in requests:
        length = len(str(request))
        if part and (len(part) == _BATCH_CALLS or size + length > _BATCH_BYTES):
            yield part
            part, size = [], 0
        part.append(request)
        size += length
    if part:
        yield part


def _message(number: int, request: Request) -> dict[str, object]:
    return {"jsonrpc": "2.0", "id": number, "method": request[0], "params": list(request[1])}


def _block(found: Any) -> Block:
    fee = found.get("baseFeePerGas")
    number, timestamp = int(found["number"], 16), int(found["timestamp"], 16)
    return Block(number, found["hash"], timestamp, None if fee is None else int(fee, 16))
