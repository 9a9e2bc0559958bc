"""Identical rows are groups riding together, unless a trip id says otherwise."""

import pytest

from tests.io.samples import PLAIN, ROWS, TRIPS, read, trips

HEADER = f"trip_id,{PLAIN}"


def test_identical_rows_are_kept(write):
    assert len(read(write(PLAIN, *ROWS, *ROWS))) == 6
    assert len(read(write(HEADER, *(f"{k},{row}" for k, row in enumerate(ROWS * 2))))) == 6


@pytest.mark.parametrize("prefix", ["", "A"])
def test_overlapping_files_keep_the_fuller_row(write, prefix):
    rows = [f"{prefix}{k},{row}" for k, row in enumerate(ROWS)]
    under_way = f"{prefix}1,2,,2024-08-13 23:55,"
    data = read([write(HEADER, rows[0], under_way), write(HEADER, *rows[1:], name="b.csv")])
    assert trips(data) == TRIPS
    assert data.report.dropped == {"duplicate: same trip id, origin and start": 1}


@pytest.mark.parametrize("trip", ["1", "", "1.3E+11"])
def test_ids_that_restart_or_are_lost_prove_nothing(write, trip):
    rows = ROWS if trip == "1" else ROWS[:1] * 2 + ROWS[1:]
    paths = [write(HEADER, f"{trip},{row}", name=f"{k}.csv") for k, row in enumerate(rows)]
    assert len(read(paths, warns=[...])) == len(rows)


def test_overlap_with_no_ids_is_kept_aloud(write):
    paths = [write(PLAIN, *ROWS[:2]), write(PLAIN, *ROWS[1:], name="b.csv")]
    assert len(read(paths, warns="1 row in common")) == 4
