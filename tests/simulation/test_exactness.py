"""Rescaled by the true compensator, summed directly, simulated gaps are unit exponentials."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

import gbmep
from tests.oracle import Oracle
from tests.simulation.cities import (
    DISTANCE,
    GB_MEP,
    NODES,
    PARAMS,
    QUARTERS,
    RHYTHM,
    STREAM,
    TRIPS,
    simulate,
)

HORIZON = 4320
SPREAD = {"self": ("start", True), "end": ("end", True)}
CASES = {
    "start ~ 1": ({}, {}),
    "start ~ end": ({"end": ("end", False)}, {}),
    GB_MEP: (SPREAD, {}),
    f"{GB_MEP} + local(end)": (SPREAD | {"local(end)": ("end", False)}, {}),
    "start ~ self(kernel='power') + spatial(eps=0.5)": ({"self": ("start", True)}, {}),
    "start ~ self + spatial(eps=0.5, kernel='gaussian')": (
        {"self": ("start", True)},
        {"weight": lambda theta, km: np.exp(-theta * km**2)},
    ),
    "start ~ self + spatial(eps=0.5, kernel='power', scale=0.2)": (
        {"self": ("start", True)},
        {"weight": lambda theta, km: (1 + km / 0.2) ** -theta},
    ),
    "end ~ self + spatial(eps=0.5)": ({"self": ("end", True)}, {"response": "end"}),
}
EXPONENTIAL = PARAMS.drop(columns="self.power")


def uniformity(events, terms, params, **options):
    oracle = Oracle(events.frame, terms, events.window, DISTANCE, eps=0.5, **options)
    return kstest(np.concatenate([oracle.pvalues(params, n) for n in params.index]), "uniform")


@pytest.mark.parametrize("formula", CASES)
def test_p_values_are_uniform(formula):
    terms, options = CASES[formula]
    params = PARAMS if "self(kernel" in formula else EXPONENTIAL
    trips = TRIPS if formula.startswith("start") else None
    events = simulate(formula, horizon=HORIZON, trips=trips)
    assert uniformity(events, terms, params, **options).pvalue > 0.01


def test_p_values_under_wrong_parameters_are_not():
    wrong = EXPONENTIAL.assign(**{"self.alpha": PARAMS["self.alpha"] / 2})
    assert uniformity(simulate(horizon=HORIZON), SPREAD, wrong).pvalue < 1e-4


@pytest.mark.parametrize("by_node", [False, True])
def test_p_values_are_uniform_under_a_season_covariates_and_closures(by_node):
    hours = np.arange(0, HORIZON + 1, 60.0)
    rain = pd.DataFrame(np.random.default_rng(0).random((72, 4)), hours[:-1], NODES.index)
    if not by_node:
        rain[:] = rain[["a"]].to_numpy()
    covariates = rain.stack().rename_axis(["time", "node"]) if by_node else rain["a"]
    closed = pd.DataFrame({"node": ["b", None], "start": [600, 2400], "end": [1200, 2700]})
    events = simulate(
        f"{GB_MEP} + {QUARTERS} + rain",
        horizon=HORIZON,
        effects=RHYTHM | {"rain": -0.8},
        covariates=covariates.rename("rain"),
        unavailable=closed,
    )

    def multiplier(node):
        level = np.exp(np.tile(np.repeat([*RHYTHM.values()], 6), 3) - 0.8 * rain[node].to_numpy())
        level[40:45] = 0
        level[10:20] *= node != "b"
        return hours, level

    assert uniformity(events, SPREAD, EXPONENTIAL, multiplier=multiplier).pvalue > 0.01
    assert uniformity(events, SPREAD, EXPONENTIAL).pvalue < 1e-4
    frame = events.frame
    assert not frame["start"].between(2400, 2700).any()
    assert not frame["start"][frame["origin"] == "b"].between(600, 1200).any()
    assert not frame["end"][frame["destination"] == "b"].between(600, 1200).any()
    assert len(events.unavailable) == 2


def test_a_lone_stream_is_exact_over_a_million_events():
    times = gbmep.simulate("start ~ self", STREAM, horizon=666_667, seed=1).frame["start"]
    assert len(times) == pytest.approx(1e6, abs=4 * 3000)  # its standard deviation is 3 root n
    times = times.to_numpy()
    gaps, held, rescaled = np.diff(times), 0.0, []
    for gap, fall in zip(gaps.tolist(), np.exp(-1.2 * gaps).tolist(), strict=True):
        rescaled.append(0.5 * gap + (held + 1) * (1 - fall) * 0.8 / 1.2)
        held = (held + 1) * fall
    assert kstest(rescaled, "expon").pvalue > 0.01


def test_a_long_run_has_uniform_p_values_and_the_long_run_rates():
    formula = f"{GB_MEP} + local(end)"
    events = simulate(formula, horizon=300_000)
    gof = gbmep.Model(formula, events).gof(PARAMS)
    assert gof.ks < 1.63 / np.sqrt(gof.n_events)  # the 1% point
    stability = gbmep.stability(formula, PARAMS, NODES, trips=TRIPS)
    progeny = np.linalg.inv(np.eye(4) - stability.branching_matrix())
    expected = stability.rates * 300_000
    spread = np.sqrt(progeny**2 @ expected.to_numpy())
    assert ((events.demand["starts"] - expected).abs() < 4 * spread).all()


def test_the_london_twin_is_the_size_of_london(shared):
    twin = pd.read_csv(shared / "data/london/twin.csv", index_col="node")
    trips = gbmep.TripModel.gravity(twin["attraction"], scale=2.0)
    assert round(gbmep.stability(GB_MEP, twin, twin, trips=trips).spectral_radius, 3) == 0.924
    events = gbmep.simulate(GB_MEP, twin, twin, horizon=161_280, trips=trips, seed=1)
    assert 3.9e6 < len(events) < 4.2e6
    assert events.demand["starts"].corr(twin["departures"]) > 0.99
