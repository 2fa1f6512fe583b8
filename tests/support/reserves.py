"""Bids with their kinds and reserve offers."""

from dataclasses import replace

import numpy as np

from gridsettle.inputs import ReserveBids
from gridsettle.model import Kind
from support.markets import make_bids


def wind(member, kw, need_share):
    return (member, 0, kw, 0, 0), Kind.WIND, (0, np.nan, need_share)


def thermal(member, kw, reserve_b, reserve_a=0.0, b=0.5):
    """By default too dear to run."""
    return (member, 0, kw, 0, b), Kind.THERMAL, (reserve_a, reserve_b, 0)


def load(member, kw, flex=0.0, reserve_b=np.nan):
    return (member, -kw, -kw * (1 - flex), 0, 0.4), Kind.LOAD, (0, reserve_b, 0)


def battery(member, kw, value, reserve_b):
    return (member, -kw, kw, 0, value), Kind.BATTERY, (0, reserve_b, 0)


def bids_and_reserve(*assets):
    rows, kinds, offers = zip(*assets, strict=True)
    reserve = ReserveBids(*np.array(offers, dtype=float).T, np.full(len(assets), np.inf))
    return replace(make_bids(*rows), kind=np.array(kinds, dtype=np.int64)), reserve


def random_assets(rng, size, kw=5.0):
    """Every member has a load, and about half of them have each of the other kinds."""
    assets = []
    for member in range(size):
        prices = rng.choice([0, 0.01, 0.01, 0.02, rng.uniform(0, 0.1), np.nan], 3)
        others = [
            wind(member, rng.uniform(0, 3 * kw), rng.choice([0.3, 1, rng.random()])),
            thermal(member, rng.uniform(0, 2 * kw), prices[0], rng.choice([0, 0.01]), rng.uniform(0, 0.5)),
            battery(member, rng.uniform(0, kw / 2), rng.uniform(0, 0.3), prices[1]),
        ]
        assets.append(load(member, rng.uniform(0, kw), rng.choice([0, 0.3]), prices[2]))
        assets += [each for each in others if rng.random() < 0.45]
    return assets
