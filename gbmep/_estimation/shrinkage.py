"""Choose how far nodes may deviate from the shared season, by empirical Bayes."""

import numpy as np

from gbmep._estimation.joint import positive_inverse
from gbmep._estimation.node_fit import NodeFit
from gbmep._typing import Floats

_SPREADS = np.geomspace(1e-3, 3.0, 400)


def best_spread(fits: list[NodeFit], deviations: Floats) -> tuple[float, float]:
    """The deviations' standard deviation, and the degrees of freedom that they then use.

    It maximises the marginal likelihood of independent normal deviations, by Laplace's
    approximation with each node's own parameters profiled out.
    """
    season = slice(deviations.shape[1])
    evidence, freedom = np.zeros((2, len(_SPREADS)))
    for fit, current in zip(fits, deviations, strict=True):
        if fit.coupling is None:
            continue
        cross = fit.coupling.cross[:, season]
        information = fit.coupling.information.toarray()[season, season]
        information -= cross.T @ positive_inverse(fit.information) @ cross
        values, vectors = np.linalg.eigh(information)
        informed = values > 1e-6
        values, vectors = values[informed], vectors[:, informed]
        at_zero = vectors.T @ fit.coupling.gradient[season] + values * (vectors.T @ current)
        signal = _SPREADS[:, None] ** 2 * values
        evidence += (at_zero**2 / values * signal / (1 + signal) - np.log1p(signal)).sum(axis=1)
        freedom += (signal / (1 + signal)).sum(axis=1)
    best = evidence.argmax()
    return float(_SPREADS[best]), float(freedom[best])
