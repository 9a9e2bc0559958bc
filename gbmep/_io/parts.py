"""Times whose hour, minute, second or AM and PM have columns of their own."""

import numpy as np
import pyarrow.compute as pc

from gbmep._io.cells import Cells
from gbmep._io.stamps import Stamps, span
from gbmep._typing import Floats

_DAY, _HOUR = 86_400_000, 3_600_000
_MILLISECONDS = {"hour": _HOUR, "minute": 60_000, "second": 1000, "millisecond": 1}
PARTS = (*_MILLISECONDS, "ampm")


def add_part(stamps: Stamps, part: str, cells: Cells) -> Stamps:
    """Times with one of `PARTS` added, NaT where it is missing or out of range.

    Parts go in from the largest. One that the times already show is a copy, and is left out.
    """
    if part == "ampm":
        return _add_half(stamps, cells)
    clock, size = _time_of_day(stamps), _MILLISECONDS[part]
    larger = [step for step in (_DAY, *_MILLISECONDS.values()) if step > size]
    room = next((step for step in larger if not (clock % step > 0).any()), 0)
    if not room:
        return stamps
    added = cells.numbers() * size
    fits = (added >= 0) & (added < room + _HOUR * (part == "hour"))  # there is a 24:00
    return stamps.shifted(span(np.where(fits, added / 1000, np.nan)))


def lacks_hour(stamps: Stamps) -> bool:
    """Whether every time is in the first hour of its day."""
    return not (_time_of_day(stamps) >= _HOUR).any()


def on_twelve_hours(stamps: Stamps) -> bool:
    """Whether no time is after 12:59, so that AM or PM may be wanting."""
    return not (_time_of_day(stamps) >= 13 * _HOUR).any()


def _add_half(stamps: Stamps, cells: Cells) -> Stamps:
    am, pm = (
        cells.where(pc.match_substring_regex(cells.values, rf"(?i)^{letter}\.? ?(m\.?)?$"))
        for letter in "ap"
    )
    if not ((am | pm).any() or on_twelve_hours(stamps)):
        return stamps
    hour = _time_of_day(stamps) // _HOUR
    fits = np.where(hour > 12, ~am, am | pm | (hour == 0))
    halves = 1.0 * (pm & (hour < 12)) - (am & (hour == 12))
    return stamps.shifted(span(np.where(fits, 43_200 * halves, np.nan)))


def _time_of_day(stamps: Stamps) -> Floats:
    """Milliseconds since midnight."""
    wall = stamps.any_reading()
    return (wall - wall.astype("M8[D]")) / np.timedelta64(1, "ms")
