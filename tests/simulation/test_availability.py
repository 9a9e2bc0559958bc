import numpy as np
import pandas as pd
import pytest

import gbmep
from tests.simulation.cities import simulate

STATUS = pd.DataFrame(
    {
        "node": ["a"] * 5 + ["b"] * 3,
        "time": [0, 10, 20, 30, 40, 0, 10, 20],
        "bikes": [2, 0, 0, 1, 0, 0, 3, 3],
        "docks": [1, 3, 3, 2, 3, 3, 0, 0],
    }
)
PERIODS = {
    ("a", 10, 30, "start"),
    ("a", 40, 50, "start"),
    ("b", 0, 10, "start"),
    ("b", 10, 30, "end"),
}


def rows(frame):
    return set(frame.itertuples(index=False, name=None))


def test_snapshots_become_periods_in_any_order():
    shuffled = pd.concat([STATUS, STATUS[:2]]).sample(frac=1, random_state=0)
    for status in (STATUS, shuffled, STATUS.set_index(["node", "time"])):
        assert rows(gbmep.unavailable_from_status(status)) == PERIODS


def test_a_snapshot_holds_no_longer_than_max_gap():
    found = gbmep.unavailable_from_status(STATUS[:4], max_gap=4)
    assert rows(found) == {("a", 10, 14, "start"), ("a", 20, 24, "start")}


def test_gbfs_columns_are_understood():
    status = pd.DataFrame(
        {
            "station_id": "7",
            "last_reported": [1_700_000_000, 1_700_000_060, 1_700_000_120],
            "num_bikes_available": 4,
            "is_renting": [True, False, True],
        }
    )
    first = pd.Timestamp(1_700_000_060, unit="s", tz="UTC")
    found = gbmep.unavailable_from_status(status, max_gap="5min")
    assert rows(found) == {("7", first, first + pd.Timedelta("1min"), "start")}


def test_stations_that_always_have_bikes_give_no_periods():
    periods = gbmep.unavailable_from_status(STATUS.assign(bikes=1, docks=1))
    assert simulate().with_unavailable(periods).unavailable.empty


@pytest.mark.parametrize(
    ("status", "message"),
    [
        (STATUS.drop(columns="time"), "needs columns"),
        (STATUS.assign(bikes=-1), "0 or more"),
        (STATUS.assign(time=0), "two different rows"),
        (STATUS.assign(node=None), "no node"),
        (STATUS[:1], "one snapshot"),
        ([1, 2], "DataFrame"),
    ],
)
def test_bad_snapshots_are_explained(status, message):
    with pytest.raises(gbmep.InputError, match=message):
        gbmep.unavailable_from_status(status)


@pytest.mark.filterwarnings("error")
def test_first_and_last_use_recover_the_rate_of_stations_that_open_and_close():
    closed = [("a", None, "2024-06-08"), ("b", "2024-06-10", None), ("c", None, None)]
    frame = simulate(
        "start ~ 1", {"baseline": 0.2}, start="2024-06-03", horizon="10day", unavailable=closed
    ).frame
    rounded = frame.assign(start=frame["start"].dt.floor("min"), end=frame["end"].dt.floor("min"))
    data = gbmep.Events(rounded[rounded["destination"] != "c"], list("abcd"))
    periods = gbmep.unavailable_from_use(data).set_index("node")
    assert sorted(periods.index) == ["a", "b", "c"]
    assert abs(periods.loc["a", "end"] - pd.Timestamp("2024-06-08")) < pd.Timedelta("30min")
    assert abs(periods.loc["b", "start"] - pd.Timestamp("2024-06-10")) < pd.Timedelta("30min")
    res = gbmep.fit("start ~ 1", data, unavailable=periods)
    np.testing.assert_allclose(res.params.loc[["a", "b", "d"], "baseline"], 0.2, rtol=0.1)
