"""Trip durations, as numbers or as text such as ``12m 30s``, ``0:12:30`` and ``PT12M30S``."""

import numpy as np
import pyarrow.compute as pc

from gbmep._data.clock import SECONDS
from gbmep._io.cells import Cells, to_numbers
from gbmep._typing import Floats

_UNITS = ("ms", "s", "min", "h", "day")
_NUMBER = r"\d+(?:\.\d+)?"
_NAMES = {
    "day": "d|days?",
    "h": "h|hrs?|hours?",
    "min": "m|mins?|minutes?",
    "s": "s|secs?|seconds?",
    "ms": "ms|millis|milliseconds?",
}
_SPELLED = (
    "^(?P<minus>-?)"
    + "".join(rf"(?:(?P<{unit}>{_NUMBER}) *(?:{name})[., ]*)?" for unit, name in _NAMES.items())
    + r"(?:\+?(?P<hh>\d+):(?P<mm>\d\d?):(?P<ss>\d\d?(?:\.\d+)?))?$"
)
_REWRITES = {
    r"^(-?)p(?:(\d+d)?t|(\d+d)$)": r"\1\2\3",  # ISO 8601, in which an M before the T is months
    r"^(\d{1,3}),(\d{3}\D)": r"\1\2",
    r"(\d),(\d)": r"\1.\2",
}


def parse_durations(cells: Cells, said: str | None) -> tuple[Floats, str | None]:
    """The durations, NaN where unreadable, and their unit if the cells or what is said show it."""
    if cells.share(r"\d:\d\d|\d\s*[a-dA-Df-zF-Z]") < 0.5:
        return cells.numbers(thousands=",."), said if said in SECONDS else None
    cells = cells.distinct()
    if cells.share(r"^\d+:\d\d$") > 0.5:  # 12:30 is twelve and a half hours, or minutes
        pairs = pc.extract_regex(cells.values, r"^(?P<whole>\d+):(?P<part>\d\d)$").flatten()
        whole, sixtieths = (to_numbers(part) for part in pairs)
        unit = said and ("h" if said in ("h", "h:mm") else "min")
        return (whole + sixtieths / 60)[cells.codes], unit
    text = pc.utf8_lower(cells.values)
    for pattern, replacement in _REWRITES.items():
        text = pc.replace_substring_regex(text, pattern, replacement)
    minus, *parts = pc.extract_regex(text, _SPELLED).flatten()
    sizes = [SECONDS[unit] for unit in (*_NAMES, "h", "min", "s")]
    terms = np.array([to_numbers(part) * size for part, size in zip(parts, sizes, strict=True)])
    seconds = np.where(np.isnan(terms).all(axis=0), np.nan, np.nansum(terms, axis=0))
    seconds[pc.equal(minus, "-").fill_null(False).to_numpy(False)] *= -1
    return seconds[cells.codes], "s"


def unit_by_agreement(durations: Floats, elapsed: Floats) -> str | None:
    """The unit in which durations match the seconds between starts and ends, if any does."""
    usable = (durations > 0) & (elapsed > 0)
    if not usable.any():
        return None
    ratio = np.median(elapsed[usable] / durations[usable])
    return next((unit for unit in _UNITS if 0.5 < ratio / SECONDS[unit] < 2), None)


def unit_by_size(durations: Floats) -> str:
    """The unit that puts the median trip between 90 seconds and 90 minutes, if any does."""
    median = typical(durations)
    return "h" if median < 1.5 else "min" if median < 90 else "ms" if median >= 90_000 else "s"


def typical(values: Floats) -> float:
    """The median of a sample of the values, or NaN if all are missing."""
    known = values[~np.isnan(values)]
    return float(np.median(known[:: len(known) // 10_000 + 1])) if len(known) else np.nan
