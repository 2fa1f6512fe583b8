"""The compiled contracts that ship with the package, and their calls, events and errors as Python values.

A struct is a tuple in the order of its Solidity fields. Addresses come back in lower case.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from eth_abi.abi import decode, encode
from eth_abi.exceptions import DecodingError
from eth_utils.abi import collapse_if_tuple
from eth_utils.crypto import keccak

from gridsettle.errors import GridsettleError

VERSION = 1
"""The settlement's `VERSION()` that this release reads and writes."""
CONTRACTS = ("Settlement", "Registry", "NRGcoin", "ScheduleRules")
"""Deploying the first creates the others."""

ROLES = ("admin", "oracle", "dso", "supplier", "issuer")
"""In the order of the contracts' `Role`."""
STATUSES = ("none", "active", "suspended", "removed")
STAGES = ("none", "committing", "committed", "checking", "paying", "settled")

SUPPLIER_ACCOUNT, DSO_ACCOUNT, ISSUER_ACCOUNT, TRANSIT_ACCOUNT = range(2**24, 2**24 + 4)
NO_CONNECTION_LIMIT = 2**32 - 1
NO_CREDIT_LIMIT = 2**128 - 1

_WORD = 32
_METADATA = re.compile(rb"\xfe\xa2\x64ipfs\x58\x22.{34}\x64solc\x43.{3}\x00\x33\Z", re.DOTALL)
"""What the compiler appends by default, as it does under Brownie. No jump leads into it."""
_ENUM_NAMES = {"enum Role": ROLES, "enum Status": STATUSES, "enum Stage": STAGES}


@dataclass(frozen=True)
class Event:
    name: str
    args: dict[str, Any]  # by their names in Solidity


@dataclass(frozen=True)
class _Entry:
    """A function, event or error of an ABI."""

    name: str
    hash: bytes
    names: tuple[str, ...]
    types: tuple[str, ...]
    internal_types: tuple[str, ...]
    indexed: tuple[bool, ...]
    outputs: tuple[str, ...]


class Artifact:
    def __init__(self, name: str) -> None:
        stored = json.loads((files("gridsettle_oracle") / "artifacts" / f"{name}.json").read_text("utf-8"))
        self.name = name
        self.abi: list[dict[str, Any]] = stored["abi"]
        self.slots: dict[str, int] = stored["slots"]
        """The storage slot of each state variable."""
        self._bytecode = bytes.fromhex(stored["bytecode"][2:])
        self._runtime = bytes.fromhex(stored["runtime"][2:])
        self._immutables: list[int] = stored["immutables"]
        self._constructor = self._entries("constructor")[0]
        self._functions = {entry.name: entry for entry in self._entries("function")}
        self._events = {entry.hash: entry for entry in self._entries("event")}
        self._errors = {entry.hash[:4]: entry for entry in self._entries("error")}

    def creation(self, *args: object) -> bytes:
        """The data of the transaction that deploys it."""
        return self._bytecode + encode(self._constructor.types, args)

    def call(self, function: str, *args: object) -> bytes:
        entry = self._functions[function]
        return entry.hash[:4] + encode(entry.types, args)

    def result(self, function: str, data: bytes) -> Any:
        """What a function returned: its one value, or a tuple of several."""
        values = decode(self._functions[function].outputs, data)
        return values[0] if len(values) == 1 else values

    def topic(self, event: str) -> bytes:
        return {entry.name: entry.hash for entry in self._events.values()}[event]

    def event(self, topics: Sequence[bytes], data: bytes) -> Event:
        entry = self._events.get(topics[0]) if topics else None
        if entry is None:
            raise GridsettleError(f"a log is not one of {self.name}'s events")
        plain = [kind for kind, indexed in zip(entry.types, entry.indexed, strict=True) if not indexed]
        in_data, in_topics = iter(decode(plain, data)), iter(topics[1:])
        args = {
            name: decode([kind], next(in_topics))[0] if indexed else next(in_data)
            for name, kind, indexed in zip(entry.names, entry.types, entry.indexed, strict=True)
        }
        return Event(entry.name, args)

    def error(self, data: bytes) -> str | None:
        """Revert data as `Name(field=value)`, if it is one of this contract's errors."""
        entry = self._errors.get(data[:4])
        if entry is None:
            return None
        try:
            values = decode(entry.types, data[4:])
        except DecodingError:
            return None
        fields = (
            f"{name}={_ENUM_NAMES[kind][value] if kind in _ENUM_NAMES else value}"
            for name, kind, value in zip(entry.names, entry.internal_types, values, strict=True)
        )
        return f"{entry.name}({', '.join(fields)})"

    def matches(self, code: bytes) -> bool:
        """Whether `eth_getCode` gave this contract, whatever its immutable variables hold."""
        code = _METADATA.sub(b"", code)
        blanked = bytearray(code)
        for start in self._immutables:
            blanked[start : start + _WORD] = bytes(_WORD)
        return len(code) == len(self._runtime) and blanked == self._runtime

    def _entries(self, kind: str) -> list[_Entry]:
        return [_entry(item) for item in self.abi if item["type"] == kind]


@cache
def artifact(name: str) -> Artifact:
    return Artifact(name)


def revert_text(data: bytes) -> str:
    """Why a call reverted. The settlement passes on the errors of the contracts that it calls."""
    for name in CONTRACTS:
        if text := artifact(name).error(data):
            return text
    return f"revert data 0x{data.hex()}" if data else "no reason given"


def _entry(item: dict[str, Any]) -> _Entry:
    name, inputs = item.get("name", ""), item["inputs"]
    types = tuple(collapse_if_tuple(field) for field in inputs)
    return _Entry(
        name=name,
        hash=keccak(text=f"{name}({','.join(types)})"),
        names=tuple(field["name"] for field in inputs),
        types=types,
        internal_types=tuple(field["internalType"] for field in inputs),
        indexed=tuple(field.get("indexed", False) for field in inputs),
        outputs=tuple(collapse_if_tuple(field) for field in item.get("outputs", ())),
    )
