"""Trips that appear twice, as when files overlap."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbmep._errors import plural, warn
from gbmep._io.cells import try_cast
from gbmep._io.tripfile import TripFile
from gbmep._typing import Bools


def repeated_ids(files: Sequence[TripFile]) -> pd.Series:
    """A number for the trip id of each row, by position, that shares it with another."""
    none = pd.Series(dtype=np.int64)
    if all(file.trip_ids is None for file in files):
        return none
    ids = _as_integers(pa.chunked_array([_trip_ids(file) for file in files], pa.string()))
    if (ids[1:] > ids[:-1]).all():
        return none
    ordered = np.sort(ids[ids >= 0])
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    return pd.Series(ids)[lambda every: every.isin(repeated)] if len(repeated) else none


def find_duplicates(ids: pd.Series, frame: pd.DataFrame) -> Bools:
    """Of the `repeated_ids`, the rows that repeat an origin and minute too. The fullest is kept."""
    duplicate = np.zeros(len(frame), bool)
    if ids.empty:
        return duplicate
    suspects = frame.iloc[ids.index].set_axis(ids.index)
    start = suspects["start"]
    if start.dtype.kind == "M":
        start = start.to_numpy("M8[us]").astype("M8[m]").astype(np.int64)
    keys = suspects.filter(["origin"]).assign(id=ids, start=start)
    keys = keys.iloc[np.argsort(suspects.isna().sum(axis=1).to_numpy(), kind="stable")]
    duplicate[keys.index[keys.duplicated()]] = True
    return duplicate


def _trip_ids(file: TripFile) -> pa.Array:
    """The ids, unless they repeat too much to be ids: a count, or digits that were rounded off."""
    if file.trip_ids is not None:
        head = file.trip_ids[:10_000].drop_null()
        rounded = pc.any(pc.match_substring_regex(head, r"^\d[.,]\d+[eE]\+\d+$")).as_py()
        if not rounded and 3 * len(head.unique()) >= len(head):
            return file.trip_ids
    return pa.nulls(file.rows, pa.string())


def _as_integers(ids: pa.ChunkedArray) -> np.ndarray:
    """One number for each distinct id, negative where it is missing."""
    if (numbers := try_cast(ids, pa.int64())) is None:
        numbers = ids.combine_chunks().dictionary_encode().indices
    return numbers.fill_null(-1).to_numpy()


def check_overlaps(files: Sequence[TripFile], frame: pd.DataFrame, kept: Bools) -> None:
    """Warn where two files share rows that no trip id could prove to be duplicates."""
    edges = np.cumsum([0, *(file.rows for file in files)])
    if len(files) < 2:
        return
    parts = {}
    for k in range(len(files)):
        part = frame.iloc[edges[k] : edges[k + 1]]
        start = part["start"][kept[edges[k] : edges[k + 1]]]
        if start.notna().any():
            parts[k] = part, start.min(), start.max()
    for (j, (a, a_first, a_last)), (k, (b, b_first, b_last)) in combinations(parts.items(), 2):
        first, last = max(a_first, b_first), min(a_last, b_last)
        if first > last or (files[j].trip_ids is not None and files[k].trip_ids is not None):
            continue
        a, b = (part[part["start"].between(first, last)].drop_duplicates() for part in (a, b))
        shared = int(pd.concat([a, b]).duplicated().sum())
        if shared and 2 * shared >= min(len(a), len(b)):
            warn(
                f"{files[j].name} and {files[k].name} have {plural(shared, 'row')} in common, from "
                f"{first} to {last}. With no trip id to prove them duplicates they are all kept; "
                "remove the overlap if they are."
            )
