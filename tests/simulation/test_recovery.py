"""Simulate, fit, and find the truth within `LIMIT` standard errors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gbmep
from tests.simulation.cities import GB_MEP, NODES, PARAMS, QUARTERS, RHYTHM, TRIPS, simulate

LIMIT = 4.5  # a thousand normal errors all lie within this with probability 0.993


def errors(res, truth):
    """In standard errors, on the log scale on which intervals are built."""
    assert res.bse.notna().all(axis=None)
    return (np.log(res.params / truth[res.params.columns]) * res.params / res.bse).abs()


def recovers(res, truth):
    return bool((errors(res, truth) < LIMIT).all(axis=None))


@settings(max_examples=10)
@given(
    formula=st.sampled_from(
        [*gbmep.PAPER_MODELS.values(), "start ~ self + spatial(0.5) + local(end)"]
    ),
    seed=st.integers(0, 2**32),
    speed=st.floats(0.5, 3),
)
def test_fits_recover_drawn_parameters(formula, seed, speed):
    rng = np.random.default_rng(seed)
    truth = PARAMS * rng.uniform(0.85, 1.15, PARAMS.shape)
    truth[truth.filter(regex="alpha|beta").columns] *= speed
    assert gbmep.stability(formula, truth, NODES, trips=TRIPS).stable
    assert recovers(gbmep.fit(formula, simulate(formula, truth, horizon=30_000, seed=rng)), truth)


def test_a_wrong_fit_fails_the_same_check():
    events = simulate(horizon=30_000)
    assert recovers(gbmep.fit(GB_MEP, events), PARAMS)
    assert not recovers(gbmep.fit("start ~ self + spatial(eps=0.5)", events), PARAMS)
    stretched = gbmep.Events(events.frame, NODES[["x", "y"]] * 2)
    assert not recovers(gbmep.fit(GB_MEP.replace("0.5", "1.0"), stretched), PARAMS)


@pytest.mark.parametrize(
    "formula",
    [
        f"{GB_MEP} + local(end)",
        "start ~ self(kernel='power')",
        "start ~ self + spatial(eps=0.5, kernel='gaussian')",
        "start ~ self + spatial(eps=0.5, kernel='power', scale=0.3)",
        "end ~ self + spatial(eps=0.5)",
    ],
)
def test_each_kernel_is_recovered(formula):
    trips = TRIPS if formula.startswith("start") else None
    assert recovers(gbmep.fit(formula, simulate(formula, horizon=60_000, trips=trips)), PARAMS)


def test_a_season_and_covariates_are_recovered():
    formula = f"start ~ self + end + {QUARTERS} + rain + C(holiday)"
    rng = np.random.default_rng(0)
    hours = pd.date_range("2024-03-18", periods=30 * 24, freq="h", tz="Europe/Oslo")
    weather = pd.DataFrame({"rain": rng.poisson(0.5, 720), "holiday": hours.day % 5 == 0}, hours)
    effects = pd.Series(RHYTHM | {"rain": -0.3, "C(holiday)[T.True]": 0.25})
    events = simulate(formula, start=hours[0], horizon="29day", effects=effects, covariates=weather)
    res = gbmep.fit(formula, events, covariates=weather)
    # The fit centres the season, and moves its level into the baselines and alphas.
    level = (effects - res.effects["estimate"])[list(RHYTHM)].mean()
    effects[list(RHYTHM)] -= level
    scores = (res.effects["estimate"] - effects) / res.effects["se"]
    assert (scores.abs() < LIMIT).all()
    truth = PARAMS.copy()
    truth[["baseline", "self.alpha", "end.alpha"]] *= np.exp(level)
    assert recovers(res, truth)


def test_seasons_by_node_are_recovered_and_simulated_again():
    times = np.arange(0, 43_200, 360)
    logs = np.random.default_rng(0).normal(0, 0.4, (4, 4))
    index = pd.MultiIndex.from_product([NODES.index, times], names=["node", "time"])
    own = pd.DataFrame({"own": np.tile(logs, 30).ravel()}, index)
    events = simulate("start ~ self + own", horizon=43_200, effects={"own": 1}, covariates=own)
    formula = "start ~ self + season(period='day', step='6h', by_node=True)"
    res = gbmep.fit(formula, events)
    for fit in (res, gbmep.fit(formula, res.simulate(seed=2))):
        miss = fit.node_effects.to_numpy() - logs
        # The thinnest cell has about 200 events, and so a standard error near 0.07 in each fit.
        assert np.abs(miss - miss.mean(axis=1, keepdims=True)).max() < 0.25


def test_only_a_fit_that_knows_of_stock_outs_recovers_demand():
    formula = "start ~ self + end"
    events = simulate(formula, horizon=60_000, capacity=6, stock=2)
    assert len(events.lost) > 0.25 * len(events)
    aware = gbmep.fit(formula, events, unavailable=events.stockouts)
    assert aware.nobs == len(events)
    assert recovers(aware, PARAMS)
    blind = gbmep.fit(formula, events)
    assert not recovers(blind, PARAMS)
    assert blind.params["baseline"].sum() < 0.75 * PARAMS["baseline"].sum()
