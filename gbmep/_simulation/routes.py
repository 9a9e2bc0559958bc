"""Where trips go and how long they take, by node position: a trip model bound to a network."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gbmep._simulation.durations import Durations
from gbmep._typing import Floats, Ints

_QUANTILES = 64


@dataclass(frozen=True)
class Routes:
    """A table of choices in compressed sparse rows, none of them empty.

    The first `size` rows are origins. A choice below `size` is a destination. Any other is a group
    of destinations, and names the row that chooses among them. Groups keep the table sparse while
    every node stays within reach.

    Attributes:
        durations: The law for a choice that has no `observed` durations.
        first_observed: Choice k has those from ``first_observed[k]`` to ``first_observed[k + 1]``.
            Both are empty if no choice has any.
    """

    size: int
    indptr: Ints
    choice: NDArray[np.int32]
    probability: Floats
    durations: Durations
    first_observed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    observed: Floats = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def cumulative(self) -> Floats:
        """The running sum of `probability`, which goes from r to r + 1 over row r."""
        total = np.cumsum(self.probability)
        drift = total[self.indptr[1:] - 1] - np.arange(1, len(self.indptr))
        total -= np.repeat(drift, np.diff(self.indptr))
        return total

    @cached_property
    def guide(self) -> Ints:
        """Each row's entries at evenly spaced quantiles, which narrow the search for a draw."""
        heights = np.arange(len(self.indptr) - 1)[:, None] + np.linspace(0, 1, _QUANTILES + 1)
        entries = np.searchsorted(self.cumulative, heights, side="right")
        return entries.clip(self.indptr[:-1, None], self.indptr[1:, None] - 1).astype(np.int64)

    @cached_property
    def factors(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Two matrices whose product is the probability of each destination, by origin."""
        rows, cut = len(self.indptr) - 1, self.indptr[self.size]
        # With both kinds of index in 32 bits, scipy shares the arrays instead of copying them.
        indptr = self.indptr.astype(np.int32 if len(self.choice) < 2**31 else np.int64)
        origins = self.probability[:cut], self.choice[:cut], indptr[: self.size + 1]
        members = (
            np.append(np.ones(self.size), self.probability[cut:]),
            np.append(np.arange(self.size), self.choice[cut:]),
            np.append(np.arange(self.size), self.indptr[self.size :] - cut + self.size),
        )
        return (
            sparse.csr_array(origins, (self.size, rows)),
            sparse.csr_array(members, (rows, self.size)),
        )

    def finish(
        self, rng: np.random.Generator, origin: int, age: float, draws: int
    ) -> tuple[Ints, Floats]:
        """Destinations and remaining times for a trip that has been under way for `age`.

        If no trip from its origin lasts so long, the bike is taken to be gone and never arrives.
        """
        row = slice(self.indptr[origin], self.indptr[origin + 1])
        weight, choice = self.probability[row], self.choice[row]
        seen = np.zeros(len(choice), np.int64)
        lengths, owner = np.zeros(0), seen[:0]
        if len(self.observed):
            edges = self.first_observed[row.start : row.stop + 1]
            seen, lengths = np.diff(edges), self.observed[edges[0] : edges[-1]]
            owner = np.repeat(np.arange(len(seen)), seen)[lengths >= age]
            lengths = lengths[lengths >= age]
        unseen = np.flatnonzero(seen == 0)
        weights = [weight[owner] / seen[owner], weight[unseen] * self.durations.survival(age)]
        total = np.cumsum(np.concatenate(weights))
        if not len(total) or total[-1] <= 0:
            return np.full(draws, origin), np.full(draws, np.inf)
        picked = np.searchsorted(total, (1 - rng.random(draws)) * total[-1])
        duration = np.append(lengths, np.zeros(len(unseen)))[picked]
        if (fresh := picked >= len(lengths)).any():
            duration[fresh] = self.durations.draw_beyond(rng, age, int(fresh.sum()))
        destination = choice[np.append(owner, unseen)[picked]].astype(np.int64)
        group = destination[grouped := destination >= self.size]
        entry = np.searchsorted(self.cumulative, group + rng.random(len(group)), side="right")
        destination[grouped] = self.choice[
            entry.clip(self.indptr[group], self.indptr[group + 1] - 1)
        ]
        return destination, np.maximum(duration - age, 0)
