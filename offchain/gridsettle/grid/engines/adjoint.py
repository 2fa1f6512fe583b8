"""Derivatives of a few results with respect to every member's power, from one sparse factorisation."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsettle.errors import SolverError
from gridsettle.grid.network import Sensitivity
from gridsettle.units import Floats

_BLOCK = 64
"""Right-hand sides solved at once: few enough to stay in the processor's cache."""


def sensitivity_of(
    transposed_jacobian: sparse.csc_array, results: Floats, feeds: sparse.csr_array
) -> Sensitivity:
    """`results · jacobian⁻¹ · feedsᵀ`, with one solve of the transposed system for each result.

    The state x obeys `jacobian · dx = feedsᵀ · (dp, dq)`, and the results move by `results · dx`.
    """
    derivatives = np.zeros((len(results), feeds.shape[0]))
    if results.size:
        try:
            factors = splu(transposed_jacobian, permc_spec="MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise SolverError("the power flow cannot be linearised: its Jacobian is singular") from error
        for start in range(0, len(results), _BLOCK):
            block = slice(start, start + _BLOCK)
            derivatives[block] = (feeds @ factors.solve(results[block].T)).T
    members = feeds.shape[0] // 2
    return Sensitivity(derivatives[:, :members], derivatives[:, members:])
