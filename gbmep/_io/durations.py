"""Trip durations, as numbers or as text such as ``12m 30s`` and ``0:12:30``."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from gbmep._data.clock import SECONDS
from gbmep._io.cells import Cells, to_numbers
from gbmep._typing import Floats

_UNITS = ("ms", "s", "min", "h", "day")


def parse_durations(cells: Cells) -> tuple[Floats, str | None]:
    """The durations, and their unit if the cells themselves show it."""
    if cells.share(r"\d:\d\d|\d\s*[a-dA-Df-zF-Z]") < 0.5:
        return cells.numbers(thousands=",."), None
    cells = cells.distinct()
    # Bare minutes and seconds, 12:30, could as well be hours and minutes: the unit stays open.
    if cells.share(r"^\d+:\d\d$") > 0.5:
        pairs = pc.extract_regex(cells.values, r"^(?P<whole>\d+):(?P<part>\d\d)$").flatten()
        whole, sixtieths = (to_numbers(part) for part in pairs)
        return (60 * whole + sixtieths)[cells.codes], None
    text = [_spelled(value or "") for value in cells.values.to_pylist()]
    seconds = pd.to_timedelta(pd.Series(text, dtype=object), errors="coerce").dt.total_seconds()
    return seconds.to_numpy(float)[cells.codes], "s"


def _spelled(text: str) -> str | None:
    """A duration as pandas spells it. A bare number has no unit, and is left out."""
    if not re.search("[:a-z]", text := text.lower()):
        return None
    text = re.sub(r"(?<=[a-z])\.|,(?=\d{3}\b)", "", text)
    for word, spelling in (("d", "days"), ("mins", "min"), ("secs", "s"), ("hrs", "h")):
        text = re.sub(rf"(?<![a-z]){word}(?![a-z])", spelling, text)
    return text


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
    return "min" if median < 90 else "ms" if median >= 90_000 else "s"


def typical(values: Floats) -> float:
    """The median of a sample of the values, or NaN if all are missing."""
    known = values[~np.isnan(values)]
    return float(np.median(known[:: len(known) // 10_000 + 1])) if len(known) else np.nan
