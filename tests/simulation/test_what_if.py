import numpy as np
import pandas as pd
import pytest

import gbmep
from tests.simulation.cities import QUARTERS, RHYTHM, simulate

RAIN = pd.DataFrame({"rain": np.arange(50) % 2}, np.arange(50) * 60)


@pytest.fixture(scope="module")
def res():
    formula = f"start ~ self + {QUARTERS} + rain"
    events = simulate(formula, effects=RHYTHM | {"rain": -0.5}, covariates=RAIN)
    return gbmep.fit(formula, events, covariates=RAIN)


def drawn(res, **changes):
    return res.simulate(seed=1, **changes).frame


def test_effects_that_are_not_named_keep_their_estimates(res):
    whole = res.effects["estimate"].to_dict() | {"rain": -2}
    assert drawn(res, effects={"rain": -2}).equals(drawn(res, effects=whole))
    assert len(drawn(res, effects={"rain": -2})) < len(drawn(res))
    assert drawn(res, effects={}).equals(drawn(res))


def test_so_do_parameters_and_nodes(res):
    whole = res.params.assign(baseline=0.2)
    assert drawn(res, params={"baseline": 0.2}).equals(drawn(res, params=whole.assign(note=1)))
    whole = res.params
    whole.loc["b", "baseline"] = 0.2
    for part in ({"baseline": {"b": 0.2}}, whole.loc[["b"]], whole[["baseline"]].reset_index()):
        assert drawn(res, params=part).equals(drawn(res, params=whole))
    assert not drawn(res, params=whole).equals(drawn(res))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"self.alpah": 0.1}, "Did you mean 'self.alpha'"),
        ({"baseline": {"z": 0.1}}, "no node 'z'"),
        ({"baseline": -1}, "baseline is -1"),
        ([0.1], "params is a list"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(res, params, message):
    with pytest.raises(gbmep.InputError, match=message):
        res.simulate(params=params)


def rate(rain, effects):
    options = {"horizon": 3000, "effects": effects, "covariates": RAIN.assign(rain=rain)}
    return gbmep.stability("start ~ rain", {"baseline": 1}, **options).rates.iloc[0]


def test_covariates_need_not_vary_and_are_measured_from_zero():
    options = {"horizon": 3000, "effects": {"rain": -1}, "seed": 1}
    wet, dry = (
        gbmep.simulate("start ~ rain", {"baseline": 5}, covariates=RAIN.assign(rain=x), **options)
        for x in (1, 0)
    )
    assert len(wet) / len(dry) == pytest.approx(np.exp(-1), rel=0.05)
    assert rate(RAIN["rain"] + 1, {"rain": -1}) == pytest.approx(np.exp([-1, -2]).mean())


def test_a_table_of_effects_brings_its_own_reference():
    effects = pd.DataFrame({"estimate": -1.0, "reference": 20.0}, ["rain"])
    assert rate(22, effects) == pytest.approx(np.exp(-2))


def test_covariates_for_part_of_the_time_are_laid_over_the_fits(res):
    wet = RAIN.copy()
    wet.iloc[10:20] = 1
    assert drawn(res, covariates=wet.iloc[10:20]).equals(drawn(res, covariates=wet))
    with pytest.warns(gbmep.GbmepWarning, match="no row for the period"):
        drawn(res, covariates=RAIN.set_axis(RAIN.index + 10**6))


def test_changes_that_would_be_ignored_are_refused(res):
    with pytest.raises(gbmep.InputError, match="Did you mean 'baseline'"):
        drawn(res, params=res.params.assign(basline=0.5))
    with pytest.raises(gbmep.InputError, match="only estimate is read"):
        drawn(res, effects=res.effects.assign(rate_ratio=2.0))
    with pytest.raises(gbmep.InputError, match="one number for the whole network"):
        drawn(res, effects={"rain": [1, 2]})
    assert len(drawn(res, effects=res.effects.assign(estimate=-2.0))) < len(drawn(res))


def test_lengths_of_time_are_read_as_meant_or_refused():
    def window(horizon):
        return gbmep.simulate("start ~ 1", {"baseline": 0.01}, horizon=horizon, seed=1).window

    assert window("2 weeks") == (0, 20_160)
    with pytest.raises(gbmep.InputError, match="1,5h"):
        window("1,5h")


def test_estimates_in_another_unit_are_refused_wherever_they_are_given(res):
    assert drawn(res, params=res.params.assign(unit="min")).equals(drawn(res))
    for use in (res.model.loglike, lambda params: res.simulate(params=params)):
        with pytest.raises(gbmep.InputError, match="rates per h, not min"):
            use(res.params.assign(unit="h"))
