import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gbmep
from tests.cases import GB_MEP, busy_city, hawkes_times


@pytest.fixture(scope="module")
def res():
    return gbmep.fit(GB_MEP, busy_city())


def test_the_tables_have_the_promised_shape(res):
    assert res.params.shape == res.bse.shape == (6, 7)
    assert list(res.nodes) == ["events", "llf", "status", "neighbours", "eps"]
    assert res.llf == pytest.approx(res.nodes["llf"].sum())
    assert res.aic == pytest.approx(2 * 35 - 2 * res.llf)
    assert res.bic == pytest.approx(np.log(len(res.data)) * 35 - 2 * res.llf)
    assert_allclose(np.sqrt(np.diag(res.cov_params("s2"))), res.bse.loc["s2"])
    assert res.effects.empty


def test_intervals_are_symmetric_on_the_log_scale(res):
    value, error = res.params.loc["s1", "self.beta"], res.bse.loc["s1", "self.beta"]
    interval = res.conf_int(alpha=0.1).loc[("s1", "self.beta")]
    assert_allclose(
        interval[["lower", "upper"]], value * np.exp(np.array([-1, 1]) * 1.6448536 * error / value)
    )
    with pytest.raises(gbmep.InputError, match="between 0 and 1"):
        res.conf_int(95)


def delta_method(function, res, node):
    params, covariance = res.params.loc[node], res.cov_params(node).fillna(0).to_numpy()
    slopes = [
        (function(params + step) - function(params)) / max(step.sum(), 1e-300)
        for step in np.diag(params * 1e-7)
    ]
    return function(params), np.sqrt(slopes @ covariance @ slopes)


def test_branching_ratios_and_half_lives():
    points, node = pd.DataFrame({"x": [0, 0.2, 0.5], "y": 0}), 1
    truth = {"baseline": 0.1, "self.alpha": 0.3, "self.beta": 1, "self.theta": 3}
    formula = gbmep.PAPER_MODELS["SpMEP"]
    res = gbmep.fit(formula, gbmep.simulate(formula, truth, points, horizon=5000, seed=0))
    distance = np.linalg.norm(points - points.loc[node], axis=1)
    distance = distance[distance <= res.nodes.loc[node, "eps"]]
    derived = [
        (res.branching_ratios(), lambda p: p["self.alpha"] / p["self.beta"]),
        (res.half_lives(), lambda p: np.log(2) / p["self.beta"]),
        (
            res.branching_ratios(neighbours=True),
            lambda p: p["self.alpha"] / p["self.beta"] * np.exp(-p["self.theta"] * distance).sum(),
        ),
    ]
    for table, function in derived:
        assert_allclose(
            table.loc[(node, "self"), ["estimate", "se"]],
            delta_method(function, res, node),
            rtol=1e-5,
        )


def test_the_half_life_of_a_power_law():
    from scipy.optimize import brentq

    times = hawkes_times(0.2, [(0.3, 3.0), (0.2, 0.3), (0.15, 0.03)], 3000, seed=0)
    res = gbmep.fit("start ~ self(kernel='power')", times)

    def half_life(p):
        power, beta = p["self.power"], p["self.beta"]
        return brentq(lambda t: (1 + beta * t / power) ** -(1 + power) - 0.5, 0, 1e3, xtol=1e-15)

    assert res.nodes["status"].item() == "ok"
    assert_allclose(res.half_lives().iloc[0, :2], delta_method(half_life, res, 0), rtol=1e-4)


def test_editing_a_table_leaves_the_results_alone(res):
    before = str(res.summary())
    for table in (res.params, res.bse, res.cov_params("s0")):
        table.iloc[0, 0] = -1.0
    assert str(res.summary()) == before


def test_results_pickle(res):
    copy = pickle.loads(pickle.dumps(res))
    assert str(copy.summary()) == str(res.summary())
    assert copy.gof().ks == res.gof().ks


def test_the_summary_of_800_nodes_fits_a_screen():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"origin": rng.integers(800, size=8000), "start": rng.uniform(0, 1e3, 8000)}
    )
    lines = str(gbmep.fit("start ~ self", frame).summary()).splitlines()
    assert len(lines) <= 30
    assert max(map(len, lines)) <= 88


def test_a_nodes_summary_shows_its_estimates(res):
    summary = res.summary("s1")
    table = summary.tables["Estimates"]
    assert list(table) == ["estimate", "std err", "2.5%", "97.5%"]
    assert_allclose(table["estimate"].astype(float), res.params.loc["s1"], rtol=1e-3)
    assert "This node has no events" in str(res.summary("idle"))
    with pytest.raises(gbmep.InputError, match=r"no node 's11'.*s1"):
        res.summary("s11")


def test_names_stay_text_in_html_and_latex():
    nodes = pd.DataFrame({"name": ["<b>Dock</b> & 50%"]}, index=["a"])
    res = gbmep.fit("start ~ 1", gbmep.Events([0.0, 1.5, 4], nodes))
    assert "&lt;b&gt;Dock&lt;/b&gt; &amp; 50%" in res.summary()._repr_html_()
    assert r"\& 50\%" in res.summary().as_latex()
