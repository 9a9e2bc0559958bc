"""Event times grouped by node, which is all that the likelihood reads."""

from dataclasses import dataclass

import numpy as np

from gbmep._typing import Floats, Ints


@dataclass(frozen=True)
class Streams:
    """Sorted times of one kind of event at every node: ``streams[i]`` is node i's."""

    indptr: Ints
    times: Floats

    @classmethod
    def group(cls, nodes: Ints, times: Floats, size: int) -> "Streams":
        """Group events given in any order. `nodes` are positions below `size`."""
        if size == 1:
            return cls(np.array([0, len(times)]), in_time_order(times))
        order = np.argsort(nodes.astype(np.min_scalar_type(size)), kind="stable")
        indptr = np.concatenate([[0], np.cumsum(np.bincount(nodes, minlength=size))])
        streams = cls(indptr, times[order])
        for node in range(size):
            streams[node].sort()
        return streams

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


def in_time_order(times: Floats) -> Floats:
    """The times sorted, without a copy if they are already."""
    return times if (times[1:] >= times[:-1]).all() else np.sort(times)
