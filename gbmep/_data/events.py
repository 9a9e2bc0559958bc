"""Events on a network, checked and ready to model."""

import copy
from numbers import Integral
from typing import Any, Literal

import numpy as np
import pandas as pd

from gbmep._data.clock import Clock, unit_name
from gbmep._data.closures import Closures
from gbmep._data.jitter import jittered
from gbmep._data.labels import locate, require
from gbmep._data.network import Network, indexed_by_label
from gbmep._data.report import DataReport
from gbmep._data.resolution import Grid, detect_grids
from gbmep._data.rows import PLACE, Rows, account, as_frame, encode, labels_used
from gbmep._data.streams import Streams
from gbmep._errors import InputError, plural, some, warn
from gbmep._typing import Kind


class Events:
    """Trips or other events on a network, over a window of time.

    Args:
        frame: Columns ``origin``, ``destination``, ``start`` and ``end``, with times as datetimes
            or numbers. Only ``start`` is required, and a plain sequence of times will do. With no
            ``end``, an event reaches its destination as it starts. With no ``destination``, it
            ends where it started.
        nodes: A table indexed by label, with ``lat`` and ``lon`` or planar ``x`` and ``y``.
        distance: A labelled square frame, used instead of the coordinates. Row ``i`` holds the
            distances that node ``i`` sees.
        window: The period observed, ``(first, last)``. By default, or where a side is None, it
            runs from the first start to the last. Earlier rows excite but are not modelled.
        unit: The unit of time for rates: ``"s"``, ``"min"``, ``"h"``, ``"day"`` and so on.
            Numeric times are taken to be in it.
        ties: ``"jitter"`` spreads rounded times inside the clock's step when any coincide.
            ``"keep"`` leaves them, and tied events then do not excite each other.
        resolution: The clock's step, if it should not be detected.
        seed: Fixes the jitter.
        unavailable: Periods in which events cannot happen: a frame of ``start`` and ``end``
            (missing for open-ended), with optional ``node`` (missing for the whole network) and
            ``event`` (``"start"`` for empty, ``"end"`` for full, ``"both"`` by default).
        report: An account of earlier cleaning, to be continued in `report`.

    Attributes:
        report: Every row dropped or mended, by reason.
        resolution: The clock's step in `unit`, or 0 for continuous times.
    """

    report: DataReport
    resolution: float
    _table: pd.DataFrame  # history, then the window's rows
    _history: int  # how many of those rows precede the window
    _clock: Clock
    _network: Network
    _closures: Closures
    _streams: dict[Kind, Streams]
    _jitter: float  # the most that a time was moved
    _window: tuple[float, float]  # elapsed, as recorded
    _span: tuple[float, float]  # the same, holding the jittered times
    _since: float  # when observation began: before `_span` for a held-out period

    def __init__(
        self,
        frame: Any,
        nodes: Any = None,
        distance: pd.DataFrame | None = None,
        *,
        window: tuple[Any, Any] | None = None,
        unit: str = "min",
        ties: Literal["jitter", "keep"] = "jitter",
        resolution: Any = None,
        seed: int = 0,
        unavailable: Any = None,
        report: DataReport | None = None,
    ) -> None:
        if ties not in ("jitter", "keep"):
            raise InputError(f"ties={ties!r}: choose 'jitter' or 'keep'.")
        if not isinstance(seed, Integral):
            raise InputError(f"seed={seed!r}: give a whole number.")
        frame = as_frame(frame)
        self.report = DataReport(len(frame)) if report is None else copy.deepcopy(report)
        first = frame["start"].min()
        self._clock = Clock(
            first if isinstance(first, pd.Timestamp) else float(first), unit_name(unit)
        )
        self._network = self._gather_nodes(frame, nodes, distance)
        self._closures = Closures.build(unavailable, self._network.labels, self._clock)

        rows = encode(frame, self._network.labels, self._clock)
        usable = account(frame, rows, self.report)
        self._window = self._checked_window(window, rows)
        rows = self._keep_rows(frame, rows, usable, windowed=window is not None)
        self._place_in_time(rows, ties == "jitter", resolution, int(seed))
        if self._span[1] <= self._span[0]:
            raise InputError(
                "All the starts are at one time, so they give no period of observation: "
                "pass window=(first, last)."
            )

    @property
    def frame(self) -> pd.DataFrame:
        """The rows kept, with their times as given."""
        return self._table.iloc[self._history :]

    @property
    def nodes(self) -> pd.DataFrame:
        """The node table, in label order."""
        return self._network.table.copy()

    @property
    def unit(self) -> str:
        """The unit of time of every rate and duration."""
        return self._clock.unit

    @property
    def window(self) -> tuple[Any, Any]:
        """The first and last time observed."""
        return self._clock.time(self._window[0]), self._clock.time(self._window[1])

    @property
    def unavailable(self) -> pd.DataFrame:
        """The periods in which events cannot happen."""
        return self._closures.frame(self._network.labels, self._clock)

    def __len__(self) -> int:
        return len(self._table) - self._history

    def __repr__(self) -> str:
        first, last = self.window
        size = f"{plural(len(self), 'row')}, {plural(len(self._network), 'node')}"
        return f"<Events: {size}, {first} to {last}, unit {self.unit}>"

    def times(self, node: Any = None, kind: Kind = "start") -> pd.Index:
        """A node's starts or ends in the window, as the model sees them: sorted and jittered."""
        if kind not in PLACE:
            raise InputError(f"kind={kind!r}: choose 'start' or 'end'.")
        times = self._streams[kind][self._position(node)]
        return self._clock.times(times[(times >= self._span[0]) & (times <= self._span[1])])

    def split(self, at: Any) -> tuple["Events", "Events"]:
        """Divide into training and test periods that meet at `at`.

        A trip belongs to the period in which it starts, and one that starts exactly at `at` to
        the test period. The test period keeps what came before as history.
        """
        moment = self._clock.moment(at, "The split")
        if not self._window[0] < moment < self._window[1]:
            first, last = self.window
            raise InputError(f"Cannot split at {at}: choose a time between {first} and {last}.")
        first_seen = self._rows().first
        earlier = first_seen < moment
        cut = moment
        if self._jitter and earlier.any() and not earlier.all():
            # A split between two ticks moves to the next, so that no jittered start changes side.
            last_tick = min(first_seen[earlier].max() + self._jitter, first_seen[~earlier].min())
            cut = max(moment, last_tick)
        train, test = copy.copy(self), copy.copy(self)
        train._table = self._table[earlier]
        train._streams = {kind: streams.before(cut) for kind, streams in self._streams.items()}
        train._window, train._span = (self._window[0], moment), (self._span[0], cut)
        test._table = self._table.iloc[np.argsort(~earlier, kind="stable")]
        test._history = int(earlier.sum())
        test._window, test._span = (moment, self._window[1]), (cut, self._span[1])
        for part, other in ((train, test), (test, train)):
            part.report = copy.deepcopy(self.report)
            part.report._drop("on the other side of the split", len(other))
        return train, test

    def with_unavailable(self, unavailable: Any) -> "Events":
        """The same events, with these periods of unavailability added to any they have."""
        added = Closures.build(unavailable, self._network.labels, self._clock)
        events = copy.copy(self)
        events._closures = Closures(
            np.concatenate([self._closures.node, added.node]),
            np.concatenate([self._closures.periods, added.periods]),
            np.concatenate([self._closures.blocks, added.blocks]),
        )
        return events

    @property
    def _has_ends(self) -> bool:
        """Whether the rows say when or where they end, so that ends are not just starts again."""
        return "end" in self._table or "destination" in self._table

    def _rows(self) -> Rows:
        """Every row, history included, as positions and recorded (not jittered) elapsed times."""
        return encode(self._table, self._network.labels, self._clock)

    def _position(self, node: Any) -> int:
        """Where a label is in the node table. A lone node needs no label."""
        if node is None and len(self._network) == 1:
            return 0
        return int(require(self._network.labels, [node], "node")[0])

    def _gather_nodes(self, frame: pd.DataFrame, nodes: Any, distance: Any) -> Network:
        used = labels_used(frame)
        network = Network.build(indexed_by_label(nodes, used), distance)
        if "origin" not in frame:
            if len(network) > 1:
                raise InputError(
                    f"There are {len(network)} nodes but the frame has no 'origin' column "
                    "to say where each event happened: add or rename it."
                )
            return network if len(network) else network.with_nodes([0])
        absent = [used[k] for k in np.flatnonzero(locate(network.labels, used) < 0)]
        if absent and len(network):
            table = "distance matrix" if nodes is None else "node table"
            if len(absent) == len(used):
                raise InputError(
                    f"None of the rows' labels ({some(absent, 3)}) is in the {table} "
                    f"({some(network.labels, 3)}): index it by label, with set_index."
                )
            touched = frame[[place for place in PLACE.values() if place in frame]].isin(absent)
            count = int(touched.any(axis=1).sum())
            self.report._mend(f"node absent from the {table}: kept without a position", count)
            warn(
                f"The {table} lacks {plural(len(absent), 'node')} used by {plural(count, 'row')}: "
                f"{some(absent)}. They are kept without a position; add them to place them."
            )
        return network.with_nodes(absent, distance) if absent else network

    def _checked_window(self, window: Any, rows: Rows) -> tuple[float, float]:
        start = rows.time["start"]
        if window is None:
            return float(np.nanmin(start)), float(np.nanmax(start))
        if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
            raise InputError(f"window={window!r}: give a pair of times, (first, last).")
        first, last = (
            float(default(start)) if time is None else self._clock.moment(time, "window")
            for time, default in zip(window, (np.nanmin, np.nanmax), strict=True)
        )
        if last <= first:
            raise InputError(f"window={window!r} is empty: its first time must precede its last.")
        if not ((start >= first) & (start <= last)).any():
            seen = self._clock.times([np.nanmin(start), np.nanmax(start)])
            raise InputError(
                f"No row starts inside window={window!r}: they start from {seen[0]} to {seen[1]}."
            )
        return first, last

    def _keep_rows(self, frame: pd.DataFrame, rows: Rows, usable: Any, windowed: bool) -> Rows:
        """Set the table: any history first, then the window's rows."""
        self._history = 0
        keep: Any = slice(None) if usable.all() else usable
        if windowed:
            early, late = rows.first < self._window[0], rows.first > self._window[1]
            self.report._drop("before the window: used only as history", int(early.sum()))
            self.report._drop("after the window", int(late.sum()))
            self._history = int(early.sum())
            if early.any() or late.any():
                keep = np.r_[np.flatnonzero(early), np.flatnonzero(usable & ~early & ~late)]
        self._table = frame.iloc[keep]
        return rows.take(keep)

    def _place_in_time(self, rows: Rows, jitter: bool, resolution: Any, seed: int) -> None:
        """Find the clock's step, and build the streams inside it."""
        grids, tied = detect_grids(rows, self._clock)
        if resolution is not None:
            step = 0.0 if resolution == 0 else self._clock.duration(resolution, "resolution")
            grids = dict.fromkeys(PLACE, Grid(step))
        widest = max(grid.coarsest for grid in grids.values())
        self.resolution = grids["start"].coarsest or widest
        self._jitter = widest if jitter and (tied or resolution is not None) else 0.0
        if jitter and resolution is None and not widest and tied > 5 + len(self) / 50:
            warn(
                f"{plural(tied, 'time')} repeat another, but the times lie on no regular grid. If "
                "they are rounded, give the step as resolution=; if not, pass ties='keep'."
            )
        if self._jitter:
            self._streams = jittered(rows, grids, self._network.labels, seed)
            width = f"{self.resolution * self._clock.seconds:g} s"
            self.report.notes.append(f"Times are rounded to {width} and jittered within that.")
        else:
            self._streams = {kind: rows.streams(kind, len(self._network)) for kind in PLACE}
        last = np.nanmax(rows.time["start"], keepdims=True)
        reach = last + grids["start"].widths(last) if self._jitter else last
        self._span = self._window[0], max(self._window[1], float(reach[0]))
        self._since = self._span[0]
