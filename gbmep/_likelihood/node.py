"""One node's likelihood, between natural parameters and the compiled core's scaled points."""

import math
from dataclasses import dataclass

import numpy as np

from gbmep._formula.terms import Term
from gbmep._likelihood._core import Likelihood
from gbmep._likelihood._knots import Knots, Neighbours
from gbmep._likelihood._layout import Sources
from gbmep._likelihood.paths import vector_path
from gbmep._multiplier.design import Pieces
from gbmep._typing import Bools, Floats, Ints, Kind

RATIO, BETA, THETA, POWER = range(4)  # a term's places in a point; see _core.pyx
PARTS = ("alpha", "beta", "theta", "power")
#: theta times the nearest distance, at which neighbours have no weight left in double precision.
THETA_LIMIT = 40.0
_TOUCHING = 1e-20  # above any kernel's separation of two nodes in the same place


@dataclass(frozen=True)
class NodeData:
    """One node's events, multiplier and neighbours' events: all that a worker is sent.

    ``sources[kind][j]`` are the times at the neighbour at ``separation[j]``; neighbour `own` is the
    node itself.
    """

    terms: tuple[Term, ...]
    targets: Floats
    pieces: Pieces
    sources: dict[Kind, list[Floats]]
    separation: Floats
    own: int


class NodeLikelihood:
    """A node's log-likelihood as a function of its parameters, at given shared `coefficients`.

    The core measures time in mean gaps between events and separation in that of the farthest
    neighbour, so nothing in it depends on the user's units.
    """

    def __init__(self, data: NodeData, coefficients: Floats) -> None:
        self.data, self.coefficients = data, coefficients
        pieces = data.pieces
        self.log_level = pieces.log_level(coefficients)
        self.level = np.exp(self.log_level) * pieces.open
        self.scale = float(pieces.edges[-1] - pieces.edges[0]) / max(len(data.targets), 1)
        others = data.separation.tolist()
        del others[data.own]
        apart = [separation for separation in others if separation > _TOUCHING]
        self.reach: float = max(apart, default=1.0)
        #: On the core's scale, the separation of the nearest neighbour in another place.
        self.nearest: float = min(apart, default=np.inf) / self.reach
        #: The theta from which only the node's own events count.
        self.alone: float = THETA_LIMIT * self.reach / min(others, default=np.inf)
        #: Whether some neighbour is in the same place, so that only such a theta removes it.
        self.crowded = len(apart) < len(others)
        self.knots = Knots(pieces.edges, self.level, data.targets, self.scale)
        self._core: Likelihood | None = None
        #: Which places of a point are parameters.
        self.used: Bools = np.array([True, *(p in t.parts for t in data.terms for p in PARTS)])
        per_term = [1.0, self.scale, self.reach, 1.0]
        self._units = np.array([self.scale, *per_term * len(data.terms)])

    @property
    def core(self) -> Likelihood:
        """The compiled likelihood, whose events are packed on first use."""
        if self._core is None:  # cached_property would hold one lock for all threads before 3.12
            apart = len(self.data.separation) > 1
            # A term reads its neighbourhood, and the node alone once its theta is infinite.
            reads = [((t.source, t.spatial and apart), (t.source, False)) for t in self.data.terms]
            wanted = dict.fromkeys(key for pair in reads for key in pair)
            packed = {key: Sources(self.knots, self.neighbours(*key)) for key in wanted}
            pairs = [(packed[wide], packed[own]) for wide, own in reads]
            self._core = Likelihood(self.knots, pairs, vector_path())
        return self._core

    @property
    def counts(self) -> Ints:
        """The targets in each piece of the multiplier."""
        edges = self.knots.edge_index
        return edges[1:] - edges[:-1] - 1

    @property
    def offset(self) -> float:
        """What the core leaves out: the sum of log m at the targets, and the change of unit."""
        return float(self.log_level @ self.counts) - self.knots.events * math.log(self.scale)

    def constant(self, rate: float) -> Floats:
        """The point at which no term excites, and the scaled baseline is `rate`."""
        powers = [1 if term.kernel == "power" else np.inf for term in self.data.terms]
        return np.concatenate([[rate], *([0, 1, np.inf, power] for power in powers)])

    def point(self, params: Floats) -> Floats:
        """Natural parameters as a point."""
        point = np.full(len(self.used), np.inf)
        point[self.used] = params
        point[1 + RATIO :: 4] /= point[1 + BETA :: 4]
        point *= self._units
        theta = point[1 + THETA :: 4]
        theta[theta >= self.alone * (1 - 1e-12)] = np.inf
        return point

    def parameters(self, point: Floats) -> Floats:
        """A point as natural parameters. An infinite theta becomes the least that acts like it."""
        params = point.copy()
        theta = params[1 + THETA :: 4]
        theta[np.isinf(theta)] = self.alone
        params /= self._units
        params[1 + RATIO :: 4] *= params[1 + BETA :: 4]
        return params[self.used]

    def evaluate(self, point: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, with its gradient and Hessian in the natural parameters."""
        value, gradient, hessian = self.core(point)
        natural = point / self._units
        jacobian = np.diag(self._units)
        bend = np.zeros_like(hessian)
        for a in range(1, len(point), 4):  # from (alpha / beta, log beta) to (alpha, beta)
            b, ratio, beta = a + BETA, natural[a], natural[a + BETA]
            jacobian[a, a], jacobian[a, b], jacobian[b, b] = 1 / beta, -ratio / beta, 1 / beta
            bend[a, b] = bend[b, a] = -gradient[a] / beta**2
            bend[b, b] = (2 * ratio * gradient[a] - gradient[b]) / beta**2
        jacobian = jacobian[:, self.used]
        with np.errstate(invalid="ignore"):  # there are no derivatives where the value is -inf
            hessian = jacobian.T @ hessian @ jacobian + bend[self.used][:, self.used]
            return value + self.offset, gradient @ jacobian, hessian

    def neighbours(self, kind: Kind, spatial: bool) -> Neighbours:
        """The events of one kind in the neighbourhood, or else at the node alone."""
        data = self.data
        chosen = slice(None) if spatial else slice(data.own, data.own + 1)
        return Neighbours(data.sources[kind][chosen], data.separation[chosen] / self.reach)
