import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gbmep
from tests.cases import busy_city, hawkes_times, hourly_weather

TIMES = hawkes_times(0.5, [(0.5, 1.2)], 6000, seed=4)


def test_standard_errors_invert_the_observed_hessian():
    res = gbmep.fit("start ~ self", TIMES)
    assert_allclose(res.cov_params(), np.linalg.inv(-res.model.hessian(res.params)), rtol=1e-8)
    assert (res.model.score(res.params) * res.bse).abs().max(axis=None) < 1e-6


def test_the_sandwich_is_made_of_block_scores():
    times = hawkes_times(0.1, [(0.4, 3.0), (0.5, 0.02)], 6000, seed=4)
    data = gbmep.Events(times, window=(0, 6000))
    res = gbmep.fit("start ~ self", data, cov_type="robust", block=500)
    windows = [gbmep.Events(times, window=(first, first + 500)) for first in range(0, 6000, 500)]
    scores = pd.concat(
        [gbmep.Model("start ~ self", w).score(res.params) for w in windows]
    ).to_numpy()
    plain = gbmep.fit("start ~ self", data)
    bread = plain.cov_params().to_numpy()
    assert_allclose(res.cov_params(), bread @ scores.T @ scores @ bread * 12 / 11, rtol=1e-5)
    assert res.params.equals(plain.params)
    assert (res.cov_type, plain.cov_type) == ("robust", "nonrobust")


def test_the_sandwich_sees_the_clustering_that_a_poisson_model_misses():
    """With branching ratio 0.5 a count's standard deviation is twice the Poisson one."""
    plain = gbmep.fit("start ~ 1", TIMES).bse
    robust = gbmep.fit("start ~ 1", TIMES, cov_type="robust", block=40).bse
    assert (robust / plain).iloc[0, 0] == pytest.approx(2, rel=0.15)


def test_an_estimate_that_rests_on_one_block_keeps_the_hessians_error():
    data = gbmep.Events(TIMES[TIMES > 5900], window=(0, 6000), unavailable=[(0, 5900)])
    plain, robust = (gbmep.fit("start ~ 1", data, cov_type=c) for c in ("nonrobust", "robust"))
    assert_allclose(robust.bse, plain.bse)


def test_errors_account_for_the_shared_effects():
    """Against the inverse of the whole joint Hessian, by finite differences."""
    data = busy_city(size=2)
    res = gbmep.fit(
        "start ~ self + rain + sky", data, covariates=hourly_weather(data), nodes=["s0", "s1"]
    )
    centre = np.r_[res.params.to_numpy().ravel(), res.effects["estimate"]]
    errors = np.r_[res.bse.to_numpy().ravel(), res.effects["se"]]

    def llf(z):
        values = centre + 0.01 * errors * z
        params = pd.DataFrame(values[:6].reshape(2, 3), res.params.index, res.params.columns)
        return res.model.loglike(params, effects=pd.Series(values[6:], res.effects.index)).sum()

    steps, hessian = np.eye(8), np.zeros((8, 8))
    for i, j in zip(*np.tril_indices(8), strict=True):
        a, b = steps[i], steps[j]
        hessian[i, j] = hessian[j, i] = (llf(a + b) - llf(a - b) - llf(b - a) + llf(-a - b)) / 4e-4
    assert_allclose(np.diag(np.linalg.inv(-hessian)), 1, rtol=1e-3)
    assert max(abs(llf(step) - llf(-step)) / 0.02 for step in steps) < 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov_type": "HC0"}, "'nonrobust' or 'robust'"),
        ({"block": "1h"}, "cov_type='robust'"),
        ({"cov_type": "robust", "block": "1000h"}, "into 0 blocks"),
        ({"search": False}, "start_params"),
        ({"n_jobs": 0}, "number of threads"),
        ({"client": "localhost"}, "dask.distributed.Client"),
        ({"nodes": pd.DataFrame()}, "node table belongs to the data"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gbmep.InputError, match=message):
        gbmep.fit("start ~ self", TIMES, **options)
