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

    def matrix(self, columns: int) -> sparse.csc_array:
        if not self.terms:
            return sparse.csc_array((self.count, columns))
        row, column, coefficient = (np.concatenate(parts) for parts in zip(*self.terms, strict=True))
        return sparse.csc_array((coefficient, (row, column)), shape=(self.count, columns))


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
        identity = sparse.eye_array(count, format="csr")
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        blocks = [
            self._equal.matrix(count),
            self._at_most.matrix(count),
            -identity[has_lower],
            identity[has_upper],
        ]
        sides = np.concatenate(
            [*self._equal.sides, *self._at_most.sides, -lower[has_lower], upper[has_upper]]
        )
        equations = self._equal.count

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1  # the same input must always give the same digits
        settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        settings.tol_feas = max(tolerance, 1e-9)  # any tighter and Clarabel gives up early, with a wide gap
        result = clarabel.DefaultSolver(
            sparse.diags_array(slope * self._size / self._price, format="csc"),
            cost / self._price,
            sparse.vstack(blocks, format="csc"),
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
