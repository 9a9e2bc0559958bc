"""Spread rounded times inside the clock's step.

A draw is a hash of the seed, the node, the tick and the event's rank among its ties. So it does
not depend on the order of rows, on other nodes, or on anything that happens later.
"""

from typing import Any

import numpy as np
import pandas as pd

from gbmep._data.labels import as_text
from gbmep._data.resolution import Grid
from gbmep._data.rows import Rows
from gbmep._data.streams import Streams
from gbmep._typing import Floats, Ints, Kind


def jittered(
    rows: Rows, grids: dict[Kind, Grid], labels: pd.Index, seed: int
) -> dict[Kind, Streams]:
    """The streams of starts and ends, each time moved later by a uniform part of a step."""
    names = pd.util.hash_array(as_text(labels).to_numpy())
    step = grids["start"].step
    start, end = rows.time["start"], rows.time["end"]
    brief = end - start < grids["start"].widths(start) - step / 2
    pairs = _brief_trips(rows.take(brief), grids, names, seed)
    streams = {}
    for salt, (kind, grid) in enumerate(grids.items()):
        plain = rows.streams(kind, len(labels), ~brief)
        nodes, times = plain.nodes, plain.times
        draws = _uniform([names[nodes], np.round(times / step)], 4 * seed + salt)
        times = times + draws * grid.widths(times)
        streams[kind] = Streams.group(
            np.concatenate([nodes, pairs.node[kind]]),
            np.concatenate([times, pairs.time[kind]]),
            len(labels),
        )
    return streams


def _brief_trips(rows: Rows, grids: dict[Kind, Grid], names: Any, seed: int) -> Rows:
    """Jitter trips that end within their start's tick, keeping each end after its start."""
    keys = [rows.node["start"], rows.node["end"], rows.time["start"], rows.time["end"]]
    rows = rows.take(np.lexsort(keys[::-1]))
    identity = [names[node] for node in rows.node.values()]
    identity += [np.round(time / grids["start"].step) for time in rows.time.values()]
    first, second = (
        time + _uniform(identity, 4 * seed + salt) * grids[kind].widths(time)
        for salt, (kind, time) in enumerate(rows.time.items(), start=2)
    )
    if rows.instant:
        second = first
    return Rows(rows.node, {"start": np.minimum(first, second), "end": np.maximum(first, second)})


def _uniform(keys: list[Any], seed: int) -> Floats:
    """One number in (0, 1) per row of `keys`, in which equal rows are adjacent."""
    state = np.full(len(keys[0]), seed % 2**64, dtype=np.uint64)
    for key in keys:
        state = _mix(state) ^ key.astype(np.int64).view(np.uint64)
    position: Ints = np.arange(len(state))
    rank = position - np.maximum.accumulate(np.where(state != np.roll(state, 1), position, 0))
    return ((_mix(_mix(state) + rank.view(np.uint64)) >> np.uint64(24)) + 0.5) / 2.0**40


def _mix(state: Any) -> Any:
    """Scramble 64-bit integers with pandas' hash. The offset keeps 0 from mapping to itself."""
    return pd.util.hash_array(state + np.uint64(0x9E3779B97F4A7C15))
