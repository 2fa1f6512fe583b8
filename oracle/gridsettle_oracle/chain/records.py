"""The packed records of contracts/libraries/Codec.sol, to and from columns of integers."""

from dataclasses import dataclass

import numpy as np

from gridsettle.errors import GridsettleError
from gridsettle.units import Ints


@dataclass(frozen=True)
class Field:
    name: str
    size: int  # bytes
    signed: bool = False

    @property
    def bounds(self) -> tuple[int, int]:
        lowest = -(2 ** (8 * self.size - 1)) if self.signed else 0
        return lowest, lowest + 2 ** (8 * self.size) - 1

    def check(self, lowest: int, highest: int) -> None:
        low, high = self.bounds
        if lowest < low or highest > high:
            value = lowest if lowest < low else highest
            raise GridsettleError(f"{self.name} is {value}, and the contract holds only {low} to {high}")


class Record:
    """Big-endian, two's complement, with no padding."""

    def __init__(self, *fields: Field) -> None:
        self.fields = fields
        self.size = sum(field.size for field in fields)
        self._lowest, self._highest = np.array([field.bounds for field in fields]).T
        # Which bytes of a row of 64-bit integers are kept.
        self._kept = np.concatenate([np.arange(8) >= 8 - field.size for field in fields])

    def count(self, data: bytes) -> int:
        return len(data) // self.size

    def pack(self, *columns: Ints) -> bytes:
        if not len(columns[0]):
            return b""
        table = np.column_stack(columns)
        if ((table < self._lowest) | (table > self._highest)).any():
            for field, column in zip(self.fields, columns, strict=True):
                field.check(int(column.min()), int(column.max()))
        return table.astype(">i8", order="C").view(np.uint8)[:, self._kept].tobytes()

    def unpack(self, data: bytes) -> tuple[Ints, ...]:
        wide = np.zeros((self.count(data), len(self._kept)), dtype=np.uint8)
        wide[:, self._kept] = np.frombuffer(data, dtype=np.uint8).reshape(-1, self.size)
        table = wide.view(">i8").astype(np.int64)
        table -= (table > self._highest) * (self._highest - self._lowest + 1)
        return tuple(table.T)


ROW = Record(Field("a member's id", 3), Field("an area", 2), Field("a scheduled energy in Wh", 4, True))
TRADE = Record(
    Field("a seller's row", 3),
    Field("a buyer's row", 3),
    Field("a traded energy in Wh", 4),
    Field("a price in millionths", 6, True),
)
REDISPATCH = Record(
    Field("a redispatched row", 3),
    Field("a redispatched energy in Wh", 4, True),
    Field("a redispatch price in millionths", 6, True),
)
METER = Record(Field("a reading in Wh", 4, True), Field("a rewarded energy in Wh", 4), Field("a flag", 1))
SHARES = Record(Field("a seller's share in Wh", 4), Field("a buyer's share in Wh", 4))
