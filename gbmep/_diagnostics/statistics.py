"""Tests that p-values are uniform and independent."""

import numpy as np
from scipy import special

from gbmep._typing import Floats, Ints

LAGS = 10


def as_words(pvalue: float) -> str:
    """A test's p-value for printing, without digits that the approximations cannot give."""
    return "p < 1e-10" if pvalue < 1e-10 else f"p = {pvalue:.2g}"


def kolmogorov_smirnov(ordered: Floats) -> float:
    """The largest gap between the distribution of sorted p-values and the uniform."""
    if not len(ordered):
        return np.nan
    excess = np.arange(len(ordered), dtype=float)
    excess /= -len(ordered)
    excess += ordered
    return float(max(excess.max(), 1 / len(ordered) - excess.min()))


def ks_pvalue(statistic: Floats | float, size: Ints | int) -> Floats:
    """From the limiting distribution, with Stephens' correction for the sample's size."""
    root = np.sqrt(np.maximum(size, 1))
    return np.asarray(special.kolmogorov((root + 0.12 + 0.11 / root) * statistic))


def cramer_von_mises(ordered: Floats) -> float:
    """The Cramér-von Mises statistic of sorted p-values."""
    size = len(ordered)
    if not size:
        return np.nan
    return float(1 / (12 * size) + np.square(ordered - (np.arange(size) + 0.5) / size).sum())


def ljung_box(values: Floats) -> tuple[float, float, int]:
    """The lag-1 autocorrelation, and the Ljung-Box statistic with its degrees of freedom.

    statsmodels computes every lag before it keeps ten, which is quadratic in a busy node's events.
    """
    size, lags = len(values), min(LAGS, len(values) // 5)
    if not lags or np.ptp(values) == 0:
        return np.nan, np.nan, 0
    centred = values - values.mean()
    products = np.array(
        [np.einsum("i,i", centred[k:], centred[: size - k]) for k in range(lags + 1)]
    )
    correlation = products[1:] / products[0]
    statistic = size * (size + 2) * (correlation**2 / (size - np.arange(1, lags + 1))).sum()
    return float(correlation[0]), float(statistic), lags
