"""What was observed around many origins, laid out for the baselines and the scores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbmep._data.closures import Closures
from gbmep._forecast.edges import stepped
from gbmep._forecast.history import History
from gbmep._typing import Bools, Floats, Ints, Kind

LAGS = 3


@dataclass(frozen=True)
class Panel:
    """One period after each of many origins.

    Attributes:
        counts: Origins by nodes: the events while the node was available.
        available: Origins by nodes: the share of the period for which it was.
        recent: Origins by nodes by the starts, then the ends, in the `LAGS` periods before it.
        has_lags: By origin: whether all those periods were observed.
        hour: By origin: the hour of the day in which the period begins, plus 24 at weekends.
    """

    counts: Ints
    available: Floats
    recent: Ints
    has_lags: Bools
    hour: Ints


@dataclass(frozen=True)
class Tally:
    """Counts of one `kind` of event at some `nodes`, in periods of `length` from `origins`."""

    history: History
    closures: Closures
    kind: Kind
    nodes: Ints
    origins: Floats
    length: float

    def edges(self, first: int, last: int) -> Floats:
        """Origins by the times from `first` to `last` periods after each."""
        return stepped(self.history.clock, self.origins, self.length, np.arange(first, last + 1))

    def counts(self, kind: Kind, edges: Floats) -> Ints:
        """Origins by nodes by the periods between `edges`."""
        return _between([self.history.streams[kind][node] for node in self.nodes], edges)

    def available(self, edges: Floats) -> Floats:
        """The share of each period for which each node was available, laid out as `counts`."""
        shut = [np.diff(_time_within(closed, edges)) for closed in self._closed]
        share = 1 - np.stack(shut, axis=1) / np.diff(edges)[:, None]
        return np.where(share < 1e-9, 0, share)

    def panel(self, ahead: int) -> Panel:
        """The period that begins `ahead` periods after each origin, if the history holds it."""
        history, edges = self.history, self.edges(ahead, ahead + 1)
        slack = 1e-9 * self.length
        held = (edges[:, 0] >= history.first - slack) & (edges[:, 1] <= history.last + slack)
        edges, (earliest, recent) = edges[held], self._recent
        wall = history.season_clock.wall_seconds(edges[:, 0]).round(3)
        day, hour = np.divmod((wall // 3600).astype(np.int64), 24)
        return Panel(
            _between(self._while_available, edges)[..., 0],
            self.available(edges)[..., 0],
            recent[held],
            earliest[held] >= history.first - slack,
            hour + 24 * (day % 7 >= 5),
        )

    @cached_property
    def _recent(self) -> tuple[Floats, Ints]:
        edges = self.edges(-LAGS, 0)
        sides = self.counts("start", edges), self.counts("end", edges)
        return edges[:, 0], np.concatenate(sides, axis=2)

    @cached_property
    def _closed(self) -> list[Floats]:
        return [self.closures.of(node, self.kind) for node in self.nodes]

    @cached_property
    def _while_available(self) -> list[Floats]:
        """As in a fit, an event on the edge of a closure counts and one inside it does not."""
        streams = [self.history.streams[self.kind][node] for node in self.nodes]
        return [
            times[closed.searchsorted(times) & closed.searchsorted(times, "right") & 1 == 0]
            for times, closed in zip(streams, self._closed, strict=True)
        ]


def _between(streams: list[Floats], edges: Floats) -> Ints:
    return np.stack([np.diff(times.searchsorted(edges)) for times in streams], axis=1)


def _time_within(closed: Floats, times: Floats) -> Floats:
    """The running total of time inside the periods with edges `closed`, at each of `times`."""
    if not closed.size or not times.size:
        return np.zeros(times.shape)
    closed = closed.clip(times.min(), times.max())
    inside = np.diff(closed) * (np.arange(len(closed) - 1) % 2 == 0)
    return np.interp(times, closed, np.append(0, inside.cumsum()))
