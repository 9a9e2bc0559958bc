"""Check a user's frame of trips, and reduce it to node positions and elapsed times."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gbmep._data.clock import Clock, as_times, written_offsets
from gbmep._data.labels import as_text, locate
from gbmep._data.report import DataReport
from gbmep._data.streams import Streams
from gbmep._errors import InputError, plural, some, warn
from gbmep._typing import Bools, Floats, Ints, Kind

Result = TypeVar("Result")

PLACE: dict[Kind, str] = {"start": "origin", "end": "destination"}


@dataclass(frozen=True)
class Rows:
    """Each row's node position and elapsed time, by side. A side that is no event has time NaN."""

    node: dict[Kind, Ints]
    time: dict[Kind, Floats]
    instant: bool = False  # every event ends as it starts, as a message does

    def take(self, which: Any) -> "Rows":
        """Some of the rows, by mask or position."""
        node = {kind: values[which] for kind, values in self.node.items()}
        return Rows(node, {kind: values[which] for kind, values in self.time.items()}, self.instant)

    def streams(self, kind: Kind, size: int) -> Streams:
        """One side's events, grouped by node."""
        return Streams.group(self.node[kind], self.time[kind], size)

    def on_both_sides(self, work: Callable[[Kind], Result]) -> dict[Kind, Result]:
        """`work` for the starts and for the ends, side by side if there are many rows."""
        if len(self.time["start"]) < 200_000:
            return {kind: work(kind) for kind in PLACE}
        with ThreadPoolExecutor(2) as pool:
            return dict(zip(PLACE, pool.map(work, PLACE), strict=True))

    @property
    def first(self) -> Floats:
        """When each row is first seen: its start, or its end if it has none."""
        return np.fmin(self.time["start"], self.time["end"])

    @property
    def last(self) -> Floats:
        """When each row is last seen."""
        return np.fmax(self.time["start"], self.time["end"])


def as_frame(frame: Any) -> pd.DataFrame:
    """A frame whose times are numbers or datetimes, from a frame or a stream of times."""
    if isinstance(frame, dict):
        try:
            frame = pd.DataFrame(frame)
        except ValueError as error:
            raise InputError(f"The columns must be sequences of one length: {error}.") from None
    elif not isinstance(frame, pd.DataFrame):
        if isinstance(frame, str) or np.ndim(frame) != 1:
            raise InputError(
                f"Events cannot be made from a {type(frame).__name__}: give a DataFrame with a "
                "'start' column, or one sequence of times. gbmep.read_trips reads files."
            )
        frame = pd.DataFrame({"start": frame})
    if "start" not in frame:
        raise InputError(
            f"The frame has no 'start' column, only {some(map(repr, frame.columns), 8)}. "
            "Rename its columns to origin, destination, start and end."
        )
    for name in (*PLACE, *PLACE.values()):
        if list(frame.columns).count(name) > 1:
            raise InputError(f"The frame has two columns named {name!r}: keep one.")
    if "destination" in frame and "origin" not in frame:
        raise InputError("The frame has a 'destination' column but no 'origin': add or rename it.")
    if not len(frame):
        raise InputError("The frame has no rows: there are no events to model.")
    times = {kind: as_times(frame[kind], f"Column {kind!r}") for kind in PLACE if kind in frame}
    for kind, column in times.items():
        if column.dtype.kind == "f" and (infinite := np.isinf(column).fillna(False)).any():
            raise InputError(
                f"Column {kind!r} is infinite at row {some(frame.index[infinite])}: "
                "remove those rows, or mark the time as missing with NaN."
            )
    if times["start"].isna().all():
        raise InputError("Column 'start' is missing in every row: there are no events to model.")
    zone = getattr(times["start"].dtype, "tz", None)
    from_text = zone and frame["start"].dtype.kind != "M" and zone.utcoffset(None) is not None
    if from_text and len(offsets := written_offsets(frame["start"])) > 1:
        warn(
            f"Column 'start' has several UTC offsets ({some(sorted(offsets))}), so hours of the "
            f"day are those of {zone} throughout. For a season, convert it to its time zone."
        )
    return frame.assign(**times)


def labels_used(frame: pd.DataFrame) -> list[Any]:
    """The distinct node labels in the rows."""
    labels = []
    for place in PLACE.values():
        if place in frame:
            codes, distinct = _coded(frame[place])
            used = np.zeros(len(distinct) + 1, dtype=bool)
            used[codes] = True
            labels += distinct[used[:-1]].tolist()
    return list(dict(zip(as_text(labels[::-1]), labels[::-1], strict=True)).values())


def _coded(column: pd.Series) -> tuple[Ints, pd.Index]:
    """Each row's position among some labels, or -1 where it has none."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.codes, column.dtype.categories
    return pd.factorize(column)


def encode(frame: pd.DataFrame, labels: pd.Index, clock: Clock) -> Rows:
    """Positions and elapsed times. With no end a row is instant; with no destination it stays."""
    node: dict[Kind, Ints] = {}
    time: dict[Kind, Floats] = {}
    for kind, place in PLACE.items():
        if place in frame:
            codes, distinct = _coded(frame[place])
            positions: NDArray[Any] = np.append(locate(labels, distinct), -1).astype(np.int32)
            node[kind] = positions[codes]
        else:
            node[kind] = node.get("start", np.zeros(len(frame), dtype=np.int32))
        if kind in frame or "destination" in frame:
            column = kind if kind in frame else "start"
            time[kind] = clock.elapsed(frame[column], f"Column {column!r}")
            if (nowhere := node[kind] < 0).any():
                time[kind] = np.where(nowhere, np.nan, time[kind])
        else:
            time[kind] = np.full(len(frame), np.nan)
    if (backwards := time["end"] < time["start"]).any():
        time["end"] = np.where(backwards, np.nan, time["end"])
    instant = not (time["end"] > time["start"]).any() and (time["end"] == time["start"]).any()
    return Rows(node, time, bool(instant))


def account(frame: pd.DataFrame, rows: Rows, report: DataReport) -> Bools:
    """Count and warn of rows that lost a side. Returns which rows still hold an event."""
    no_start, no_end = (np.isnan(time) for time in rows.time.values())
    if no_start.all():
        raise InputError(
            "No row has both an origin and a start time: there are no events to model."
        )
    empty = no_start & no_end
    backwards = np.zeros(len(frame), dtype=bool)
    if "end" in frame:
        backwards = no_end & ~no_start & frame["end"].notna().to_numpy() & (rows.node["end"] >= 0)
    has_ends = "end" in frame or "destination" in frame
    one_sided = ~empty & ~backwards
    if report._one_sided is not None:
        one_sided &= ~report._one_sided
        report._one_sided = None
    faults = [
        (empty, report._drop, "start and end both missing" if has_ends else "start missing"),
        (no_start & one_sided, report._mend, "start or origin missing: end kept"),
        (
            no_end & one_sided & has_ends,
            report._mend,
            "end or destination missing: start kept",
        ),
        (backwards, report._mend, "end before its start: start kept"),
    ]
    for where, count, reason in faults:
        if where.any():
            count(reason, int(where.sum()))
            warn(
                f"{plural(int(where.sum()), 'row')} with {reason} (first at row "
                f"{frame.index[where.argmax()]}). Correct or remove such rows if that is not "
                "expected; data.report has the counts."
            )
    return ~empty
