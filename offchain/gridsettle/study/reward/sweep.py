"""The reward over a whole period, for many numbers of prosumers at once.

This is `reward.reward_rate` in floats, without its rounding down to a millionth. Arrays are T for intervals
and K for the numbers of prosumers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridsettle.reward import FLAT, WAD, width
from gridsettle.study.reward.households import Households
from gridsettle.units import Floats, Ints

CASES = (1, 2, 3, 4, 5, 6)
_BATCH = 50  # numbers of prosumers in one task
_NOTHING = 60.0  # beyond this exponent the highest q rounds down to 0, and exp would slow down


@dataclass(frozen=True)
class Batch:
    prosumers: Ints  # K
    produced_kwh: Floats  # T × K: tp, the sum of the positive readings
    consumed_kwh: Floats  # T × K: tc
    hours: float
    storage_kwh: float  # for each prosumer
    storage_kw: float
    z: tuple[float, ...]
    q: Floats  # price years × T, never negative


@dataclass(frozen=True)
class Swept:
    """Sums over the period. The last axis is K, and an axis of 2 is without and then with storage."""

    paid: Floats  # z × case × 2 × price years × K: the reward to all prosumers
    weighted_kwh: Floats  # z × case × 2 × K: the reward if q were 1
    a: Floats  # z × case × K, in kWh²
    at_spot: Floats  # price years × K: all feed-in at the full q
    reverse_peak_kw: Floats  # 2 × K
    surplus_kwh: Floats  # 2 × K: what leaves the area
    charged_share: Floats  # of intervals, with the storage at least 5% full
    full_share: Floats


def batches(
    households: Households, counts: Ints, storage: tuple[float, float], z: tuple[float, ...], q: Floats
) -> Iterator[Batch]:
    """The area's readings when the first `counts` households are prosumers, who serve themselves first."""
    hours = households.minutes / 60
    produced_kw, consumed_kw = np.zeros(len(households.starts)), households.load_kw.sum(axis=1)
    done = 0
    for first in range(0, len(counts), _BATCH):
        prosumers = counts[first : first + _BATCH]
        sides_kwh = np.empty((2, len(produced_kw), len(prosumers)))
        for column, count in enumerate(prosumers):
            load_kw, output_kw = households.load_kw[:, done:count], households.output_kw[:, done:count]
            produced_kw += np.maximum(output_kw - load_kw, 0.0).sum(axis=1)
            consumed_kw -= np.minimum(output_kw, load_kw).sum(axis=1)
            sides_kwh[:, :, column], done = (produced_kw * hours, consumed_kw * hours), count
        yield Batch(prosumers, sides_kwh[0], sides_kwh[1], hours, *storage, z, q)


def sweep(batch: Batch) -> Swept:
    surplus_kwh = batch.produced_kwh - batch.consumed_kwh
    units = batch.prosumers.astype(float)
    capacity_kwh = batch.storage_kwh * units
    charge_kwh = pooled_charge(surplus_kwh, capacity_kwh, batch.storage_kw * batch.hours * units)
    balance_kwh = np.array([surplus_kwh, surplus_kwh - np.diff(charge_kwh, axis=0, prepend=0.0)])

    feeding = batch.produced_kwh.any(axis=1)
    fed_kwh, squares, q = batch.produced_kwh[feeding], balance_kwh[:, feeding] ** 2, batch.q[:, feeding]
    a = _widths(batch)
    paid = np.empty((len(batch.z), len(CASES), 2, len(q), len(batch.prosumers)))
    weighted_kwh = np.empty((len(batch.z), len(CASES), 2, len(batch.prosumers)))
    for at in np.ndindex(a.shape[:2]):
        earning_kwh = fed_kwh * bell(squares, a[at])
        # einsum sums in one order on every machine, which a threaded matrix product does not.
        paid[at], weighted_kwh[at] = np.einsum("stk,yt->syk", earning_kwh, q), earning_kwh.sum(axis=1)
    leaving_kwh = np.maximum(balance_kwh, 0.0)
    return Swept(
        paid=paid,
        weighted_kwh=weighted_kwh,
        a=a,
        at_spot=np.einsum("tk,yt->yk", fed_kwh, q),
        reverse_peak_kw=leaving_kwh.max(axis=1) / batch.hours,
        surplus_kwh=leaving_kwh.sum(axis=1),
        charged_share=(charge_kwh >= 0.05 * capacity_kwh).mean(axis=0),
        full_share=(charge_kwh >= capacity_kwh).mean(axis=0),
    )


def bell(squared_balance_kwh2: Floats, a_kwh2: Floats) -> Floats:
    """The rate as a share of q. An `a` of 0 pays nothing, and one of inf pays q."""
    exponent = squared_balance_kwh2 / np.where(a_kwh2 > 0, a_kwh2, 1.0)
    return np.exp(-np.minimum(exponent, _NOTHING)) * ((exponent < _NOTHING) & (a_kwh2 > 0))


def pooled_charge(surplus_kwh: Floats, capacity_kwh: Floats, step_kwh: Floats) -> Floats:
    """The charge after each interval of a lossless battery that starts empty and evens out the surplus."""
    charge_kwh = np.clip(surplus_kwh, -step_kwh, step_kwh)
    before_kwh = empty_kwh = np.zeros(len(capacity_kwh))
    for row in charge_kwh:
        before_kwh = np.minimum(np.maximum(before_kwh + row, empty_kwh), capacity_kwh, out=row)
    return charge_kwh


def _widths(batch: Batch) -> Floats:
    """From the peaks of the readings over the whole period, as a batch run takes them."""
    peaks_kw = np.array([batch.consumed_kwh.max(axis=0), batch.produced_kwh.max(axis=0)]) / batch.hours
    pairs = np.round(peaks_kw, 6).T.tolist()
    fixed = np.array([[[width(case, z, *pair) for pair in pairs] for case in CASES] for z in batch.z], object)
    return np.where(fixed == FLAT, np.inf, (fixed / WAD).astype(float))
