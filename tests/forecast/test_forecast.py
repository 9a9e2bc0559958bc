import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import gbmep
from tests.forecast.conftest import FORMULA, SPLIT, events_of
from tests.simulation.cities import NODES, STREAM, simulate

NOON = pd.Timestamp("2024-06-18 11:30")
QUICK = {"horizon": "2h", "freq": "1h", "seed": 1, "n_paths": 100}


def test_there_is_a_row_for_each_node_and_period(res):
    table = res.forecast(history=res.data, horizon="3h", freq="1h", seed=1)
    assert list(table) == ["node", "time", "mean", "lower", "upper"]
    assert list(table["node"]) == list("aaabbbcccddd")
    assert list(table["time"]) == list(pd.date_range(SPLIT, periods=3, freq="h")) * 4
    assert table["mean"].between(table["lower"], table["upper"]).all()
    assert table.attrs == {"kind": "start", "level": 0.95, "freq": 60, "unit": "min"}
    assert table.equals(res.forecast(horizon="3h", freq="1h", seed=1))


def test_a_poisson_forecast_has_poisson_quantiles():
    res = gbmep.fit("start ~ 1", gbmep.simulate("start ~ 1", {"baseline": 2}, horizon=500, seed=1))
    row = res.forecast(horizon=10, alpha=0.2, n_paths=5000, seed=1).iloc[0]
    mean = 10 * res.params["baseline"].iloc[0]
    assert row["mean"] == pytest.approx(mean, abs=4 * np.sqrt(mean / 5000))
    np.testing.assert_allclose(row[["lower", "upper"]], poisson.interval(0.8, mean), atol=1)


def test_the_mean_after_a_burst_follows_the_closed_form():
    res = gbmep.fit("start ~ self", gbmep.simulate("start ~ self", STREAM, horizon=2000, seed=1))
    baseline, alpha, beta = res.params.iloc[0]
    burst = np.array([0, 9.11, 9.3, 9.42, 9.75, 9.8, 9.97, 10])
    table = res.forecast(gbmep.Events(burst), horizon=4, freq=2, n_paths=10_000, seed=1)
    now = baseline + alpha * np.exp(-beta * (10 - burst)).sum()
    settled, ahead = baseline * beta / (beta - alpha), np.array([0, 2, 4])
    total = settled * ahead - (now - settled) * np.expm1((alpha - beta) * ahead) / (beta - alpha)
    np.testing.assert_allclose(table["mean"], np.diff(total), rtol=0.04)


def test_trips_under_way_arrive_and_excite():
    fixed = gbmep.TripModel.gravity({"a": 0, "b": 1, "c": 0, "d": 0}, duration=20)
    res = gbmep.fit("start ~ end", simulate("start ~ end", trips=fixed, horizon=20_000))
    away = pd.DataFrame({"origin": "a", "destination": "c", "start": np.linspace(85, 86, 30)})
    history = gbmep.Events(away.assign(end=500), NODES, window=(0, 100))
    options = {"horizon": 15, "freq": 5, "seed": 1}
    arrivals = res.forecast(history, kind="end", **options).set_index("node")["mean"]
    assert list(arrivals["b"]) == pytest.approx([0, 30, 0], abs=1)
    assert arrivals["c"].sum() == 0
    starts = res.forecast(history, **options).set_index("node")["mean"]["b"]
    assert starts.iloc[1] > 4 * starts.iloc[0]


def other_futures(frame, origin):
    """Frames that agree before `origin`, and differ after it in every way they can."""
    past, later = frame["start"] < origin, frame["end"] >= origin
    assert (past & later).any()
    yield frame[past | (frame["start"] > origin + pd.Timedelta("1day"))]
    yield pd.concat([frame, frame[~past].assign(origin="d")]).sample(frac=1, random_state=0)
    yield frame.assign(destination=frame["destination"].mask(later, "c"))
    yield frame.assign(end=frame["end"].mask(later, frame["end"] + pd.Timedelta("7h 1ms")))
    yield frame.assign(end=frame["end"].mask(later & past, origin))
    yield frame.assign(end=frame["end"].mask(later))


