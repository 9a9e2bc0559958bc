import numpy as np
import pandas as pd
import pytest

import gbmep

NODES = pd.DataFrame({"lat": [59.9, 59.901, 59.902], "lon": 10.7}, index=["a", "b", "c"])


def trips(**columns):
    given = {
        "origin": ["a", "b", "a"],
        "destination": ["b", "a", "b"],
        "start": [0, 7, 3],
        "end": [5, 90, 4],
    }
    return pd.DataFrame(given | columns)


def test_ordinary_input_gives_no_warning(recwarn):
    data = gbmep.Events(trips(), NODES)
    assert (len(data), data.window, list(data.nodes.index)) == (3, (0, 7), ["a", "b", "c"])
    assert data.frame.equals(trips())
    assert not dict(data.report)
    assert not recwarn


def test_a_stream_of_times_is_a_one_node_network():
    res = gbmep.fit("start ~ 1", np.array([4.0, 0.0, 10.0, 7.5]))
    assert res.params.to_numpy().tolist() == [[pytest.approx(0.4)]]


@pytest.mark.parametrize(
    "labels", [[10, 2], ["x 10", "x 2"], [(1, 2), (0, 5)], ["a", 7], [2.5, 1.5]]
)
def test_any_labels(labels):
    frame = pd.DataFrame(
        {"origin": pd.Series([*labels, labels[0]], dtype=object), "start": [0, 1, 2.5]}
    )
    res = gbmep.fit("start ~ 1", frame)
    assert list(res.nodes.index) == labels[::-1]
    assert list(res.nodes["events"]) == [1, 2]
    assert res.summary(labels[0]).facts["Events"] == "2"
    assert "Nodes:" in str(res.summary())


def test_numbers_find_their_text_in_another_table():
    nodes = NODES.set_axis(["1", "2", "3"])
    data = gbmep.Events(trips(origin=[1, 2, 1], destination=[2.0, 1.0, 2.0]), nodes)
    assert list(data.times("1")) == [0, 3]


def test_datetimes_are_measured_in_elapsed_time_across_a_clock_change():
    times = pd.to_datetime(["2024-03-31 01:30", "2024-03-31 03:30"]).tz_localize("Europe/Oslo")
    res = gbmep.fit("start ~ 1", gbmep.Events(times, unit="hours"))
    assert res.params["baseline"].item() == pytest.approx(2.0)
    assert res.data.window == tuple(times)


@pytest.mark.parametrize(
    ("change", "reason", "starts", "ends"),
    [
        ({"start": [0, 7, np.nan]}, "start or origin missing: end kept", 2, 2),
        ({"origin": ["a", "b", None]}, "start or origin missing: end kept", 2, 2),
        ({"end": [5, 90, np.nan]}, "end or destination missing: start kept", 3, 1),
        ({"end": [5, 90, 2]}, "end before its start: start kept", 3, 1),
        ({"start": [0, 7, np.nan], "end": [5, 90, np.nan]}, "start and end both missing", 2, 1),
    ],
)
def test_a_faulty_row_is_counted_and_keeps_what_it_can(change, reason, starts, ends):
    with pytest.warns(gbmep.GbmepWarning, match=f"1 row with {reason} .first at row 2"):
        data = gbmep.Events(trips(**change), NODES)
    assert dict(data.report) == {reason: 1}
    assert data.report.rows_kept == len(data)
    assert [sum(len(data.times(n, kind)) for n in "ab") for kind in ("start", "end")] == [
        starts,
        ends,
    ]


def test_a_label_absent_from_the_node_table_is_kept_and_isolated():
    with pytest.warns(gbmep.GbmepWarning, match="lacks 1 node used by 1 row: z"):
        data = gbmep.Events(trips(origin=["a", "b", "z"]), NODES)
    with pytest.warns(gbmep.GbmepWarning, match=r"Cannot place 1 node \(z\)"):
        res = gbmep.fit("start ~ self + spatial(eps=5)", data)
    assert list(res.nodes["neighbours"]) == [3, 3, 3, 1]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (trips()[:0], {}, "no rows"),
        (trips().drop(columns="start"), {}, "no 'start' column"),
        (trips(start=[0, np.inf, 1]), {}, "'start' is infinite at row 1"),
        (trips(start=np.nan), {}, "missing in every row"),
        (trips(start=["01/02/2024"] * 3), {}, "'01/02/2024' at row 0"),
        (trips(end=pd.Timestamp("2024-01-01")), {}, "'end' holds datetimes but"),
        (trips(start=1), {"ties": "keep"}, "pass window="),
        (trips(), {"window": (5, 1)}, "is empty"),
        (trips(), {"window": (100, 200)}, "No row starts inside"),
        (trips(), {"unit": "fortnight"}, "not a unit of time"),
        (trips(), {"ties": "break"}, "'jitter' or 'keep'"),
        (trips(), {"resolution": -1}, "positive length"),
        (trips(), {"nodes": pd.concat([NODES, NODES[:1]])}, r"duplicate labels \(a\)"),
        (
            trips(),
            {"nodes": NODES.assign(lat=[59.9, 159.9, 60])},
            "impossible latitude, 159.9, at node b",
        ),
        (trips(), {"nodes": NODES.reset_index()}, "index it by label"),
        (trips()[["start"]], {"nodes": NODES}, "no 'origin' column"),
        ("trips.csv", {}, "read_trips reads files"),
    ],
)
def test_bad_input_names_the_cause(frame, options, message):
    with pytest.raises(gbmep.InputError, match=message):
        gbmep.Events(frame, **options)


