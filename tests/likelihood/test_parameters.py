import numpy as np
import pandas as pd
import pytest

import gbmep
from tests.cases import GB_MEP, random_case

CASE = random_case(GB_MEP, seed=0)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("baseline", -1, "baseline is -1.* at node n2.*0 or more"),
        ("baseline", np.inf, "baseline is inf at node n2"),
        ("self.alpha", np.nan, "self.alpha is nan at node n2"),
        ("self.alpha", 1e5, "must be less than self.beta"),
        ("end.beta", 0, "end.beta is 0.* positive"),
        ("end.theta", -0.1, "end.theta is -0.1 at node n2"),
    ],
)
def test_invalid_values_are_named(name, value, message):
    params = CASE.params.copy()
    params.loc["n2", name] = value
    with pytest.raises(gbmep.InputError, match=message):
        CASE.model().loglike(params)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (CASE.params.rename(columns={"end.beta": "end.bta"}), "needs one 'end.beta'.*'end.bta'"),
        (CASE.params.drop("n1"), "no row for node n1"),
        (pd.concat([CASE.params] * 2), "duplicate labels"),
        (CASE.params.to_numpy(), "give a frame"),
        (CASE.params.to_dict("list"), "by position"),
    ],
)
def test_tables_of_the_wrong_shape_are_refused(params, message):
    with pytest.raises(gbmep.InputError, match=message):
        CASE.model().loglike(params)


def test_a_dict_serves_every_node_and_matches_series_by_label():
    values = CASE.params.iloc[0].to_dict() | {"baseline": CASE.params["baseline"][::-1]}
    frame = pd.DataFrame(values, index=CASE.params.index)
    assert CASE.model().loglike(values).equals(CASE.model().loglike(frame))


def test_limits_give_the_nested_models():
    model, data = CASE.model(), CASE.events()
    local = CASE.params.assign(**{"self.theta": np.inf, "end.theta": 1e14})
    np.testing.assert_allclose(
        model.loglike(local), gbmep.Model("start ~ self + end", data).loglike(local)
    )
    unused = CASE.params.assign(**{"end.alpha": 0, "end.beta": np.nan, "end.theta": np.nan})
    smaller = gbmep.Model("start ~ self + spatial(eps=0.5)", data)
    np.testing.assert_allclose(model.loglike(unused), smaller.loglike(unused))
