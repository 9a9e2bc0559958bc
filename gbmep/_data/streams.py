"""Event times grouped by node, which is all that the likelihood reads."""

from dataclasses import dataclass

import numpy as np

from gbmep._data._grouping import by_node
from gbmep._typing import Floats, Ints


@dataclass(frozen=True)
class Streams:
    """Sorted times of one kind of event at every node: ``streams[i]`` is node i's."""

    indptr: Ints
    times: Floats

    @classmethod
    def group(cls, nodes: Ints, times: Floats, size: int) -> "Streams":
        """Group events given in any order, leaving out NaN. `nodes` are positions below `size`."""
        positions = np.ascontiguousarray(nodes, np.int32)
        return cls(*by_node(positions, np.ascontiguousarray(times), size))._sorted()

    def merged(self, other: "Streams") -> "Streams":
        """The events of both. Those here need not be in order yet, and may be sorted in place."""
        times = self.times
        if len(other.times):
            times = np.insert(times, self.indptr[other.nodes], other.times)
        return Streams(self.indptr + other.indptr, times)._sorted()

    def _sorted(self) -> "Streams":
        falls = np.flatnonzero(self.times[1:] < self.times[:-1]) + 1
        ends = np.searchsorted(falls, self.indptr[1:]), np.searchsorted(falls, self.indptr[:-1] + 1)
        for node in np.flatnonzero(ends[0] > ends[1]).tolist():
            self[node].sort()
        return self

    def __len__(self) -> int:
        return len(self.indptr) - 1

    def __getitem__(self, node: int) -> Floats:
        return self.times[self.indptr[node] : self.indptr[node + 1]]

    @property
    def nodes(self) -> Ints:
        """The node of each entry of `times`."""
        return np.repeat(np.arange(len(self)), np.diff(self.indptr))

    def before(self, time: float) -> "Streams":
        """Only the events earlier than `time`."""
        counts = [np.searchsorted(self[node], time) for node in range(len(self))]
        return Streams(np.cumsum([0, *counts]), self.times[self.times < time])
