"""Values parked on disk until they can be read back in another order."""

import pickle
from collections import defaultdict
from collections.abc import Iterator
from typing import BinaryIO, Generic, TypeVar

_Value = TypeVar("_Value")


class Spool(Generic[_Value]):
    """Numbered piles in one nameless temporary file, so it only ever unpickles what it wrote."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._offsets: defaultdict[int, list[int]] = defaultdict(list)

    def put(self, value: _Value, pile: int = 0) -> None:
        self._offsets[pile].append(self._file.seek(0, 2))
        pickle.dump(value, self._file, protocol=pickle.HIGHEST_PROTOCOL)

    def read(self, pile: int = 0) -> Iterator[_Value]:
        for offset in self._offsets[pile]:
            self._file.seek(offset)
            yield pickle.load(self._file)

    def clear(self) -> None:
        self._offsets.clear()
        self._file.truncate(0)
