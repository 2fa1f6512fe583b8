"""Derivatives of a few results with respect to every member's power, from one sparse factorisation."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsettle.errors import SolverError
from gridsettle.grid.network import Sensitivity

_BLOCK = 64
"""Right-hand sides solved at once: few enough to stay in the processor's cache."""


def sensitivity_of(
    jacobian: sparse.sparray, results: sparse.sparray, per_kw: sparse.sparray, per_kvar: sparse.sparray
) -> Sensitivity:
    """`results · jacobian⁻¹ · injections`, with one solve of the transposed system for each result.

    The state x obeys `jacobian · dx = per_kw · dp + per_kvar · dq`, and the results move by `results · dx`.
    """
    count, members = results.shape[0], per_kw.shape[1]
    derivatives = np.zeros((count, 2 * members))
    if count and jacobian.shape[0]:
        try:
            transposed = splu(sparse.csc_array(jacobian.T), permc_spec="MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise SolverError("the power flow cannot be linearised: its Jacobian is singular") from error
        rows, injections = sparse.csr_array(results), sparse.hstack([per_kw, per_kvar]).T.tocsr()
        for start in range(0, count, _BLOCK):
            block = slice(start, start + _BLOCK)
            derivatives[block] = (injections @ transposed.solve(rows[block].toarray().T)).T
    return Sensitivity(derivatives[:, :members], derivatives[:, members:])
