"""A node's intensity and compensator knot by knot, for residuals, scores and attribution."""

from dataclasses import dataclass

import numpy as np

from gbmep._likelihood._trace import follow
from gbmep._likelihood.node import THETA, NodeLikelihood
from gbmep._likelihood.paths import vector_path
from gbmep._typing import Bools, Floats, Ints


@dataclass(frozen=True)
class Trace:
    """Values at each knot, in the user's units, leaving out the multiplier.

    Attributes:
        target: Whether the knot is one of the events modelled.
        piece: The piece of the multiplier that leads up to the knot.
        rates: The baseline, then each term's rate, just before the knot: causes by knots.
        integrals: Their integrals since the previous knot.
        rate_slopes: If asked for, the total rate's derivatives: parameters by knots.
        integral_slopes: The same for the total integral.
    """

    target: Bools
    piece: Ints
    rates: Floats
    integrals: Floats
    rate_slopes: Floats
    integral_slopes: Floats


def trace(node: NodeLikelihood, point: Floats, *, slopes: bool = False) -> Trace:
    """Follow the recursion at `point` through every knot."""
    knots, terms = node.knots, node.data.terms
    edges = knots.edge_index
    target = np.ones(knots.size, dtype=bool)
    target[edges] = False
    piece = np.zeros(knots.size, np.int64)
    piece[1:] = np.arange(len(node.level)).repeat(edges[1:] - edges[:-1])
    # Rates and integrals, by cause, by value and derivatives. The baseline's one comes last.
    rows = np.empty((2, 1 + len(terms), 5 if slopes else 1, knots.size))
    unit = rows[:, 0, -1]
    unit[0], unit[1, 0] = 1, 0
    np.subtract(knots.times[1:], knots.times[:-1], out=unit[1, 1:])
    np.multiply(unit, point[0] / node.scale, out=rows[:, 0, 0])
    path = vector_path()
    for t, term in enumerate(terms):
        kernel = point[1 + 4 * t : 5 + 4 * t]
        neighbours = node.neighbours(term.source, term.spatial and kernel[THETA] < np.inf)
        follow(knots, neighbours, kernel, node.reach, path, *rows[:, 1 + t])
    cause, part = np.divmod(np.flatnonzero(node.used) + 3 if slopes else np.zeros(0, int), 4)
    rate_slopes, integral_slopes = rows[:, cause, 1 + part]
    return Trace(target, piece, rows[0, :, 0], rows[1, :, 0], rate_slopes, integral_slopes)
