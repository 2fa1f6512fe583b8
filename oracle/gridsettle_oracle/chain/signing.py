"""The EIP-712 messages that the DSO signs: schedules, readings and corrections."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from coincurve import PrivateKey, PublicKey
from eth_utils.address import to_checksum_address
from eth_utils.crypto import keccak

from gridsettle_oracle.chain.codec import PackedReadings, PackedSchedule

DOMAIN_TYPE = "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"
SCHEDULE_TYPE = (
    "Schedule(uint40 start,uint8 lengthMinutes,int48 importPrice,int48 exportPrice,uint48 gridFee,"
    "uint48 q,uint128[] a,bytes32 inputsHash,bytes32[] chunks,uint40 deadline)"
)
READINGS_TYPE = "Readings(uint40 start,bytes32 schedule,int64[] balanceWh,bytes32[] chunks)"
CORRECTION_TYPE = (
    "Correction(uint40 start,bytes32 schedule,uint32 revision,int64[] balanceWh,bytes32[] chunks)"
)

_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


@dataclass(frozen=True)
class Domain:
    """Binds a signature to one settlement contract on one chain."""

    chain_id: int
    contract: str

    @cached_property
    def separator(self) -> bytes:
        name, version = keccak(b"Gridsettle"), keccak(b"1")
        return _hash_words([keccak(text=DOMAIN_TYPE), name, version, self.chain_id, int(self.contract, 16)])

    def digest(self, struct_type: str, *fields: int | bytes) -> bytes:
        """Of a struct whose fields are integers or 32 bytes; an array or a string is given as its hash."""
        return keccak(b"\x19\x01" + self.separator + _hash_words([keccak(text=struct_type), *fields]))


def schedule_digest(domain: Domain, packed: PackedSchedule) -> bytes:
    terms = packed.terms
    return domain.digest(
        SCHEDULE_TYPE,
        *(terms.start, terms.minutes, terms.import_price, terms.export_price, terms.grid_fee, terms.q),
        _hash_words(terms.a),
        terms.inputs_hash,
        _hash_words(terms.chunks),
        terms.deadline,
    )


def readings_digest(domain: Domain, packed: PackedSchedule, readings: PackedReadings) -> bytes:
    """Of `Readings` at revision 0, and of a `Correction` after that."""
    interval = (packed.terms.start, schedule_digest(domain, packed))
    content = (_hash_words(readings.balance_wh), _hash_words(readings.hashes))
    if readings.revision == 0:
        return domain.digest(READINGS_TYPE, *interval, *content)
    return domain.digest(CORRECTION_TYPE, *interval, readings.revision, *content)


def sign(digest: bytes, secret: bytes) -> bytes:
    """r, s and v, as the contract takes them."""
    signature = PrivateKey(secret).sign_recoverable(digest, hasher=None)
    return signature[:64] + bytes([27 + signature[64]])


def signer(digest: bytes, signature: bytes) -> str | None:
    """The address that signed, or None for a signature that the contract would refuse as malformed."""
    if len(signature) != 65 or signature[64] not in (27, 28):
        return None
    if int.from_bytes(signature[32:64]) > _CURVE_ORDER // 2:
        return None
    recoverable = signature[:64] + bytes([signature[64] - 27])
    try:
        key = PublicKey.from_signature_and_message(recoverable, digest, hasher=None)
    except ValueError:
        return None
    return to_checksum_address(keccak(key.format(compressed=False)[1:])[-20:])


def _hash_words(words: Iterable[int | bytes]) -> bytes:
    return keccak(
        b"".join(word if isinstance(word, bytes) else (word % 2**256).to_bytes(32) for word in words)
    )
