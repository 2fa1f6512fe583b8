"""Possible outputs drawn from a Weibull (wind) or Beta (PV) distribution fitted to a plant's history."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from gridsettle.model import Kind
from gridsettle.reserve.outputs import Outputs
from gridsettle.units import Floats

Quantiles = Callable[[Floats], Floats]

DRAWS = 2000
LEAST_SPREAD = 1e-3
"""Readings with a smaller standard deviation are as good as constant, and no likelihood has a maximum."""


def monte_carlo(share: Floats, kind: Kind, seed: int) -> Outputs:
    """Fit a history of outputs from 0 to 1 by maximum likelihood, and sample the fit.

    Neither distribution can yield exactly 0, nor Beta exactly 1. Such readings keep the probability
    that they have in the history, and the fit is to the rest.
    """
    fitted = (share > 0) & ((share < 1) | (kind == Kind.WIND))
    if not fitted.any() or share[fitted].std() < LEAST_SPREAD:
        fitted[:] = False
    kept, count = np.unique(share[~fitted], return_counts=True)
    if not fitted.any():
        return Outputs(kept, count / len(share))
    drawn = draw(fit(share[fitted], kind), seed)
    return Outputs(
        np.concatenate([kept, drawn.share]),
        np.concatenate([count / len(share), drawn.probability * fitted.mean()]),
    )


def fit(share: Floats, kind: Kind) -> Quantiles:
    if kind == Kind.WIND:
        shape, _, scale = stats.weibull_min.fit(share, floc=0)
        return weibull(shape, scale)
    try:
        alpha, beta_shape, _, _ = stats.beta.fit(share, floc=0, fscale=1)
    except stats.FitError:  # its fast root finder gives up on some lopsided histories
        alpha, beta_shape, _, _ = stats.rv_continuous.fit(stats.beta, share, floc=0, fscale=1)
    return beta(alpha, beta_shape)


def weibull(shape: float, scale: float) -> Quantiles:
    return lambda level: stats.weibull_min.ppf(level, shape, scale=scale)


def beta(alpha: float, beta_shape: float) -> Quantiles:
    return lambda level: stats.beta.ppf(level, alpha, beta_shape)


def draw(quantiles: Quantiles, seed: int, ceiling: float = 1.0) -> Outputs:
    """One draw from each of `DRAWS` equally likely slices, so the seed moves the mean by under 1 / DRAWS."""
    level = (np.arange(DRAWS) + np.random.default_rng(seed).random(DRAWS)) / DRAWS
    return Outputs(np.clip(quantiles(level), 0, ceiling), np.full(DRAWS, 1 / DRAWS))
