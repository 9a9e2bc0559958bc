"""A node's intensity and compensator knot by knot, for residuals, scores and attribution."""

from dataclasses import dataclass

import numpy as np

from gbmep._likelihood._core import power_mixture
from gbmep._likelihood.node import NodeLikelihood
from gbmep._typing import Bools, Floats, Ints

_NO_DECAY = 1e-100  # as beta: real lags keep their whole weight, and empty slots still get none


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
    knots = node.knots
    target = np.ones(knots.size, dtype=bool)
    target[knots.edge_index] = False
    piece = np.repeat(np.arange(len(node.level)), np.diff(knots.edge_index))
    baseline = point[0] / node.scale
    gaps = np.diff(knots.times, prepend=knots.times[0])
    rates, integrals = [np.full(knots.size, baseline)], [baseline * gaps]
    rate_slopes, integral_slopes = [np.ones(knots.size)], [gaps]
    for t, (ratio, beta, theta, power) in enumerate(point[1:].reshape(-1, 4)):
        rate, integral = _kernel(node, t, beta, theta, power, slopes)
        beta /= node.scale
        alpha = ratio * beta
        rates.append(alpha * rate[0])
        integrals.append(ratio * np.maximum(integral[0], 0))
        if slopes:
            rate_slopes += [
                rate[0],
                -ratio * rate[1],
                -alpha * node.reach * rate[2],
                alpha * rate[3],
            ]
            integral_slopes += [
                integral[0] / beta,
                -ratio / beta * (integral[0] + integral[1]),
                -ratio * node.reach * integral[2],
                ratio * integral[3],
            ]
    wanted = node.used if slopes else slice(0)
    return Trace(
        target,
        np.concatenate([[0], piece]),
        np.array(rates),
        np.array(integrals),
        np.array(rate_slopes)[wanted],
        np.array(integral_slopes)[wanted],
    )


def _kernel(
    node: NodeLikelihood, term: int, beta: float, theta: float, power: float, slopes: bool
) -> tuple[Floats, Floats]:
    """The moments e, z e, g e and de/dpower at each knot, and how much each fell since the last."""
    arrived = node.core.moments(term, _NO_DECAY, theta, slopes, carry=False)
    mixture = power_mixture(power) if np.isfinite(power) else ([1.0], [1.0], [0.0])
    held, lost = np.zeros((2, 4 if slopes else 1, node.knots.size))
    for multiple, share, share_slope in zip(*mixture, strict=True):
        moments = node.core.moments(term, beta * multiple, theta, slopes)
        fall = np.zeros_like(moments)
        fall[:, 1:] = moments[:, :-1] + arrived[:, 1:] - moments[:, 1:]
        held[:3] += share * multiple * moments
        lost[:3] += share * fall
        if slopes and share_slope:
            held[3] += share_slope * multiple * moments[0]
            lost[3] += share_slope * fall[0]
    return held, lost
