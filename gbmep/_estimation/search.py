"""Find the highest peak of one node's likelihood.

Each term is absent, local or spatial, which makes a lattice of nested models. They are fitted from
the smallest up, in single precision. A model starts from the best peak of each model just below
it, with the missing kernel put in wherever a screen of time scales shows a gain, and it inherits
those peaks as they are. So no model ends below one nested in it. The best are then polished in
double precision.
"""

from itertools import product
from typing import Any, Literal

import numpy as np

from gbmep._estimation._newton import Climber, Outcome
from gbmep._estimation._scan import Screen, inverse_intensity
from gbmep._likelihood.node import BETA, RATIO, THETA, THETA_LIMIT, NodeLikelihood
from gbmep._likelihood.parameters import POWER_RANGE
from gbmep._typing import Floats

ABSENT, LOCAL, SPATIAL = range(3)
State = tuple[int, ...]
Peak = tuple[float, Floats]  # value, point
#: Fit every nested model, or only a chain that adds one term at a time, or climb from a start.
Effort = Literal["lattice", "chain", "climb"]

BETAS: Floats = np.logspace(-4, 6, 11, base=4)  # per mean gap between the node's events
SCREEN_THETA = 1.5  # per distance to the farthest neighbour
ROUGH = 0.02  # a single-precision climb ends when a step promises less than this
FINE = 1e-8
NEAR = 0.05  # peaks this close to the best are too close to rank before polishing


