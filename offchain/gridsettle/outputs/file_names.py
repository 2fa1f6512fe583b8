"""A file name for each member that is safe on every file system and in a link."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from hashlib import sha256

_PLAIN = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no file on Windows may be called so


def file_stems(names: Sequence[str]) -> list[str]:
    """Plain names stand as they are. Others are simplified, and told apart by a digest after a dot.

    No two stems are equal, even where a file system ignores case.
    """
    stems = [
        name if _PLAIN.fullmatch(name) and not _DEVICE.fullmatch(name) else _tagged(name, 6) for name in names
    ]
    for digits in (6, 64):
        uses = Counter(stem.lower() for stem in stems)
        stems = [
            stem if uses[stem.lower()] == 1 else _tagged(name, digits)
            for name, stem in zip(names, stems, strict=True)
        ]
    return stems


def _tagged(name: str, digits: int) -> str:
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    simple = re.sub(r"[^A-Za-z0-9]+", "-", letters)[:48].strip("-")
    if not simple or _DEVICE.fullmatch(simple):
        simple = f"member-{simple}".rstrip("-")
    return f"{simple}.{sha256(name.encode()).hexdigest()[:digits]}"
