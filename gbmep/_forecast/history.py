"""What was known at a forecast's origin, and nothing that came later.

It is read from times as recorded. Jittered times will not do: they depend on the clock's step,
which was detected from every row, and on whether a trip turned out to be brief.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbmep._data.events import Events
from gbmep._data.labels import locate
from gbmep._data.rows import PLACE, Rows, encode
from gbmep._errors import InputError, plural, some, warn
from gbmep._simulation._thinning import Thinning
from gbmep._simulation.fitted import Fitted
from gbmep._typing import Floats, Ints, Kind

_LONG_SILENCE = 100  # mean gaps between events


@dataclass(frozen=True)
class State:
    """The excitation left by past events, and the origin and age of each trip under way."""

    excitation: Floats
    origin: Ints
    age: Floats


class History:
    """Events on a fit's clock and nodes. A node that the fit does not know has position -1."""

    def __init__(self, fitted: Fitted, data: Any) -> None:
        if not isinstance(data, Events):
            raise InputError(f"The history is a {type(data).__name__}: give gbmep.Events.")
        self.fitted, self.data, self.clock = fitted, data, fitted.data._clock
        if data.unit != fitted.spec.unit:
            raise InputError(
                f"The fit counts time in {fitted.spec.unit} but the history in {data.unit}: "
                f"build it with unit={fitted.spec.unit!r}."
            )
        if fitted.has_ends and not {"end", "destination"} & set(data._table):
            raise InputError("The fit's trips have ends but the history's have none: add them.")
        self._own = encode(data._table, data._network.labels, self.clock)
        place = np.append(locate(fitted.spec.labels, data._network.labels), -1)
        if (place < 0).all():
            raise InputError(
                f"None of the history's nodes ({some(data._network.labels, 3)}) is in the fit "
                f"({some(fitted.spec.labels, 3)}): use the same labels."
            )
        self.rows = Rows({kind: place[at] for kind, at in self._own.node.items()}, self._own.time)
        self.first, self.last = (self.clock.moment(time, "The history") for time in data.window)

    def moment(self, origin: Any) -> tuple[float, float]:
        """The origin, by default the window's end, and the time before which all is known."""
        starts = self.rows.time["start"]
        if origin is None:
            latest = np.nanmax(starts, initial=-np.inf)
            if latest >= self.last:  # the window ends on a start, which belongs to it
                return latest, float(np.nextafter(latest, np.inf))
            return self.last, self.last
        moment = self.clock.moment(origin, "origin")
        since = self.data._clock.time(self.data._since)
        if moment < self.clock.moment(since, "The history"):
            raise InputError(f"origin={origin!r} is before the history: choose {since} or later.")
        if (moment - self.last) * len(self.data) > _LONG_SILENCE * (self.last - self.first):
            warn(
                f"The history ends at {self.data.window[1]}, long before origin={origin!r}, and "
                "nothing is taken to have happened since. If it did, pass a later history=."
            )
        return moment, moment

    def states(self, moments: Iterable[tuple[float, float]]) -> Iterator[State]:
        """The state at each of some `moment`s, in increasing order."""
        sources, times = self._in_time_order()
        # A recorded time stands for the tick that it begins, over which the fit jittered it.
        half_tick = self.fitted.data._jitter / 2
        engine, taken, known = Thinning(self.fitted.kernels), 0, -np.inf
        node, start, end = self.rows.node["start"], *(self.rows.time[kind] for kind in PLACE)
        for origin, known in moments:
            new = slice(taken, int(np.searchsorted(times, known)))
            engine.absorb(sources[new], times[new] + half_tick)
            taken = new.stop
            # Whether a trip's end will be recorded at all is not known yet either.
            away = np.flatnonzero((start < known) & ~(end < known) & (node >= 0))
            away = away[np.lexsort([start[away], node[away]])]
            age = np.maximum(origin - start[away] - half_tick, 0)
            yield State(engine.excitation(origin), node[away], age)
        self._warn_of_strangers(known)

    def counts(self, kind: Kind, edges: Floats, nodes: Ints) -> Ints:
        """Events between each origin's row of `edges`: origins by nodes by periods."""
        streams = self.rows.streams(kind, len(self.fitted.spec.labels))
        return np.stack([np.diff(np.searchsorted(streams[node], edges)) for node in nodes], axis=1)

    def _in_time_order(self) -> tuple[Ints, Floats]:
        """Every event as a source of `Kernels`, in an order that does not depend on the rows'."""
        size, response = len(self.fitted.spec.labels), self.fitted.spec.formula.response
        sources, times = [], []
        for kind in {term.source for term in self.fitted.spec.formula.terms} | {response}:
            node, time = self.rows.node[kind], self.rows.time[kind]
            usable = (node >= 0) & ~np.isnan(time)
            sources.append(node[usable] + size * (kind != response))
            times.append(time[usable])
        source, time = np.concatenate(sources), np.concatenate(times)
        order = np.lexsort([source, time])
        return source[order], time[order]

    def _warn_of_strangers(self, known: float) -> None:
        strangers = np.concatenate(
            [
                self._own.node[kind][(self.rows.node[kind] < 0) & (self.rows.time[kind] < known)]
                for kind in PLACE
            ]
        )
        if len(strangers):
            warn(
                f"The history has {plural(len(strangers), 'event')} at nodes that the fit does not "
                f"know ({some(self.data._network.labels[np.unique(strangers)], 3)}). They are "
                "ignored; fit again to include them."
            )
