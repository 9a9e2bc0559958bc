"""Warnings about columns that have no role, yet may bear on a file's times."""

import numpy as np
import pyarrow as pa

from gbmep._data.clock import SECONDS
from gbmep._errors import some, warn
from gbmep._io.cells import to_numbers
from gbmep._io.durations import typical
from gbmep._io.layout import Layout
from gbmep._io.options import TimeOptions
from gbmep._io.stamps import Stamps
from gbmep._io.words import senses, trip_meaning
from gbmep._typing import Floats


def check_unused(
    name: str, layout: Layout, start: Stamps, duration: Floats | None, options: TimeOptions
) -> None:
    """Warn of a time of day, a time zone or part of a duration that was left unread."""
    if not layout.unused:
        return
    if _all_midnight(start[:1000]) and _all_midnight(start):
        warn(
            f"{name} gives no time of day, so every trip starts at midnight. If it is in one of "
            f"{some(map(repr, layout.unused))}, name it with columns={{'start': ...}}."
        )
    for title, cells in layout.unused.items():
        meaning = trip_meaning(title)
        if "tz" in senses(title) and cells and start.offset is None and options.tz is None:
            warn(
                f"{name}: {title!r}, which holds {cells[0][:40]!r}, was not applied to the times. "
                "Pass tz= with the zone in which they are written."
            )
        if not (meaning and meaning.field == "duration" and meaning.unit in SECONDS):
            continue
        if duration is None or {"end", "end_date"} & layout.positions.keys():
            continue
        other = typical(to_numbers(pa.array(cells, pa.string()))) * SECONDS[meaning.unit]
        used = typical(duration[: len(cells)])
        if other < used / 2 or other > 2 * used:
            warn(
                f"{name}: durations were read from {layout.title('duration')} alone, and {title!r} "
                "differs. If they are parts of one duration, add them into one column; if not, "
                f"pass columns={{{title!r}: None}}."
            )


def _all_midnight(stamps: Stamps) -> bool:
    wall = stamps.any_reading()
    return bool(((wall == wall.astype("M8[D]")) | np.isnat(wall)).all())
