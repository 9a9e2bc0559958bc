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
    from scipy.special import i0e, i1e
    from scipy.stats import poisson

    error = (observed - mean) * (2 * poisson.cdf(observed, mean) - 1)
    error += 2 * mean * poisson.pmf(observed, mean)
    return {
        "mean": mean,
        "lower": np.minimum(poisson.ppf(alpha / 2, mean), mean),
        "upper": np.maximum(poisson.ppf(1 - alpha / 2, mean), mean),
        "crps": error - mean * (i0e(2 * mean) + i1e(2 * mean)),
    }
