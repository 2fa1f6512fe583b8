"""Sparse convex programs with separable quadratic costs, solved by Clarabel."""

from dataclasses import dataclass, field

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridsettle.errors import SolverError
from gridsettle.units import Floats, Ints

Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows within one block of constraints, variables, and coefficients. The three broadcast together."""


@dataclass(frozen=True)
class Solution:
    value: Floats  # for each variable
    cost: float
    equal_price: Floats  # for each equation: the rise in cost for one more on its right side
    limit_price: Floats  # for each inequality: the fall in cost for one more on its right side


@dataclass
class _Rows:
    count: int = 0
    terms: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)
    sides: list[Floats] = field(default_factory=list)

    def add(self, terms: tuple[Term, ...], side: Floats) -> Ints:
        for term in terms:
            row, column, coefficient = (part.ravel() for part in np.broadcast_arrays(*term))
            self.terms.append((row + self.count, column, coefficient.astype(float)))
        self.sides.append(side)
        self.count += len(side)
        return np.arange(self.count - len(side), self.count)


class Program:
    """Minimise Σ slope/2·x² + cost·x. `size` and `price` are typical values, for the solver's scaling."""

    def __init__(self, size: float = 1.0, price: float = 1.0) -> None:
        self._size, self._price = size or 1.0, price or 1.0
        self._columns = np.zeros((4, 0))
        self._equal, self._at_most = _Rows(), _Rows()

    def variables(
        self,
        count: int,
        cost: ArrayLike = 0.0,
        slope: ArrayLike = 0.0,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
    ) -> Ints:
        first = self._columns.shape[1]
        block = np.array([np.broadcast_to(part, count) for part in (cost, slope, lower, upper)], dtype=float)
        self._columns = np.hstack([self._columns, block])
        return np.arange(first, first + count)

    def equal(self, *terms: Term, to: Floats) -> Ints:
        """Add one equation for each entry of `to`, and return their places in `Solution.equal_price`."""
        return self._equal.add(terms, to)

    def at_most(self, *terms: Term, limit: Floats) -> Ints:
        return self._at_most.add(terms, limit)

    def solve(self, tolerance: float = 1e-9) -> Solution | None:
        """None when the constraints cannot all hold."""
        cost, slope, lower, upper = self._columns
        count = len(cost)
        has_lower, has_upper = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
        rows = _Rows()
        for block in (self._equal, self._at_most):
            rows.add(tuple(block.terms), np.concatenate([np.zeros(0), *block.sides]))
        rows.add(((np.arange(len(has_lower)), has_lower, -1.0),), -lower[has_lower])
        rows.add(((np.arange(len(has_upper)), has_upper, 1.0),), upper[has_upper])
        row, column, coefficient = (np.concatenate(parts) for parts in zip(*rows.terms, strict=True))
        sides, curved = np.concatenate(rows.sides), np.flatnonzero(slope)
        equations = self._equal.count

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1  # the same input must always give the same digits
        settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        settings.tol_feas = max(tolerance, 1e-9)  # any tighter and Clarabel gives up early, with a wide gap
        result = clarabel.DefaultSolver(
            sparse.csc_array((slope[curved] * self._size / self._price, (curved, curved)), (count, count)),
            cost / self._price,
            sparse.csc_array((coefficient, (row, column)), (rows.count, count)),
            sides / self._size,
            [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(len(sides) - equations)],
            settings,
        ).solve()

        status = str(result.status)
        if "PrimalInfeasible" in status:
            return None
        if "Solved" not in status:
            raise SolverError(f"the optimisation over {count} variables ended with the status {status}")
        value = np.clip(np.array(result.x) * self._size, lower, upper)
        dual = np.array(result.z) * self._price
        return Solution(
            value=value,
            cost=float((slope / 2 * value + cost) @ value),
            equal_price=-dual[:equations],
            limit_price=dual[equations : equations + self._at_most.count],
        )
