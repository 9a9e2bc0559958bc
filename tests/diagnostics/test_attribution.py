import numpy as np
import pytest
from numpy.testing import assert_allclose

import gbmep
from tests.cases import GB_MEP, TWO_SCALES, busy_city, random_case


def test_probabilities_are_shares_of_the_intensity():
    case = random_case(TWO_SCALES, seed=13)
    oracle, found = case.oracle(), case.model().attribution(case.params)
    times, events = oracle.targets("n2"), found.events.query("node == 'n2'")
    total = oracle.intensity(case.params, "n2", times)
    assert_allclose(events["time"], times)
    assert_allclose(events.iloc[:, 2:].sum(axis=1), 1)
    for term in oracle.terms:
        without = oracle.intensity(case.params.assign(**{f"{term}.alpha": 0}), "n2", times)
        assert_allclose(events[term], 1 - without / total, atol=1e-12)

    case.frame = case.frame[case.frame["destination"] == "n1"]
    only_end = case.params.assign(
        baseline=0, **{f"{t}.alpha": 0 for t in oracle.terms if t != "end"}
    )
    share = (case.oracle().intensity(only_end, "n2", times) / total).mean()
    assert share > 0
    assert found.by_neighbour.loc[("n2", "n1"), "end"] == pytest.approx(share)


def test_shares_add_up_and_at_the_estimates_match_the_expected_counts():
    res = gbmep.fit(GB_MEP, busy_city())
    found = res.attribution()
    by_cause = found.by_cause.drop("idle")
    assert_allclose(
        found.by_neighbour.groupby("node").sum().drop("idle"), by_cause[["self", "end"]]
    )
    expected = res.params["baseline"] * 6 * 1440 / res.nodes["events"]
    assert_allclose(by_cause["baseline"], expected.drop("idle"), rtol=1e-5)
    assert found.overall.sum() == pytest.approx(1)
    assert np.isnan(found.by_cause.loc["idle"]).all()
