"""`python live_mortal.py SEED LIVES serve …`: an oracle that is killed with SIGKILL, life after life.

Each life is a process forked from this one, which spares it the imports. It dies at a seeded point: just
before or after one of its loop's writes to disk or requests that change something. Each death prints a line.
"""

import os
import random
import signal
import sys

import eth_account  # noqa: F401

import gridsettle.lookahead  # noqa: F401
import gridsettle_oracle.service.oracle  # noqa: F401
from gridsettle_oracle.chain.sender import Sender
from gridsettle_oracle.cli import main
from gridsettle_oracle.dso.client import DsoClient
from gridsettle_oracle.journal import Journal
from gridsettle_oracle.service.book import Book
from gridsettle_oracle.service.records import Records

STEPS = [
    (Records, "add"),
    (Book, "set_proposal"),
    (DsoClient, "schedule"),
    (DsoClient, "readings"),
    (Journal, "add"),
    (Sender, "_broadcast"),
    (Journal, "set_mined"),
    (Records, "_index"),
]


def doom(owner, name, call, after):
    method, calls = getattr(owner, name), iter(range(1, 10**9))

    def mortal(*args, **options):
        is_last = next(calls) == call
        try:
            return None if is_last and not after else method(*args, **options)
        finally:
            if is_last:
                os.kill(os.getpid(), signal.SIGKILL)

    setattr(owner, name, mortal)


if __name__ == "__main__":
    seed, lives, *words = sys.argv[1:]
    rng = random.Random(int(seed))
    points = [(*step, after) for step in STEPS for after in (False, True)]
    points += rng.sample(points, int(lives) - len(points))
    rng.shuffle(points)
    for owner, name, after in points:
        call = rng.randint(1, 2)
        if not (child := os.fork()):
            sys.stdout = sys.stderr
            signal.alarm(170)
            doom(owner, name, call, after)
            os._exit(main(words))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print(status, "after" if after else "before", f"{owner.__name__}.{name}", call, flush=True)
