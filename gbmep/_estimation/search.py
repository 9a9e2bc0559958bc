"""Find the highest peak of one node's likelihood.

Each term is absent, local or spatial, which makes a lattice of nested models. They are fitted from
the smallest up, in single precision. A model starts from the best peak of each model just below
it, with the missing kernel put in wherever a screen of time scales shows a gain, and it inherits
those peaks as they are. So no model ends below one nested in it. The best are then polished in
double precision.
"""

from itertools import product

import numpy as np

from gbmep._estimation._newton import Climber, Outcome
from gbmep._estimation._scan import Screen, inverse_intensity
from gbmep._likelihood.node import BETA, RATIO, THETA, THETA_LIMIT, NodeLikelihood
from gbmep._likelihood.parameters import POWER_RANGE
from gbmep._typing import Floats

ABSENT, LOCAL, SPATIAL = range(3)
State = tuple[int, ...]
Peak = tuple[float, Floats]  # value, point

BETAS = 4.0 ** np.arange(-4, 7)  # per mean gap between the node's events
THETAS = np.array([0.0, 4.0])  # per distance to the farthest neighbour
STARTS_PER_SCREEN = 3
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
        self._climb = Climber(node.core, self.lower, self.upper, node.nearest, cancelled)
        self._screens: dict[tuple[object, ...], Screen] = {}
        self._betas = BETAS[max(0, np.searchsorted(BETAS, 1 / events) - 1) :]
        self.poisson = node.constant(events / exposure)
        self._near = NEAR + 1e-6 * events

    def highest(self, start: Floats | None = None, everywhere: bool = True) -> tuple[Floats, bool]:
        """The best point, and whether its climb converged. `start` is tried besides the search."""
        if not self.terms:
            return self.poisson, True
        peaks = self._lattice() if everywhere or start is None else []
        if start is not None:
            peaks = self._best(peaks + self._rough([self._feasible(start)], -np.inf))
        points = np.array([point for _, point in peaks])
        values, outcomes = self._climb(points, False, FINE)
        best = int(np.argmax(values > values.max() - FINE))
        return self._tidy(points[best]), outcomes[best] == Outcome.CONVERGED

    def _lattice(self) -> list[Peak]:
        events = self.node.knots.events
        peaks = {
            (ABSENT,) * len(self.terms): [(events * (np.log(self.poisson[0]) - 1), self.poisson)]
        }
        inverses: dict[State, object] = {}
        apart = np.isfinite(self.node.nearest)
        for state in product(*(range(2 + (term.spatial and apart)) for term in self.terms)):
            if state in peaks:
                continue
            if twin := self._twin(state):
                peaks[state] = [
                    (value, _swapped(point, *twin[1])) for value, point in peaks[twin[0]]
                ]
                continue
            inherited: list[Peak] = []
            starts: list[Peak] = []
            for t, level in enumerate(state):
                if level == ABSENT:
                    continue
                without = (*state[:t], ABSENT, *state[t + 1 :])
                base = peaks[without][0]
                if without not in inverses:
                    inverses[without] = inverse_intensity(self.node.core, base[1])
                inherited += peaks[without]
                starts += self._additions(base, inverses[without], t, level)
                if level == SPATIAL:
                    narrower = peaks[(*state[:t], LOCAL, *state[t + 1 :])]
                    inherited += narrower
                    starts += self._widened(narrower[0], t)
            starts.sort(key=lambda start: -start[0])
            floor = max(value for value, _ in inherited)
            peaks[state] = self._best(inherited + self._rough([p for _, p in starts], floor))
        return peaks[state]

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

    def _additions(self, base: Peak, inverse: object, term: int, level: int) -> list[Peak]:
        """Starts that add a term to a peak: one at each time scale where its gain has a maximum."""
        thetas = THETAS if level == SPATIAL else np.array([np.inf])
        key = (self.node.core.sources[term][level == LOCAL], level)
        if key not in self._screens:
            self._screens[key] = Screen(self.node.core, term, thetas, self._betas)
        table = self._screens[key].gains(inverse)
        rows = table[0].argmax(axis=0)
        gain = [0.0, *table[0].max(axis=0).tolist(), 0.0]
        maxima = [
            j for j in range(len(rows)) if gain[j] < gain[j + 1] >= gain[j + 2] and gain[j + 1] > 0
        ]
        starts = []
        for j in sorted(maxima, key=lambda j: -gain[j + 1])[:STARTS_PER_SCREEN]:
            _, share, ratio = table[:, rows[j], j]
            point = base[1].copy()
            point[0] = max(point[0] * (1 - share), 0.02 * self.poisson[0])
            point[1 + RATIO :: 4] *= 1 - share
            point[1 + 4 * term : 4 + 4 * term] = ratio, self._betas[j], thetas[rows[j]]
            starts.append((base[0] + gain[j + 1], point))
        return starts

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
        kept = np.flatnonzero((outcomes != Outcome.ABANDONED) | (values > floor))
        return [(values[k], points[k]) for k in kept]

    def _best(self, peaks: list[Peak]) -> list[Peak]:
        """The highest peak, then any others too close to it to rank."""
        peaks = sorted(peaks, key=lambda peak: -peak[0])
        best = {value: point for value, point in peaks if value >= peaks[0][0] - self._near}
        return list(best.items())

    def _feasible(self, start: Floats) -> Floats:
        return np.where(np.isinf(start), np.inf, np.clip(start, self.lower, self.upper))

    def _tidy(self, point: Floats) -> Floats:
        """Give meaningless parameters fixed values, and of two alike kernels make the later faster."""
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
