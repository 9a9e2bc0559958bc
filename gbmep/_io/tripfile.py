"""One table of trips, read into times and mentions of stations."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbmep._data.report import DataReport
from gbmep._errors import InputError, plural
from gbmep._io.cells import Cells
from gbmep._io.layout import Layout
from gbmep._io.mentions import Mentions, find_mentions
from gbmep._io.options import TimeOptions
from gbmep._io.tables import Table
from gbmep._io.times import TimeReader, Times
from gbmep._io.words import PLACE
from gbmep._typing import Bools


@dataclass
class TripFile:
    """A file's trips, before anything is settled that needs the other files.

    Attributes:
        zone: The time zone stored in the file's format, if any.
        places: By side, the stations that the rows mention.
    """

    name: str
    layout: Layout
    zone: str | None
    rows: int
    times: Times
    places: dict[str, Mentions]
    trip_ids: pa.Array | None


def read_trip_file(
    table: Table, layout: Layout, options: TimeOptions, report: DataReport
) -> TripFile | None:
    """Read a table in a known layout. None if it has no rows."""
    cells = table.read(layout.first, list(layout.positions.values()), report)
    blank = cells[0].empty()  # an empty line is not a row
    for column in cells[1:]:
        if blank.any():
            blank &= column.empty()
    empty = int(np.count_nonzero(blank))
    report.rows_read += len(blank) - empty
    columns = dict(zip(layout.positions, cells, strict=True))
    keep = ~blank & ~_header_repeats(columns, layout, report)
    if not keep.all():
        columns = {role: column[keep] for role, column in columns.items()}
    rows = int(np.count_nonzero(keep))
    skipped = f" and {empty:,} empty" if empty else ""
    report.notes.append(f"{table.name}: {plural(rows, 'row')}{skipped}; {layout}")
    if not rows:
        return None
    starts = [role for role in ("start", "start_date") if role in columns]
    if not any(columns[role].present().any() for role in starts):
        raise InputError(
            f"{table.name}: {layout.title(starts[0])} is empty in every row. "
            "Name the column of start times with columns={'start': ...}."
        )
    with ThreadPoolExecutor(1) as pool:
        found = {s: pool.submit(find_mentions, columns, PLACE[s], table.name) for s in PLACE}
        times = TimeReader(table.name, layout, options, report).read(columns)
    places = {side: mentions for side, job in found.items() if (mentions := job.result())}
    trip_ids = columns["trip_id"].text() if "trip_id" in columns else None
    return TripFile(table.name, layout, table.zone, rows, times, places, trip_ids)


def _header_repeats(columns: dict[str, Cells], layout: Layout, report: DataReport) -> Bools:
    """The rows that repeat the header, as files joined end to end do."""
    role = "start" if "start" in columns else "start_date"
    title = "".join(layout.header[layout.positions[role] :][:1])
    repeated = columns[role].where(pc.equal(columns[role].values, title))
    report._drop("a repeat of the header", int(np.count_nonzero(repeated)))
    return repeated
