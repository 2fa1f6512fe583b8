"""EIP-712 messages that are signed and checked off chain, under the settlement contract's domain.

A message is a pydantic model whose fields carry their Solidity types, so its JSON, its schema in the API
and its hash all follow from one declaration.
"""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, get_args

from eth_hash.auto import keccak
from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from gridsettle_oracle.chain import signing
from gridsettle_oracle.chain.keys import Key
from gridsettle_oracle.chain.node import to_bytes, to_hex


@dataclass(frozen=True)
class Solidity:
    name: str


def integer(name: str, least: int | None = None) -> tuple[Any, ...]:
    """The annotations of a whole number of the Solidity type `name`."""
    bits = int(name.removeprefix("u").removeprefix("int"))
    low, high = (0, 2**bits) if name.startswith("u") else (1 - 2 ** (bits - 1), 2 ** (bits - 1))
    return Solidity(name), Field(strict=True, ge=low if least is None else least, lt=high)


Time = Annotated[int, *integer("uint40")]
Hash = Annotated[str, Solidity("bytes32"), Field(pattern=r"^0x[0-9a-f]{64}$")]
Address = Annotated[str, Solidity("address"), Field(pattern=r"^0x[0-9a-fA-F]{40}$")]
Signature = Annotated[str, Field(pattern=r"^0x[0-9a-fA-F]{130}$"), AfterValidator(str.lower)]


class Message(BaseModel):
    """The class's name is the name of the type."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", alias_generator=to_camel, validate_by_name=True, serialize_by_alias=True
    )

    def struct_hash(self) -> bytes:
        words = (_word(kind, getattr(self, name)) for name, kind in _fields(type(self)))
        return keccak(_type_hash(type(self)) + b"".join(words))


class EIP712Domain(Message):
    name: Annotated[str, Solidity("string")] = "Gridsettle"
    version: Annotated[str, Solidity("string")] = "1"
    chain_id: Annotated[int, *integer("uint256")]
    verifying_contract: Address

    @classmethod
    def of(cls, domain: signing.Domain) -> "EIP712Domain":
        return cls(chain_id=domain.chain_id, verifying_contract=domain.contract)

    def digest(self, message: Message) -> bytes:
        return keccak(b"\x19\x01" + _separator(self) + message.struct_hash())

    def sign(self, message: Message, key: Key) -> str:
        return to_hex(signing.sign(self.digest(message), key.secret))

    def signer(self, message: Message, signature: str) -> str | None:
        """None for a signature that no key made."""
        raw = to_bytes(signature)
        if raw[64:] in (b"\0", b"\1"):  # as some hardware wallets give v
            raw = raw[:64] + bytes([raw[64] + 27])
        return signing.signer(self.digest(message), raw)


def types_of(message: type[Message]) -> dict[str, list[dict[str, str]]]:
    """`message`'s type and those inside it, as `eth_signTypedData_v4` takes them."""
    types = {message.__name__: [{"name": to_camel(name), "type": kind} for name, kind in _fields(message)]}
    for name, kind in _fields(message):
        if kind.endswith("[]"):
            types |= types_of(get_args(message.model_fields[name].annotation)[0])
    return types


@cache
def _separator(domain: EIP712Domain) -> bytes:
    return domain.struct_hash()


@cache
def _fields(message: type[Message]) -> tuple[tuple[str, str], ...]:
    return tuple(
        (name, next(note.name for note in field.metadata if isinstance(note, Solidity)))
        for name, field in message.model_fields.items()
    )


@cache
def _type_hash(message: type[Message]) -> bytes:
    types = types_of(message)
    names = sorted(types, key=lambda name: (name != message.__name__, name))
    members = {name: ",".join(f"{field['type']} {field['name']}" for field in types[name]) for name in names}
    return keccak("".join(f"{name}({members[name]})" for name in names).encode())


def _word(kind: str, value: Any) -> bytes:
    if kind.endswith("[]"):
        return keccak(b"".join(item.struct_hash() for item in value))
    if kind == "string":
        return keccak(value.encode())
    if kind in ("address", "bytes32"):
        return to_bytes(value).rjust(32, b"\0")
    return (value % 2**256).to_bytes(32)
