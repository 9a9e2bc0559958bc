import numpy as np
import pandas as pd
import pytest

import gbmep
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


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def test_the_branching_matrix_passes_through_destinations():
    def direct(term):
        alpha, beta, theta = (
            PARAMS[[f"{term}.{p}"]].to_numpy() for p in ("alpha", "beta", "theta")
        )
        return (alpha / beta * np.exp(-theta * DISTANCE) * (DISTANCE <= 0.5)).to_numpy()

    weights = (np.exp(-DISTANCE / 0.5) * NODES["attraction"]).to_numpy()
    expected = direct("self") + direct("end") @ (weights / weights.sum(axis=1, keepdims=True)).T
    found = gbmep.stability(GB_MEP, PARAMS, NODES, trips=TRIPS)
    np.testing.assert_allclose(found.branching_matrix(), expected)
    np.testing.assert_allclose(found.branching_matrix(sparse=True).toarray(), expected)
    np.testing.assert_allclose(found.nodes["offspring"], expected.sum(axis=0))
    np.testing.assert_allclose(
        found.rates, np.linalg.solve(np.eye(4) - expected, PARAMS["baseline"])
    )
    assert found.spectral_radius == found.peak_radius == pytest.approx(radius(expected))


def test_influence_is_the_elasticity_of_the_radius():
    before = gbmep.stability(GB_MEP, PARAMS, NODES)
    raised = PARAMS.copy()
    raised.loc["c", ["self.alpha", "end.alpha"]] *= 1 + 1e-6
    change = gbmep.stability(GB_MEP, raised, NODES).spectral_radius / before.spectral_radius - 1
    assert change / 1e-6 == pytest.approx(before.nodes.loc["c", "influence"], rel=1e-4)


def test_one_stream_has_the_textbook_rate():
    found = gbmep.stability("start ~ self", STREAM)
    assert (found.spectral_radius, found.rates[0]) == pytest.approx((2 / 3, 1.5))
    assert "0.667; stable" in repr(found)


@pytest.mark.parametrize("formula", gbmep.PAPER_MODELS.values())
def test_the_sparse_solvers_agree_with_dense_ones(formula):
    nodes = gbmep.networks.grid(12)
    params = PARAMS.loc["a"] * pd.Series({"self.alpha": 0.5}).reindex(PARAMS.columns).fillna(1)
    found = gbmep.stability(formula, params, nodes)
    matrix = found.branching_matrix().to_numpy()
    assert found.spectral_radius == pytest.approx(radius(matrix), abs=1e-8)
    np.testing.assert_allclose(found.rates, np.linalg.solve(np.eye(144) - matrix, [0.05] * 144))


def test_a_long_directed_ring_has_its_radius():
    ring = [(k, (k + 1) % 150) for k in range(150)]
    nodes, distance = gbmep.networks.from_edges(ring, directed=True)
    params = STREAM | {"self.alpha": 0.3, "self.theta": 0}
    formula = "start ~ self + spatial(eps=1, min_nodes=1)"
    found = gbmep.stability(formula, params, nodes, distance=distance)
    assert found.spectral_radius == pytest.approx(0.5, abs=1e-6)


def test_an_explosive_network_has_no_rates():
    found = gbmep.stability(GB_MEP, PARAMS.assign(**{"self.alpha": 0.55}), NODES)
    assert not found.stable
    assert found.rates.isna().all()
    assert "not stable" in repr(found)


def test_a_season_scales_the_matrix_and_amplifies_the_rates():
    formula, levels = f"{GB_MEP} + {QUARTERS}", np.exp(list(RHYTHM.values()))
    plain = gbmep.stability(GB_MEP, PARAMS, NODES, trips=TRIPS).spectral_radius
    found = gbmep.stability(formula, PARAMS, NODES, trips=TRIPS, effects=RHYTHM)
    assert found.spectral_radius == pytest.approx(plain * levels.mean())
    assert found.peak_radius == pytest.approx(plain * levels.max())
    counts = simulate(formula, effects=RHYTHM, horizon=144_000).demand["starts"]
    np.testing.assert_allclose(counts / 144_000, found.rates, rtol=0.08)


def test_closures_need_a_period_to_average_over():
    with pytest.raises(gbmep.InputError, match="horizon="):
        gbmep.stability("start ~ self", STREAM, unavailable=[(0, 5)])
    half = gbmep.stability("start ~ self", STREAM, unavailable=[(0, 5)], horizon=10)
    assert half.spectral_radius == pytest.approx(1 / 3)