@pytest.mark.filterwarnings("ignore:.*end or destination missing")
def test_nothing_after_the_origin_changes_a_forecast(res, frame):
    expected = res.forecast(events_of(frame), origin=NOON, **QUICK)
    for other in other_futures(frame, NOON):
        data = events_of(other)
        assert res.forecast(data, origin=NOON, **QUICK).equals(expected)
        assert res.forecast(data.split(NOON)[0], **QUICK).equals(expected)
        assert res.forecast(data.split(SPLIT)[1], origin=NOON, **QUICK).equals(expected)
    thinner = frame[~frame["start"].between(NOON - pd.Timedelta("20min"), NOON)]
    assert not res.forecast(events_of(thinner), origin=NOON, **QUICK).equals(expected)


def test_nor_does_it_through_the_trips_that_the_fit_holds(frame):
    tables = []
    for other in (frame, *list(other_futures(frame, NOON))[1:3]):
        tables.append(gbmep.fit(FORMULA, events_of(other).split(NOON)[0]).forecast(**QUICK))
    assert all(table.equals(tables[0]) for table in tables)


def test_only_closures_known_in_advance_are_used(res, held_out):
    closed = [("a", NOON, NOON + pd.Timedelta("1h"))]
    with pytest.warns(gbmep.GbmepWarning, match="known in advance"):
        unaware = res.forecast(held_out.with_unavailable(closed), origin=NOON, **QUICK)
    assert unaware.equals(res.forecast(held_out, origin=NOON, **QUICK))
    for kind in ("start", "end"):
        aware = res.forecast(held_out, origin=NOON, unavailable=closed, kind=kind, **QUICK)
        assert aware["mean"][0] == 0 < aware["mean"][1]


def test_riders_go_where_they_go_at_that_time_of_day():
    start = np.sort(np.random.default_rng(0).uniform(0, 14_400, 8000))
    bound = np.where(start % 1440 < 720, "work", "home")
    trips = pd.DataFrame({"origin": "hub", "destination": bound, "start": start, "end": start + 5})
    res = gbmep.fit("start ~ season(period='day', step='12h')", gbmep.Events(trips))
    table = res.forecast(origin=14_400 - 1080, kind="end", **QUICK).groupby("node")["mean"].sum()
    assert table["home"] == 0 < table["work"]


def test_covariates_must_cover_the_horizon():
    rain = pd.DataFrame({"rain": np.arange(50) % 2}, np.arange(50) * 60)
    res = gbmep.fit(
        "start ~ rain",
        simulate("start ~ rain", effects={"rain": -2}, covariates=rain),
        covariates=rain,
    )
    with pytest.raises(gbmep.InputError, match=r"no values from 3000.*horizon"):
        res.forecast(**QUICK)
    ahead = pd.DataFrame({"rain": [1, 0]}, [3000, 3060])
    wet, dry = res.forecast(covariates=ahead, **QUICK).groupby("time")["mean"].sum()
    assert wet < dry / 4


def test_a_model_of_ends_forecasts_arrivals_unless_it_reads_starts(res):
    assert gbmep.fit("end ~ self", res.data).forecast(**QUICK)["mean"].min() > 0
    with pytest.raises(gbmep.InputError, match="kind='end'"):
        gbmep.fit("end ~ start", res.data).forecast()


def test_strange_nodes_and_a_stale_history_are_pointed_out(res, frame):
    renamed = frame.assign(origin=frame["origin"].astype(str).replace("d", "new"))
    with pytest.warns(gbmep.GbmepWarning, match=r"does not know \(new\)"):
        res.forecast(gbmep.Events(renamed), **QUICK)
    padded = frame.assign(origin=frame["origin"].astype(str).replace("d", "D"))
    with pytest.warns(gbmep.GbmepWarning, match="if 'D' is the fit's 'd', spell"):
        res.forecast(gbmep.Events(padded), **QUICK)
    with pytest.warns(gbmep.GbmepWarning, match="long before origin"):
        res.forecast(origin="2024-07-01", **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": pd.DataFrame()}, "gbmep.Events"),
        ({"history": gbmep.Events([1.0, 2.2])}, "have none"),
        ({"horizon": "90min", "freq": "1h"}, "whole number"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": "400day", "freq": "1min"}, "too much"),
        ({"origin": "2020-01-01"}, "before the history"),
        ({"origin": 5}, "datetimes"),
        ({"kind": "both"}, "kind"),
        ({"alpha": 95}, "alpha"),
        ({"n_paths": 1}, "n_paths"),
        ({"covariates": pd.DataFrame({"rain": [1]})}, "reads no covariates"),
    ],
)
def test_bad_input_is_explained(res, options, message):
    with pytest.raises(gbmep.InputError, match=message):
        res.forecast(**options)
