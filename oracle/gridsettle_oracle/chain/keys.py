"""Private keys: the well-known ones of a development chain, and encrypted keystore files anywhere else."""

import getpass
import hashlib
import hmac
import json
import os
import re
import sys
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

from coincurve import PrivateKey
from eth_utils.address import to_checksum_address
from eth_utils.crypto import keccak

from gridsettle.errors import GridsettleError, InputError
from gridsettle_oracle.chain.node import DEVELOPMENT_CHAIN_IDS, Node

MNEMONIC = "test test test test test test test test test test test junk"
"""Anvil's and Hardhat's default. Its keys are at m/44'/60'/0'/0/i."""
ROLE_KEYS = {"admin": 0, "oracle": 1, "dso": 2, "issuer": 3, "supplier": 4}
FIRST_MEMBER_KEY = 10
PASSWORD_VARIABLE = "GRIDSETTLE_PASSWORD"

_HARDENED = 2**31
_RECOGNISED_KEYS = 64


@dataclass(frozen=True)
class Key:
    secret: bytes = field(repr=False)

    @cached_property
    def address(self) -> str:
        point = PrivateKey(self.secret).public_key.format(compressed=False)
        return to_checksum_address(keccak(point[1:])[-20:])


def parse_address(text: str, what: str) -> str:
    """`text` with its checksum, which must be right if it has one."""
    if not re.fullmatch(r"0x[0-9a-fA-F]{40}", text):
        raise GridsettleError(f'{what} "{text}" is not an address: 0x and 40 hexadecimal digits')
    address, digits = to_checksum_address(text), text[2:]
    if digits not in (digits.lower(), digits.upper(), address[2:]):
        raise GridsettleError(f'{what} "{text}" fails its checksum, so it has a typing error')
    return address


def development_key(node: Node, index: int) -> Key:
    require_development(node)
    return _well_known(index)


def development_member_key(node: Node, member_id: int) -> Key:
    """The key that a member with no address of its own is given."""
    return development_key(node, FIRST_MEMBER_KEY + member_id - 1)


def require_development(node: Node) -> None:
    if not node.is_development:
        ids = " or ".join(map(str, DEVELOPMENT_CHAIN_IDS))
        cause = f"has chain id {node.chain_id}" if node.is_loopback else "is not on loopback"
        raise GridsettleError(
            f"the well-known keys work only on a loopback node with chain id {ids}, and {node.name} {cause}. "
            "Give keystore files of your own"
        )


def refuse_well_known(node: Node, address: str) -> None:
    """Keep a well-known key off a real chain, even when it comes out of a keystore."""
    if address in _recognised():
        require_development(node)


class Keys:
    """The roles' keys: `ROLE.json` in a folder of keystores, or with no folder the well-known ones.

    A keystore is opened when its key is first needed, so a folder need hold only the keys that are used.
    """

    def __init__(self, node: Node, folder: Path | None = None, password_file: Path | None = None) -> None:
        if folder is None:
            require_development(node)
        elif not folder.is_dir():
            raise InputError(folder, "is not a folder of keystores")
        self.node, self.folder, self._password_file = node, folder, password_file
        self._opened: dict[str, Key] = {}

    @property
    def well_known(self) -> bool:
        return self.folder is None

    def key(self, role: str) -> Key:
        if self.folder is None:
            return _well_known(ROLE_KEYS[role])
        if role not in self._opened:
            key = read_keystore(self._keystore(self.folder, role), self._password_file)
            refuse_well_known(self.node, key.address)
            self._opened[role] = key
        return self._opened[role]

    def address(self, role: str) -> str:
        """Without the password, where the keystore states it."""
        if self.folder is not None:
            stated = _keystore_json(self._keystore(self.folder, role)).get("address")
            if isinstance(stated, str):
                return parse_address(f"0x{stated.removeprefix('0x').lower()}", f"the {role}'s address")
        return self.key(role).address

    @staticmethod
    def _keystore(folder: Path, role: str) -> Path:
        path = folder / f"{role}.json"
        if not path.is_file():
            raise InputError(path, f"is missing, and this needs the {role}'s keystore")
        return path


def read_password(prompt: str, password_file: Path | None = None) -> str:
    """From the file, else the environment, else the terminal. A flag would show in the list of processes."""
    if password_file is not None:
        try:
            return password_file.read_text(encoding="utf-8-sig").partition("\n")[0]
        except UnicodeDecodeError:
            raise InputError(password_file, "is not UTF-8 text") from None
    if PASSWORD_VARIABLE in os.environ:
        return os.environ[PASSWORD_VARIABLE]
    if not sys.stdin or not sys.stdin.isatty():
        raise GridsettleError(
            f"there is no terminal to ask for a password: use --password-file or set {PASSWORD_VARIABLE}"
        )
    return getpass.getpass(prompt)


def read_keystore(path: Path, password_file: Path | None = None) -> Key:
    """Open a version 3 keystore, as geth, Foundry and Brownie write them."""
    from eth_account import Account

    keystore = _keystore_json(path)
    password = read_password(f"Password for {path}: ", password_file)
    try:
        return Key(bytes(Account.decrypt(keystore, password)))
    except (ValueError, KeyError, TypeError, NotImplementedError) as error:
        cause = "the password is wrong" if "MAC" in str(error) else "is not a keystore that can be opened"
        raise InputError(path, cause) from None


def write_keystore(path: Path, password: str, key: Key | None = None) -> Key:
    """Encrypt `key`, or a new one, into a file that only its owner can read. It never overwrites."""
    from eth_account import Account

    key = key or Key(PrivateKey().secret)
    text = json.dumps(Account.encrypt(key.secret, password))
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    return key


def _keystore_json(path: Path) -> dict[str, object]:
    try:
        keystore = json.loads(path.read_bytes())
    except ValueError:
        keystore = None
    if not isinstance(keystore, dict) or not ({"crypto", "Crypto"} & keystore.keys()):
        raise InputError(path, "is not an encrypted keystore")
    return keystore


@cache
def _recognised() -> frozenset[str]:
    return frozenset(_well_known(index).address for index in range(_RECOGNISED_KEYS))


@cache
def _well_known(index: int) -> Key:
    return Key(_child(*_parent(), index)[0].secret)


@cache
def _parent() -> tuple[PrivateKey, bytes]:
    """BIP-32 down to m/44'/60'/0'/0, once. eth_account starts from the mnemonic for every key."""
    seed = hashlib.pbkdf2_hmac("sha512", MNEMONIC.encode(), b"mnemonic", 2048)
    digest = hmac.digest(b"Bitcoin seed", seed, "sha512")
    key, chain_code = PrivateKey(digest[:32]), digest[32:]
    for index in (44 + _HARDENED, 60 + _HARDENED, _HARDENED, 0):
        key, chain_code = _child(key, chain_code, index)
    return key, chain_code


def _child(key: PrivateKey, chain_code: bytes, index: int) -> tuple[PrivateKey, bytes]:
    material = b"\0" + key.secret if index >= _HARDENED else key.public_key.format()
    digest = hmac.digest(chain_code, material + index.to_bytes(4), "sha512")
    return key.add(digest[:32]), digest[32:]