class Search:
    """The search at one node. Setting ``cancelled[0]`` ends it early."""

    def __init__(self, node: NodeLikelihood, cancelled: bytearray) -> None:
        self.node, self.terms = node, node.data.terms
        events, exposure = node.knots.events, node.knots.exposure
        size = len(self.terms)
        self.lower = np.array([1e-6 / exposure, *[0, 1e-3 / events, 0, POWER_RANGE[0]] * size])
        highest = [1 - 1e-9, 1e9, THETA_LIMIT / node.nearest, POWER_RANGE[1]]
        self.upper = np.array([np.inf, *highest * size])
        far = highest[THETA] if node.crowded else np.inf
        self._climb = Climber(node.core, self.lower, self.upper, node.nearest, far, cancelled)
        self._screens: dict[tuple[object, ...], Screen] = {}
        self._inverses: dict[bytes, Any] = {}
        self._betas = BETAS[max(0, np.searchsorted(BETAS, 1 / events) - 1) :]
        self.poisson = node.constant(events / exposure)
        self._near = NEAR + 1e-6 * events

    def highest(self, start: Floats | None, effort: Effort) -> tuple[Floats, bool]:
        """The best point found, from `start` too if there is one, and whether it converged."""
        if not self.terms:
            return self.poisson, True
        peaks = [] if effort == "climb" else self._ascend_models(effort)
        if start is not None:
            start = np.where(np.isinf(start), np.inf, np.clip(start, self.lower, self.upper))
            peaks = self._best(peaks + self._rough([start], -np.inf))
        points = np.array([point for _, point in peaks])
        for point in points:  # as far as the cheaper precision goes
            self._climb(point[None], True, ROUGH / 100)
        values, outcomes = self._climb(points, False, FINE)
        best = int(np.argmax(values >= values.max() - FINE))
        return self._tidy(points[best]), outcomes[best] == Outcome.CONVERGED

    def _ascend_models(self, effort: Effort) -> list[Peak]:
        """Fit the nested models in turn, and return the last one's best peaks."""
        apart = len(self.node.data.separation) > 1
        top = tuple(SPATIAL if term.spatial and apart else LOCAL for term in self.terms)
        states = list(product(*(range(level + 1) for level in top)))
        if effort == "chain":
            states = [(ABSENT,) * k + top[k:] for k in range(len(top), -1, -1)]
        poisson = self.node.knots.events * (np.log(self.poisson[0]) - 1), self.poisson
        peaks = {states[0]: [poisson]}
        for state in states[1:]:
            twin = self._twin(state) if effort == "lattice" else None
            if twin:
                peaks[state] = [(value, _swapped(p, *twin[1])) for value, p in peaks[twin[0]]]
            else:
                peaks[state] = self._fit_model(state, peaks)
        return peaks[top]

    def _fit_model(self, state: State, peaks: dict[State, list[Peak]]) -> list[Peak]:
        inherited: list[Peak] = []
        starts: list[Peak] = []
        for term, level in enumerate(state):
            for lower in range(level):
                if nested := peaks.get((*state[:term], lower, *state[term + 1 :])):
                    inherited += nested
                    if lower == ABSENT:
                        starts += self._additions(nested[0], term, level)
                    else:
                        starts += self._widened(nested[0], term)
        starts.sort(key=lambda start: -start[0])
        floor = max(value for value, _ in inherited)
        return self._best(inherited + self._rough([point for _, point in starts], floor))

    def _twin(self, state: State) -> tuple[State, tuple[int, int]] | None:
        """An earlier state that is the same model, with two terms' places exchanged."""
        for a in range(len(state)):
            for b in range(a + 1, len(state)):
                if (state[a], state[b]) == (LOCAL, ABSENT) and self._alike(a, b):
                    other = list(state)
                    other[a], other[b] = ABSENT, LOCAL
                    return tuple(other), (a, b)
        return None

    def _alike(self, a: int, b: int) -> bool:
        """Whether two terms are interchangeable when neither reaches beyond the node."""
        sources = self.node.core.sources
        return sources[a][1] is sources[b][1] and self.terms[a].kernel == self.terms[b].kernel

    def _additions(self, base: Peak, term: int, level: int) -> list[Peak]:
        """Starts that add a term to a peak: one at each time scale where its gain has a maximum."""
        core, (value, point) = self.node.core, base
        key = (core.sources[term][level == LOCAL], level)
        if key not in self._screens:
            theta = min(SCREEN_THETA, self.upper[1 + THETA]) if level == SPATIAL else np.inf
            self._screens[key] = Screen(core, term, theta, self._betas)
        if (name := point.tobytes()) not in self._inverses:
            self._inverses[name] = inverse_intensity(core, point)
        found = self._screens[key].additions(point, self._inverses[name], term)
        return [(value + gain, start) for gain, start in found]

    def _widened(self, peak: Peak, term: int) -> list[Peak]:
        """A start that lets a local term reach its nearest neighbours."""
        value, point = peak[0], peak[1].copy()
        if point[1 + 4 * term + RATIO] == 0:
            return []
        point[1 + 4 * term + THETA] = 3 / self.node.nearest
        return [(value, point)]

    def _rough(self, starts: list[Floats], floor: float) -> list[Peak]:
        if not starts:
            return []
        points = np.array(starts)
        values, outcomes = self._climb(points, True, ROUGH, floor)
        ends = zip(values.tolist(), points, outcomes.tolist(), strict=True)
        return [
            (value, point)
            for value, point, how in ends
            if how != Outcome.ABANDONED or value > floor
        ]

    def _best(self, peaks: list[Peak]) -> list[Peak]:
        """The highest peak, then any others too close to it to rank."""
        peaks = sorted(peaks, key=lambda peak: -peak[0])
        best = {value: point for value, point in peaks if value >= peaks[0][0] - self._near}
        return list(best.items())

    def _tidy(self, point: Floats) -> Floats:
        """Fix meaningless parameters, and of two alike kernels make the later one the faster."""
        kernels = point[1:].reshape(-1, 4)
        unused = kernels[:, RATIO] == 0
        kernels[unused] = self.poisson[1:].reshape(-1, 4)[unused]
        for a, b in product(range(len(kernels)), repeat=2):
            local = a < b and np.isinf(kernels[a, THETA]) and self._alike(a, b)
            if local and not unused[b] and (unused[a] or kernels[a, BETA] > kernels[b, BETA]):
                point = _swapped(point, a, b)
        return point


def _swapped(point: Floats, a: int, b: int) -> Floats:
    swapped = point.copy()
    kernels = swapped[1:].reshape(-1, 4)
    kernels[[a, b]] = kernels[[b, a]]
    return swapped
