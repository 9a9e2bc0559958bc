"""Fitting a month of real trips."""

from collections.abc import Iterator
from functools import partial

import gbmep
from benchmarks.tools import GB_MEP, NO_DATA, SEASONAL, SHARED, Row, oslo_month, timed


def measure() -> Iterator[Row]:
    if not SHARED.is_dir():
        yield "Oslo", NO_DATA, ""
        return
    data = oslo_month()
    for name, formula, target in (
        ("GB-MEP", GB_MEP, "about 1 s"),
        ("two time scales and a season", SEASONAL, "15 s"),
    ):
        seconds = timed(partial(gbmep.fit, formula, data, n_jobs=2), 3)[0]
        yield f"Oslo, {len(data):,} trips: {name}, two threads", f"{seconds:.1f} s", target