def test_a_split_meets_at_the_time_and_accounts_for_every_row():
    train, test = gbmep.Events(trips(), NODES).split(3)
    assert (train.window, test.window) == ((0, 3), (3, 7))
    assert (list(train.frame["start"]), list(test.frame["start"])) == ([0], [7, 3])
    assert (train.report.rows_kept, test.report.rows_kept) == (1, 2)
    assert list(test.times("b", "end")) == [4, 5]
    with pytest.raises(gbmep.InputError, match=r"between 0.0 and 7.0"):
        gbmep.Events(trips()).split(9)


def test_changing_the_frame_afterwards_changes_nothing():
    frame = trips()
    data = gbmep.Events(frame, NODES)
    frame.loc[0, "start"] = -100
    assert data.frame.equals(trips())


def test_a_message_arrives_as_it_is_sent():
    frame = trips(start=[0, 3, 3]).drop(columns="end")
    data = gbmep.Events(frame, NODES)
    assert list(data.times("b", "end")) == list(data.times("a", "start"))
    with pytest.raises(gbmep.InputError, match="no 'end' or 'destination'"):
        gbmep.fit("start ~ end", frame[["origin", "start"]])


def test_text_with_changing_offsets_does_not_depend_on_order():
    times = ["2024-03-31 01:30+01:00", "2024-03-31 03:30+02:00"]
    for ordered in (times, times[::-1]):
        with pytest.warns(gbmep.GbmepWarning, match="several UTC offsets"):
            assert str(gbmep.Events(ordered).window[1]) == "2024-03-31 02:30:00+01:00"
    with pytest.raises(gbmep.InputError, match="with and without a UTC offset"):
        gbmep.Events([times[0], "2024-03-31 09:00"])


def test_a_far_future_date_beside_nanosecond_times():
    times = pd.to_datetime(["2024-01-01 00:00", "2024-01-01 01:00"]).as_unit("ns")
    never = np.datetime64("9999-12-31", "s")
    closed = pd.DataFrame({"start": ["2024-01-01 01:00"], "end": np.array([never])})
    data = gbmep.Events(times, window=(times[0], "2024-01-02"), unavailable=closed)
    assert gbmep.fit("start ~ 1", data).params["baseline"].item() == pytest.approx(2 / 60)


def test_a_mask_is_not_taken_for_labels():
    with pytest.raises(gbmep.InputError, match="not a mask"):
        gbmep.fit(
            "start ~ 1", {"origin": [0, 1, 2], "start": [0, 1, 2.5]}, nodes=[False, False, True]
        )


@pytest.mark.parametrize("ids", [[2, 0, 1], [3, 1, 2]])
def test_a_node_table_with_numbered_rows_is_matched_by_its_column_of_labels(ids):
    table = pd.DataFrame({"Station ID": ids, "x": [5.0, 6, 7], "y": 0.0})
    frame = pd.DataFrame({"origin": ids, "start": [0.5, 1.7, 3.1]})
    assert gbmep.Events(frame, table).nodes["x"][ids].tolist() == [5, 6, 7]
    params = pd.DataFrame({"baseline": 0.1}, ids)
    assert gbmep.simulate("start ~ 1", params, table, horizon=99).nodes["x"][ids[0]] == 5


def test_labels_in_both_the_index_and_a_column_must_agree():
    table = pd.DataFrame({"id": [1, 2]}, [2, 1])
    with pytest.raises(gbmep.InputError, match="set_index"):
        gbmep.Events({"origin": [1, 2], "start": [0.5, 1.7]}, table)
