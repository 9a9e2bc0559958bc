"""Scores of forecasts of counts.

The continuous ranked probability score (CRPS) of a forecast X is E|X - y| - E|X - X'| / 2, where y
is the outcome and X' another draw. It is in events, and lower is better.
"""

import numpy as np

from gbmep._typing import Floats, Ints


def sample_crps(draws: Ints, observed: Ints) -> Floats:
    """From draws sorted along their last axis. It is unbiased however few they are."""
    n = draws.shape[-1]
    spread = (draws * (2.0 * np.arange(n) - (n - 1))).sum(axis=-1) / (n * (n - 1))
    return np.abs(draws - observed[..., None]).mean(axis=-1) - spread


def poisson_forecast(mean: Floats, observed: Ints, alpha: float) -> dict[str, Floats]:
    """The mean, central interval and exact CRPS of Poisson counts."""
    from scipy.special import gammaln, i0e, i1e, pdtr, xlogy

    mass = np.exp(xlogy(observed, mean) - mean - gammaln(observed + 1))
    error = (observed - mean) * (2 * pdtr(observed, mean) - 1) + 2 * mean * mass
    return {
        "mean": mean,
        "lower": np.minimum(_poisson_quantile(alpha / 2, mean), mean),
        "upper": np.maximum(_poisson_quantile(1 - alpha / 2, mean), mean),
        "crps": error - mean * (i0e(2 * mean) + i1e(2 * mean)),
    }


def _poisson_quantile(probability: float, mean: Floats) -> Floats:
    """By bisection of all at once, which is far quicker than scipy.stats."""
    from scipy.special import pdtr

    reach = 10 * np.sqrt(mean) + 30
    low, high = np.floor(np.maximum(mean - reach, 0)), np.ceil(mean + reach)
    for _ in range(int(np.log2((high - low).max())) + 1):
        middle = (low + high) // 2
        enough = pdtr(middle, mean) >= probability
        low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
    return high
