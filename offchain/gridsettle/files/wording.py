"""Comparing the words in a file, and quoting them in messages."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l", "đ": "d", "ı": "i"})


def folded(text: str) -> str:
    """Lower case, with no accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(text: str) -> str:
    """Folded text with spaces between its words, for matching: `BeginDate_UTC` is `begin date utc`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])(?!Wh?\b)|_", " ", text[:300])
    return " ".join(folded(text).split())


def any_of(patterns: str) -> re.Pattern[str]:
    """One pattern from several that are set apart by spaces."""
    return re.compile("|".join(patterns.split()))


def key(heading: str) -> str:
    """A heading as the docs spell it: `Import (kWh)` is `import_kwh`."""
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def quoted(text: str) -> str:
    """A user's text, cut short and with nothing in it that a terminal would obey."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text[:80])
    return f'"{shown}…"' if len(text) > 80 else f'"{shown}"'


def nearest(word: str, known: Iterable[str], cutoff: float = 0.5) -> str | None:
    spellings = {name.casefold(): name for name in known}
    matches = get_close_matches(word[:200].casefold(), spellings, n=1, cutoff=cutoff)
    return spellings[matches[0]] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    match = nearest(word, known)
    return "" if match is None else f" (did you mean {quoted(match)}?)"


def listed(words: Iterable[str], last: str = "and", most: int = 8) -> str:
    """`a, b and c`, naming no more than `most`."""
    items = list(words)
    if len(items) > most:
        items[most:] = [f"{len(items) - most:,} more"]
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
