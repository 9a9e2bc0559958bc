"""Forecasts across time zones, and across the clock change of 27 October 2024."""

import numpy as np
import pandas as pd
import pytest

import gbmep

pytestmark = pytest.mark.filterwarnings("error::gbmep.GbmepWarning")

FORMULA, OSLO = "start ~ season(period='day')", "Europe/Oslo"
MORNING = {"horizon": "4h", "freq": "1h", "n_paths": 20, "seed": 1}


@pytest.fixture(scope="module")
def starts():
    """With a peak from 08:00 to 09:00 in Oslo."""
    start, peak = pd.Timestamp("2024-10-14", tz=OSLO), {"season[08:00]": 2.5}
    options = {"start": start, "horizon": "17day", "effects": peak, "seed": 1}
    return gbmep.simulate(FORMULA, {"baseline": 0.2}, **options).frame["start"]


def on(zone, starts, split="2024-10-26 00:00+02:00"):
    return gbmep.Events(starts.dt.tz_convert(zone)).split(split)


def peak(table):
    return str(table["time"][table["mean"].idxmax()])


@pytest.mark.parametrize("zone", [OSLO, "+02:00"])
def test_a_season_follows_the_local_clock_through_a_change(starts, zone):
    res, test = gbmep.fit(FORMULA, on(zone, starts)[0]), on(OSLO, starts)[1]
    table = res.forecast(test, origin="2024-10-29 06:00", **MORNING)
    assert peak(table) == "2024-10-29 08:00:00+01:00"
    assert res.gof(test).ks < 0.04


def test_a_naive_origin_is_on_the_clock_of_the_history(starts):
    res = gbmep.fit(FORMULA, on("UTC", starts)[0])
    with pytest.warns(gbmep.GbmepWarning, match="fitted on the clock UTC"):
        table = res.forecast(on(OSLO, starts)[1], origin="2024-10-26 06:00", **MORNING)
    assert str(table["time"][0]) == "2024-10-26 06:00:00+02:00"
    assert peak(table) == "2024-10-26 08:00:00+02:00"


def test_so_are_naive_closures_and_covariates(starts):
    hours = pd.date_range("2024-10-13", "2024-10-26", freq="h")
    rush = pd.DataFrame({"rush": hours.hour == 6}, hours).astype(float)
    res = gbmep.fit("start ~ rush", on("UTC", starts)[0], covariates=rush)
    ahead = pd.DataFrame({"rush": [0, 0, 0, 1]}, pd.date_range("2024-10-26 06:00", None, 4, "h"))
    known = {"covariates": ahead, "unavailable": [("2024-10-26 06:00", "2024-10-26 07:00")]}
    table = res.forecast(on(OSLO, starts)[1], origin="2024-10-26 06:00", **known, **MORNING)
    assert (table["mean"][0], peak(table)) == (0, "2024-10-26 09:00:00+02:00")


def test_a_fit_with_no_zone_refuses_a_history_with_one(starts):
    res = gbmep.fit("start ~ 1", gbmep.Events(starts.dt.tz_localize(None)))
    with pytest.raises(gbmep.InputError, match="fit again with the same tz="):
        res.forecast(gbmep.Events(starts))
    with pytest.raises(gbmep.InputError, match="give datetimes"):
        res.forecast(gbmep.Events([1.0, 2.5]))


def test_whole_days_keep_to_the_local_clock(starts):
    res = gbmep.fit("start ~ 1", on(OSLO, starts)[0])
    table = res.forecast(horizon="3D", freq="1D", n_paths=400, seed=1)
    assert list(table["time"]) == list(pd.date_range("2024-10-26", periods=3, tz=OSLO))
    hours = table["mean"] / res.params["baseline"].iloc[0] / 60
    np.testing.assert_allclose(hours, [24, 25, 24], atol=0.25)


def test_so_do_the_origins_and_baselines_of_a_backtest(starts):
    train, test = on(OSLO, starts, "2024-10-26 08:00")
    found = gbmep.backtest(gbmep.fit(FORMULA, train), test, step="1D", n_paths=5, seed=1).forecasts
    assert set(found["origin"].dt.hour) == {8}
    np.testing.assert_allclose(found["mean"], 12 * np.exp(2.5), rtol=0.25)
