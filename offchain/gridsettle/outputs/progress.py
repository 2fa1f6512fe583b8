"""Progress on standard error: a bar on a terminal, and a few plain lines in a log."""

import sys
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import TypeVar

from tqdm import tqdm

_Item = TypeVar("_Item")
_QUIET_SECONDS = 2.0


def progress(results: Iterable[_Item], total: int, noun: str = "interval") -> Iterator[_Item]:
    """Pass `results` on, and show how many of `total` are done."""
    if sys.stderr.isatty():
        shape = f"{{percentage:3.0f}}% |{{bar}}| {{n:,}} of {{total:,}} {noun}s, {{remaining}} left"
        with tqdm(results, total=total, bar_format=shape, leave=False, dynamic_ncols=True) as bar:
            yield from bar
        return
    # A line for each tenth at most, and none but the last for work that ends at once.
    shown_at, shown_tenths = monotonic(), 0
    for done, result in enumerate(results, start=1):
        yield result
        tenths = 10 * done // max(total, 1)
        if done == total or (tenths > shown_tenths and monotonic() - shown_at >= _QUIET_SECONDS):
            print(f"{done:,} of {total:,} {noun}s", file=sys.stderr, flush=True)
            shown_at, shown_tenths = monotonic(), tenths
