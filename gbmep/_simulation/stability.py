"""Whether a network settles or explodes, from its branching matrix."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, diags_array

from gbmep._errors import some
from gbmep._simulation._thinning import Thinning
from gbmep._simulation.kernels import Kernels
from gbmep._simulation.perron import Product, perron, radius_bound, total_progeny
from gbmep._simulation.routes import Routes
from gbmep._simulation.schedule import Schedule
from gbmep._typing import Floats

_ENOUGH_EVENTS = 2_000_000  # to estimate rates under a multiplier that varies
_MOST_RUNS = 1000
_MOST_EVENTS = 20_000_000


class Stability:
    """A network's branching structure, as `gbmep.stability` and `Results.stability` return it.

    Entry (i, j) of the branching matrix is the number of events at node i that one event at node j
    sets off directly: by its start, and by its end wherever the trip goes. A season, covariates and
    unavailability scale row i by node i's multiplier, averaged over the period.
    """

    def __init__(
        self, labels: pd.Index, kernels: Kernels, routes: Routes | None, schedule: Schedule
    ) -> None:
        self._labels, self._kernels = labels, kernels
        self._routes, self._schedule = routes, schedule
        self._immigration = kernels.baseline * schedule.mean
        self._length = schedule.span[1] - schedule.span[0]

    @cached_property
    def spectral_radius(self) -> float:
        """The largest eigenvalue of the branching matrix."""
        return self._perron[0]

    @cached_property
    def period_radius(self) -> float:
        """The spectral radius, counting only what each kernel sets off within the period's length.

        A fitted kernel can be so slow that most of its weight lies far beyond the data.
        """
        return perron(self._scaled(self._schedule.mean, self._length))[0]

    @cached_property
    def peak_radius(self) -> float:
        """The spectral radius were every node held at its highest multiplier.

        Below 1, the network is stable whatever the multiplier does. Above 1, demand can feed on
        itself while the peak lasts.
        """
        if self._schedule.constant:
            return self.spectral_radius
        return perron(self._scaled(self._schedule.peak))[0]

    @property
    def stable(self) -> bool:
        """Whether the spectral radius is below 1."""
        return self.spectral_radius < 1

    @property
    def rates(self) -> pd.Series:
        """Each node's long-run events per unit of time: NaN if the network explodes.

        They are exact where the multiplier is constant. Where it varies, no formula holds, because
        busy hours amplify themselves. They are then averages over the period in seeded simulations
        of up to two million events in all, and NaN if one of those runs away.
        """
        return pd.Series(self._rates, index=self._labels, name="rate", copy=True)

    @property
    def nodes(self) -> pd.DataFrame:
        """By node: ``rate``, ``offspring`` and ``influence``.

        ``offspring`` is the events that one event at the node sets off directly, anywhere.
        ``influence`` is its share of the spectral radius: raising all its alphas by 1% raises the
        radius by that share of 1%.
        """
        offspring = self._matrix.transposed() @ np.ones(len(self._labels))
        columns = {"rate": self._rates, "offspring": offspring, "influence": self._influence}
        return pd.DataFrame(columns, index=self._labels)

    def branching_matrix(self, *, sparse: bool = False) -> Any:
        """The matrix as a frame, excited node by exciting node, or as a scipy sparse array."""
        matrix = self._matrix.assembled()
        if sparse:
            return matrix
        return pd.DataFrame(matrix.toarray(), index=self._labels, columns=self._labels.rename(None))

    def __repr__(self) -> str:
        radii = [f"spectral radius {self.spectral_radius:.3f}"]
        if self.spectral_radius - self.period_radius > 0.005:
            radii.append(f"{self.period_radius:.3f} within the period")
        if not self._schedule.constant:
            radii.append(f"{self.peak_radius:.3f} at the peak")
        verdict = "stable" if self.stable else f"not stable, most of all at node {self._culprits()}"
        return f"<Stability: {', '.join(radii)}; {verdict}>"

    def _culprits(self) -> str:
        """The nodes that hold most of the influence."""
        influence = pd.Series(self._influence, self._labels).nlargest(len(self._labels))
        return some(influence.index[: int((influence.cumsum() < 0.8).sum()) + 1])

    def _rough_count(self) -> float:
        """A cheap figure no lower than about `_count`. If it is explosive, many more happen."""
        bound = self._period_bound if self._period_bound < 1 else 0.0
        fastest = self._kernels.beta.max(initial=0)
        gain = 1 / (1 - bound * fastest / (fastest + 2 / self._length))
        return float(self._immigration.sum() * self._length * gain)

    def _count(self) -> float:
        """About how many events the period holds, from an empty history.

        Descendants that would come after its end are allowed for by adding 2 / length to every
        rate of decay. That is exact for one kernel with alpha = beta, whose long run never comes.
        """
        if self._period_bound >= 1:
            return self._rough_count()
        kernels = replace(self._kernels, beta=self._kernels.beta + 2 / self._length)
        sooner = Stability(self._labels, kernels, self._routes, self._schedule)
        matrix = sooner._scaled(self._schedule.mean, self._length)
        return float(total_progeny(matrix, self._immigration).sum() * self._length)

    def _must_explode(self) -> bool:
        """Whether it grows within the period even with the multiplier at its lowest."""
        if self._period_bound < 1 or self._schedule.constant:
            return self._period_bound >= 1
        return radius_bound(self._scaled(self._schedule.trough, self._length)) >= 1

    def _scaled(self, level: Floats, within: float = np.inf) -> Product:
        size = len(self._labels)
        by_source = csr_array(diags_array(level)) @ self._kernels.branching(within)
        direct, by_end = by_source[:, :size], by_source[:, size:]
        if self._routes is None or not by_end.nnz:
            return Product(direct, [])
        return Product(direct, [by_end, *(factor.T for factor in self._routes.factors[::-1])])

    @cached_property
    def _matrix(self) -> Product:
        return self._scaled(self._schedule.mean)

    @cached_property
    def _period_bound(self) -> float:
        return radius_bound(self._scaled(self._schedule.mean, self._length))

    @cached_property
    def _perron(self) -> tuple[float, Floats]:
        return perron(self._matrix)

    @cached_property
    def _influence(self) -> Floats:
        weight = self._perron[1] * perron(self._matrix.transposed())[1]
        return weight / weight.sum() if weight.any() else weight

    @cached_property
    def _rates(self) -> Floats:
        exact = self._schedule.constant or not len(self._kernels.jump)
        if exact and self.stable:
            return total_progeny(self._matrix, self._immigration)
        if exact or self._must_explode():
            return np.full(len(self._labels), np.nan)
        return self._simulated_rates()

    def _simulated_rates(self) -> Floats:
        engine, rng = Thinning(self._kernels, self._routes), np.random.default_rng(0)
        counts, runs = np.zeros(len(self._labels)), 0
        while counts.sum() < _ENOUGH_EVENTS and runs < _MOST_RUNS:
            engine.begin(self._schedule)
            if not engine.run(rng, self._schedule.span[1], _MOST_EVENTS):
                return counts * np.nan
            counts += np.bincount(engine.trips()[0], minlength=len(counts))
            runs += 1
        return counts / runs / self._length
