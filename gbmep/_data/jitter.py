"""Spread rounded times inside the clock's step.

A draw is a hash of the seed, the node, the tick and the event's rank among its ties. So it does
not depend on the order of rows, on other nodes, or on anything that happens later.
"""

import numpy as np
import pandas as pd

from gbmep._data._grouping import tick_draws
from gbmep._data.labels import as_text
from gbmep._data.resolution import Grid
from gbmep._data.rows import Rows
from gbmep._data.streams import Streams
from gbmep._typing import Floats, Kind


def jittered(
    rows: Rows, grids: dict[Kind, Grid], labels: pd.Index, seed: int
) -> dict[Kind, Streams]:
    """The streams of starts and ends, each time moved later by a uniform part of a step."""
    names = pd.util.hash_array(as_text(labels).to_numpy())
    seed = 4 * (seed % 2**62)  # leaving room for four independent draws
    start, end = rows.time["start"], rows.time["end"]
    brief = np.flatnonzero(end - start < 0.995 * grids["start"].widths(start))
    step = grids["start"].step or grids["end"].step
    pairs = _brief_trips(rows.take(brief), grids, labels, seed + 2)

    def spread(kind: Kind) -> Streams:
        salt, grid = int(kind == "end"), grids[kind]
        times = rows.time[kind].copy()
        times[brief] = np.nan
        plain = Streams.group(rows.node[kind], times, len(labels))
        moved = tick_draws(plain.indptr, names, plain.times, step, seed + salt)
        moved *= grid.widths(plain.times)
        moved += plain.times
        return Streams(plain.indptr, moved).merged(pairs.streams(kind, len(labels)))

    return rows.on_both_sides(spread)


def _brief_trips(rows: Rows, grids: dict[Kind, Grid], labels: pd.Index, seed: int) -> Rows:
    """Jitter trips that end within their start's tick, keeping each end after its start."""
    route = rows.node["start"].astype(np.int64) * len(labels) + rows.node["end"]
    order = np.lexsort([rows.time["end"], rows.time["start"], route])
    rows, route = rows.take(order), route[order]
    indptr = np.append(np.unique(route, return_index=True)[1], len(route))
    text = as_text(labels).to_numpy()
    origin, destination = (text[node[indptr[:-1]]] for node in rows.node.values())
    names = pd.util.hash_array(origin + "\n" + destination)

    def moved(kind: Kind, salt: int) -> Floats:
        draws = tick_draws(indptr, names, rows.time["start"], grids["start"].step, seed + salt)
        return rows.time[kind] + draws * grids[kind].widths(rows.time[kind])

    first = moved("start", 0)
    second = first if rows.instant else moved("end", 1)
    # An end on a finer clock says nothing of where in its tick the start lay: keep the duration.
    finer = grids["end"].widths(rows.time["end"]) < 0.99 * grids["start"].widths(rows.time["start"])
    second = np.where(finer & (second < first), first + second - rows.time["start"], second)
    return Rows(rows.node, {"start": np.minimum(first, second), "end": np.maximum(first, second)})
