"""Times written as numbers: Unix time, spreadsheet serials, counts from an epoch, or plain."""

import numpy as np
import pandas as pd

from gbmep._data.clock import SECONDS
from gbmep._errors import warn
from gbmep._io.durations import typical
from gbmep._io.options import TimeOptions
from gbmep._io.stamps import Stamps, span
from gbmep._typing import Floats

_UNIX = pd.Timestamp("1970-01-01", tz="UTC")
_UNKNOWN = pd.Timestamp("1970-01-01")
_SPREADSHEET = pd.Timestamp("1899-12-30")
_SERIALS = (36_526, 62_094)  # the years 2000 to 2069
_UNIX_SECONDS = (6e8, 4e9)  # 1989 to 2096
_TICKS = {**SECONDS, "us": 1e-6, "ns": 1e-9}


class Scale:
    """What a file's numeric times count, and from when.

    Attributes:
        unit: The unit of the numbers.
        epoch: When they are zero. None if they are plain numbers, which stay numbers.
    """

    def __init__(self, unit: str, epoch: pd.Timestamp | None) -> None:
        self.unit, self.epoch = unit, epoch

    def __str__(self) -> str:
        if self.epoch is None:
            return f"plain numbers in {self.unit}"
        if self.epoch is _UNKNOWN:
            return "seconds from 1970-01-01, which is not the real date: pass epoch="
        if self.epoch is _SPREADSHEET:
            return "spreadsheet serial dates"
        return (
            f"Unix time in {self.unit}" if self.epoch is _UNIX else f"{self.unit} from {self.epoch}"
        )

    def stamps(self, numbers: Floats) -> Stamps:
        assert self.epoch is not None
        seconds = numbers * _TICKS[self.unit]
        if self.epoch is _SPREADSHEET:  # fractions of a day are written to about ten digits
            whole = np.round(seconds)
            seconds = (
                whole if np.nanmax(abs(seconds - whole), initial=0) < 0.05 else seconds.round(3)
            )
        wall = self.epoch.tz_localize(None).to_datetime64().astype("M8[us]") + span(seconds)
        ahead = self.epoch.utcoffset()
        if ahead is None:
            return Stamps(wall)
        return Stamps(wall, np.full(len(wall), ahead.total_seconds(), np.float32))


def find_scale(
    start: Floats, length: float, said: str | None, dated: bool, options: TimeOptions, name: str
) -> Scale:
    """Decide what a file's numeric times are.

    Args:
        start: The starts.
        length: The typical trip's length as the file gives it, or NaN.
        said: The unit that the header names.
        dated: Whether the header calls the column a date.
        options: The user's word, which comes first.
        name: The file, for warnings.
    """
    size, unit = typical(start), options.time_unit or said
    for tick in [unit] if unit else ["s", "ms", "us", "ns"]:
        if _UNIX_SECONDS[0] < size * _TICKS[tick] < _UNIX_SECONDS[1]:
            return Scale(tick, options.epoch or _UNIX)
    if unit:
        return Scale(unit, options.epoch)
    serial = length < 0.2 or dated
    if options.epoch is None and _SERIALS[0] <= np.nanmin(start) <= size < _SERIALS[1] and serial:
        warn(
            f"{name}: the times look like a spreadsheet's serial dates and were read so. "
            "If they are plain numbers, pass time_unit=."
        )
        return Scale("day", _SPREADSHEET)

    whole = bool(np.nanmax(np.abs(start - np.round(start))) == 0)
    long_trips = whole and length >= 120
    if options.epoch is not None:
        seconds = long_trips or (size >= 1e7 and not length < 60)
        return Scale("s" if seconds else options.unit, options.epoch)
    if whole and size >= 1e7 and not length < 60 and options.unit not in ("s", "ms"):
        warn(
            f"{name}: the times look like seconds from a date that the file does not give. They "
            "were counted from 1970-01-01, so lengths of time are right but dates and weekdays are "
            "not. Pass epoch=, such as epoch='2019-01-01', or time_unit= if they are not seconds."
        )
        return Scale("s", _UNKNOWN)
    if long_trips and options.unit == "min":
        warn(
            f"{name}: the times were read as minutes, so a typical trip lasts {length / 60:.0f} "
            "hours. If they are seconds, pass time_unit='s'."
        )
    return Scale(options.unit, None)
