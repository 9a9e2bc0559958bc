"""Coordinates that would spoil a spatial fit: zero, swapped, or far from all the others."""

import numpy as np
import pandas as pd

from gbmep._data.report import DataReport
from gbmep._errors import some, warn

_KM_PER_DEGREE = 111.2
_FAR_KM = 10.0

# Open sea and ice, as (south, north, west, east), where a swap puts the cities that have bikes.
_UNINHABITED = [(-90, -56, -180, 180), (-4, 11.5, 51.5, 72), (-4, 4, 48, 52), (12, 22, 60, 68)]


def mend_positions(nodes: pd.DataFrame, report: DataReport) -> pd.DataFrame:
    """The table with zero coordinates as unknown and swapped ones put right, with warnings."""
    if "lat" not in nodes:
        return nodes
    points = nodes[["lat", "lon"]].to_numpy(dtype=float, copy=True)

    def tell(rows: np.ndarray, message: str) -> None:
        if rows.any():
            report.notes.append(message.format(some(nodes.index[rows])))
            warn(report.notes[-1])

    zero = (points == 0).all(axis=1)
    points[zero | np.isnan(points).any(axis=1)] = np.nan
    placed = ~np.isnan(points[:, 0])
    tell(zero, "Station {} is at 0, 0, which is taken as unknown. Give its position in stations=.")
    if placed.any():
        middle = np.quantile(points[placed], 0.5, axis=0, method="nearest")
        off, off_swapped = (np.abs(p - middle).max(axis=1) for p in (points, points[:, ::-1]))
        swapped = (off > 2) & (off_swapped < 1)
        if 90 < abs(middle[0]) <= 180 and abs(middle[1]) <= 90:
            swapped, middle = placed & ~swapped, middle[::-1]
        points[swapped] = points[swapped, ::-1]
        tell(swapped, "Latitude and longitude were swapped at station {}, and have been put right.")
        if any(s < middle[0] < n and w < middle[1] < e for s, n, w, e in _UNINHABITED):
            warn(
                f"The stations lie about latitude {middle[0]:.1f}, longitude {middle[1]:.1f}, "
                "where nobody lives. Check whether latitude and longitude are swapped."
            )
    return nodes.assign(lat=points[:, 0], lon=points[:, 1])


def check_remote(nodes: pd.DataFrame) -> None:
    """Warn of stations over 10 km, and 20 times the usual gap, from their nearest neighbour."""
    placed = nodes[["lat", "lon"]].dropna() if "lat" in nodes else ()
    if not isinstance(placed, pd.DataFrame) or len(placed) < 3:
        return
    from scipy.spatial import cKDTree

    km = placed.to_numpy() * [1, np.cos(np.radians(placed["lat"].median()))] * _KM_PER_DEGREE
    nearest = cKDTree(km).query(km, k=2)[0][:, 1]
    far = np.flatnonzero(nearest > max(_FAR_KM, 20 * np.median(nearest)))
    if len(far):
        listed = some(f"{placed.index[k]} ({nearest[k]:,.0f} km)" for k in far)
        warn(f"Station {listed} is far from all the others. Check its coordinates.")
