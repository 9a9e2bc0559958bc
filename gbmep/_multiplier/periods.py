"""Read a user's table of covariates as periods of time, by node or for the whole network."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbmep._data.clock import Clock
from gbmep._data.labels import locate
from gbmep._errors import InputError
from gbmep._typing import Floats, Ints

_HOW = (
    "Index covariates by time, or by (node, time), or give it a 'time' column (or 'start' and "
    "'end') and optionally a 'node' column."
)


def flattened(covariates: Any) -> pd.DataFrame:
    """The table with its times, and any nodes, as columns."""
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    if not isinstance(covariates, pd.DataFrame) or covariates.empty:
        raise InputError(f"covariates must be a DataFrame with at least one row. {_HOW}")
    index = covariates.index
    if "time" in covariates or {"start", "end"} <= set(covariates):
        return covariates.reset_index(drop=index.name != "node")
    names = ["time"]
    if index.nlevels == 2:
        time_first = index.names[0] == "time" or index.names[1] == "node"
        time_first |= index.levels[0].dtype.kind == "M"
        names = ["time", "node"] if time_first else ["node", "time"]
    elif index.nlevels > 2:
        raise InputError(f"covariates has an index of {index.nlevels} levels. {_HOW}")
    frame = covariates.rename_axis(names).reset_index()
    if isinstance(frame["time"].dtype, pd.PeriodDtype):
        frame["time"] = frame["time"].dt.start_time
    return frame


@dataclass(frozen=True)
class Periods:
    """Rows of `values`, each holding from `begin` to `stop`, sorted by node and then time."""

    node: Ints | None
    begin: Floats
    stop: Floats
    values: pd.DataFrame

    @classmethod
    def build(cls, frame: pd.DataFrame, labels: pd.Index, clock: Clock) -> "Periods":
        """From a `flattened` table. Rows for other nodes than `labels` are of no use, and go."""
        node = np.zeros(len(frame), dtype=np.int64)
        if "node" in frame:
            codes, distinct = pd.factorize(frame["node"])
            node = np.append(locate(labels, distinct), -1)[codes]
        sides = ["time"] if "time" in frame else ["start", "end"]
        times = [_elapsed(frame, side, clock) for side in sides]
        order = np.lexsort([times[0], node])
        order = order[node[order] >= 0]
        node, begin = node[order], times[0][order]
        following = np.where(np.diff(node, append=-1) == 0, np.roll(begin, -1), np.inf)
        stop = times[1][order] if len(times) == 2 else _stops(begin, following, clock)
        wrong = (following < stop) | (following == begin) | (stop <= begin)
        if wrong.any():
            raise InputError(
                f"covariates has rows that repeat or overlap at {clock.time(begin[wrong][0])}: "
                "keep one row for each period, or add a 'node' column if they differ by node."
            )
        values = frame.drop(columns=[*sides, "node"], errors="ignore").iloc[order]
        return cls(node if "node" in frame else None, begin, stop, values.reset_index(drop=True))

    def take(self, rows: Any) -> "Periods":
        """Some of the rows, by mask or slice."""
        node = None if self.node is None else self.node[rows]
        return Periods(node, self.begin[rows], self.stop[rows], self.values.iloc[rows])

    def within(self, span: tuple[float, float]) -> "Periods":
        """The rows that overlap `span`."""
        return self.take((self.stop > span[0]) & (self.begin < span[1]))

    def rows_of(self, node: int) -> slice:
        """Which rows apply to a node."""
        if self.node is None:
            return slice(0, len(self.begin))
        return slice(*np.searchsorted(self.node, [node, node + 1]))


def _elapsed(frame: pd.DataFrame, column: str, clock: Clock) -> Floats:
    times = clock.elapsed(frame[column], f"The {column} of covariates")
    if not np.isfinite(times).all():
        row = frame.index[~np.isfinite(times)][0]
        raise InputError(f"The {column} of covariates is missing at row {row}. {_HOW}")
    return times


def _stops(begin: Floats, following: Floats, clock: Clock) -> Floats:
    """A row holds until the next, but for no more than the usual spacing: beyond that is a gap."""
    spacing = (following - begin)[np.isfinite(following) & (following > begin)]
    if not len(spacing):
        raise InputError(
            "covariates has a single time, so how long it holds is unknown: "
            "give 'start' and 'end' columns instead."
        )
    step = float(np.quantile(spacing, 0.5, method="lower"))
    slack = 1e-6 * step
    if clock.dated:  # months vary by three days, and a clock change stretches a step by an hour
        hours = step * clock.seconds / 3600
        slack += (73 if hours > 27 * 24 else 1 if hours > 1.5 else 0) * 3600 / clock.seconds
    return np.where(following <= begin + step + slack, following, begin + step)
