"""Order, origin and unit change nothing but the scale."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gbmep
from tests.cases import GB_MEP, cases, random_case

ties = st.sampled_from(["keep", "jitter"])


def moved(case, shift=0.0, factor=1.0):
    frame = case.frame.assign(**{c: case.frame[c] * factor + shift for c in ("start", "end")})
    params = case.params.apply(lambda column: column / (1 if "theta" in column.name else factor))
    window = tuple(time * factor + shift for time in case.window)
    return replace(case, frame=frame, params=params, window=window)


@settings(max_examples=30)
@given(cases, ties)
def test_shuffling_any_table(case, ties):
    expected = gbmep.Model(case.formula, case.events(ties=ties)).loglike(case.params)
    frame, nodes, params = (
        t.sample(frac=1, random_state=1) for t in (case.frame, case.nodes, case.params)
    )
    shuffled = replace(case, frame=frame, nodes=nodes).events(ties=ties)
    found = gbmep.Model(case.formula, shuffled).loglike(params.iloc[:, ::-1])
    pd.testing.assert_series_equal(found, expected, check_exact=True)

    distance = case.distance.sample(frac=1, random_state=2).sample(frac=1, axis=1, random_state=3)
    given_distance = gbmep.Events(frame, distance=distance, window=case.window, ties=ties)
    assert_allclose(gbmep.Model(case.formula, given_distance).loglike(params), expected, rtol=1e-12)


@settings(max_examples=40)
@given(cases, ties, st.sampled_from([0.0, -300.0, 1e5]), st.sampled_from([1.0, 60.0, 1 / 64, 7.5]))
def test_moving_the_origin_and_changing_the_unit(case, ties, shift, factor):
    before, after = (
        gbmep.Model(c.formula, c.events(ties=ties)).gof(c.params)
        for c in (case, moved(case, shift, factor))
    )
    assert after.llf + after.n_events * np.log(factor) == pytest.approx(before.llf, abs=1e-5)
    assert_allclose(after.pvalues["p"], before.pvalues["p"], atol=1e-6)


@pytest.mark.parametrize(("shift", "factor"), [(1.7e9, 60.0), (0.0, 1e-6), (0.0, 1e9)])
def test_estimates_only_rescale(shift, factor):
    case = random_case(GB_MEP, seed=10, trips=600, step=0.125, span=400.0)
    before, after = (gbmep.fit(GB_MEP, c.events()) for c in (case, moved(case, shift, factor)))
    assert after.llf + after.nobs * np.log(factor) == pytest.approx(before.llf, abs=1e-5)
    assert list(after.nodes["status"]) == list(before.nodes["status"])
    for name in ("params", "bse"):
        expected = moved(replace(case, params=getattr(before, name)), factor=factor).params
        assert_allclose(getattr(after, name), expected, rtol=1e-3)
