"""Whether each file writes 24/08/13 for a day of 2024 or of 2013."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbmep._data.report import DataReport
from gbmep._errors import warn
from gbmep._io.options import TimeOptions
from gbmep._io.stamps import Moments, Stamps
from gbmep._io.tripfile import TripFile

_YEAR = 365


def settle_year_order(files: Sequence[TripFile], options: TimeOptions, report: DataReport) -> None:
    """Leave no file with a year-first reading beside its others, and say what is only assumed."""
    files = [file for file in files if file.times.stamps]
    open_ = [file for file in files if file.times.stamps["start"].year_first is not None]
    if not open_:
        return
    days = {id(file): _readings(file) for file in files}
    every = [np.concatenate(found) for found in zip(*days.values(), strict=True)]
    together = _by_span(every[0], every[1], 2 * _YEAR)
    for file in open_:
        verdicts = {
            "both readings agreeing": False if np.array_equal(*days[id(file)]) else None,
            "its rows": _by_rows(*days[id(file)]),
            "yearfirst=": options.yearfirst,
            "the span of its dates": _by_span(*days[id(file)]),
            "dayfirst=": None if options.dayfirst is None else False,
            "its name": _by_name(*days[id(file)], file.name),
            "the dates of the other files": together,
            "default": False,
        }
        reason, first = next(pair for pair in verdicts.items() if pair[1] is not None)
        report.notes.append(f"{file.name}: the year is {'first' if first else 'last'}, by {reason}")
        if reason == "default":
            warn(
                f"{file.name}: dates such as {file.times.example!r} were read with the year last, "
                "but it could be first. Say which with yearfirst=True or yearfirst=False."
            )
        for side, stamps in file.times.stamps.items():
            if first and stamps.year_first is not None:
                stamps = Stamps(stamps.year_first, stamps.offset)
            file.times.stamps[side] = replace(stamps, year_first=None)


def _readings(file: TripFile) -> tuple[Moments, Moments]:
    """The file's days with the year first, and last in the order in which more of them exist."""
    sides = (stamps.readings() for stamps in file.times.stamps.values())
    walls = (np.concatenate(found) for found in zip(*sides, strict=True))
    first, *last = (wall[~np.isnat(wall)].astype("M8[D]") for wall in walls)
    return first, max(last, key=len)


def _by_rows(first: Moments, last: Moments) -> bool | None:
    return None if len(first) == len(last) else len(first) > len(last)


def _by_span(first: Moments, last: Moments, longest: float = np.inf) -> bool | None:
    """In 24-08-01 and 24-08-02, what changes is not the year."""
    spans = [np.ptp(days.view(np.int64)) if len(days) else 0 for days in (first, last)]
    short, long = sorted(spans)
    decided = long >= max(2 * short, _YEAR) and short < longest
    return bool(spans[0] == short) if decided else None


def _by_name(first: Moments, last: Moments, name: str) -> bool | None:
    found = re.findall(r"(?<!\d)(20\d\d)(?:\d\d){0,2}(?!\d)", name.rpartition("/")[2])
    named = [
        np.isin(days.astype("M8[Y]"), np.array(found, "M8[Y]")).any() for days in (first, last)
    ]
    return None if named[0] == named[1] else bool(named[0])
