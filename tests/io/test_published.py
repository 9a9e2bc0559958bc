"""Operators' own files, with the counts and dates that they are known to hold."""

import pandas as pd
import pytest

from gbmep import InputError, read_trips
from tests.io.samples import minutes, read, starts

WEEK = ["origin", "destination", "start", "duration"]
JUNE = "oslo/trips-2016.6.1-2016.6.30.csv.zip"
CASES = [  # trips, stations, rows, nodes with no position, first day, last day
    (JUNE, "oslo/stations_2016.csv", 292_302, 0, "2016-06-01", "2016-06-30"),
    (JUNE, "oslo/oslo_stations.json", 292_302, 5, "2016-06-01", "2016-06-30"),
    ("oslo/2022-01.csv", None, 15_378, 0, "2022-01-01", "2022-01-31"),
    ("oslo/202*.csv", "oslo/station_information.json", 32_911, 0, "2022-01-01", "2022-02-28"),
    ("helsinki/2021-05.csv", "helsinki/stations.csv", 12_081, 1, "2021-05-31", "2021-05-31"),
    ("london/sample*.zip", "london/livecyclehireupdates.xml", 200, 0, "2016-01-10", "2016-01-10"),
    ("london/LondonBike*.csv", "london/BikePoint.json", 1117, 21, "2023-08-01", "2023-08-01"),
    ("london/layouts", "london/BikePoint.json", 140, 2, "2016-05-18", "2025-07-31"),
]


@pytest.mark.parametrize(("path", "stations", "rows", "unplaced", "first", "last"), CASES)
def test_counts_and_dates(shared, path, stations, rows, unplaced, first, last):
    data = read(shared / "data" / path, stations and shared / "data" / stations, warns=[...])
    assert (len(data), data.report.rows_read) == (rows, rows)
    assert data.nodes["lat"].isna().sum() == unplaced
    assert [str(time.date()) for time in data.window] == [first, last]


@pytest.mark.parametrize(
    ("name", "first"),
    [
        *[("old", "2016-05-18"), ("logical_terminal", "2016-08-31"), ("new_a", "2023-03-05")],
        *[("duration_seconds", "2017-09-01"), ("no_end_id", "2022-07-06")],
        *[("new_b", "2025-07-15"), ("new_c", "2025-07-31")],
    ],
)
def test_each_tfl_layout(shared, name, first):
    data = read(shared / f"data/london/layouts/{name}.csv", warns=[...])
    assert (len(data), str(data.window[0].date())) == (20, first)


@pytest.mark.parametrize(
    "name",
    ["bixi", "citibike_2019", "divvy_2016", "lyft", "split_date_time", "tfl_2022_09", "toronto"],
)
def test_other_operators(shared, name):
    data = read(shared / f"data/layouts/{name}.csv")
    expected = ["08-01 08:00", "08-02 17:31", "08-13 23:55", "08-14 06:05"]
    assert [start[5:16] for start in starts(data)] == expected
    assert (minutes(data), len(data.nodes)) == ([12, 9, 14, 20], 3)


def test_london_week(shared):
    london = shared / "data/london"
    data = read(london / "week_2020-09-30.csv", london / "stations.csv", columns=WEEK, epoch="2019")
    assert (len(data), len(data.nodes), data.frame.duplicated().sum()) == (158_822, 787, 5702)
    assert data.window[0] == pd.Timestamp("2020-09-30")


def test_header_alone(shared):
    with pytest.raises(InputError, match="no rows"):
        read_trips(shared / "data/oslo/2020-01.csv")


def test_plain_numbers(shared):
    path = shared / "reference/small/trips.csv"
    assert list(read(path).frame["end"]) == pytest.approx(list(pd.read_csv(path)["end"]), rel=1e-15)
