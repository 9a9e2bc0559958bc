import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gbmep
from tests.cases import GB_MEP, busy_city, hawkes_times

TIMES = hawkes_times(0.5, [(0.6, 0.8)], 2000, seed=5)
TRUTH = {"baseline": 0.5, "self.alpha": 0.48, "self.beta": 0.8}
DATA = busy_city()


def test_the_statistics_equal_scipy_and_statsmodels():
    from statsmodels.stats.diagnostic import acorr_ljungbox

    gof = gbmep.Model("start ~ self", TIMES).gof(TRUTH)
    p = gof.pvalues["p"]
    ks, cvm = stats.kstest(p, "uniform"), stats.cramervonmises(p, "uniform")
    assert (gof.ks, gof.cvm, gof.cvm_pvalue) == pytest.approx(
        (ks.statistic, cvm.statistic, cvm.pvalue)
    )
    assert gof.ks_pvalue == pytest.approx(ks.pvalue, abs=0.01)
    assert gof.serial_pvalue == pytest.approx(acorr_ljungbox(p, [10])["lb_pvalue"].item())
    assert gof.serial_correlation == pytest.approx(p.autocorr(), abs=1e-3)
    assert gof.nodes.loc[0, ["ks", "cvm"]].tolist() == [gof.ks, gof.cvm]


def test_the_true_model_passes_and_a_wrong_one_fails():
    right, wrong = (
        gbmep.Model("start ~ self", TIMES).gof(TRUTH),
        gbmep.fit("start ~ 1", TIMES).gof(),
    )
    assert min(right.ks_pvalue, right.cvm_pvalue, right.serial_pvalue) > 0.02
    assert max(wrong.ks_pvalue, wrong.cvm_pvalue, wrong.serial_pvalue) < 1e-6


def test_a_node_unseen_in_training_is_left_out_and_counted():
    frame = DATA.frame.copy()
    frame.loc[frame.index[-7:], "origin"] = "idle"
    train, test = gbmep.Events(frame, DATA.nodes).split("2024-06-07")
    gof = gbmep.fit(GB_MEP, train).gof(test)
    assert gof.left_out.to_dict() == {"idle": 7}
    assert (gof.n_left_out, gof.n_events) == (7, len(test) - 7)
    assert "idle" not in gof.nodes.index
    assert np.isfinite(gof.llf)


def test_new_data_is_matched_by_label_and_keeps_the_fitted_neighbourhoods():
    res = gbmep.fit(GB_MEP, DATA)
    renumbered = gbmep.Events(DATA.frame, ["a new node", *DATA.nodes.index], window=DATA.window)
    assert res.gof(renumbered).llf == pytest.approx(res.llf)
    with pytest.raises(gbmep.InputError, match="unit='min'"):
        res.gof(gbmep.Events(DATA.frame, unit="h"))
    with pytest.raises(gbmep.InputError, match="use the same labels"):
        res.gof(gbmep.Events(TIMES))


def test_compare():
    train, test = DATA.split("2024-06-07")
    fits = {name: gbmep.fit(formula, train) for name, formula in gbmep.PAPER_MODELS.items()}
    table = gbmep.compare(fits, test=test)
    assert list(table.index) == list(fits)
    assert list(table["parameters"]) == [5, 15, 15, 25, 20, 35]
    held_out = pd.DataFrame({name: res.gof(test).nodes["ks"] for name, res in fits.items()})
    assert table["median_ks"].tolist() == held_out.median().tolist()
    assert table["wins"].sum() == pytest.approx(1)
    assert table.loc["Poisson", "wins"] == 0
    assert table.loc["SEP", ["ks_train", "ks_test", "aic"]].tolist() == [
        fits["SEP"].gof().ks,
        fits["SEP"].gof(test).ks,
        fits["SEP"].aic,
    ]
    assert "ks_test" not in gbmep.compare(list(fits.values()))
    with pytest.raises(gbmep.InputError, match="different events"):
        gbmep.compare({"a": fits["SEP"], "b": gbmep.fit("start ~ 1", DATA)})


def test_unavailability_given_to_the_fit_applies_held_out():
    train, test = DATA.split("2024-06-07")
    closed = [("s0", "2024-06-08 02:00", "2024-06-08 02:30")]
    res, plain = gbmep.fit("start ~ 1", train, unavailable=closed), gbmep.fit("start ~ 1", train)
    assert res.gof(test).llf == plain.gof(test.with_unavailable(closed)).llf != plain.gof(test).llf


def test_a_season_is_scored_on_the_clock_it_was_fitted_on():
    res = gbmep.fit("start ~ season(period='day', step='3h')", DATA)
    in_utc = DATA.frame.assign(**{c: DATA.frame[c].dt.tz_convert("UTC") for c in ("start", "end")})
    in_utc = gbmep.Events(in_utc, DATA.nodes, window=DATA.window)
    assert res.gof(in_utc).llf == pytest.approx(res.llf)
    with pytest.warns(gbmep.GbmepWarning, match="fitted on the clock UTC"):
        gbmep.fit(res.formula, in_utc).gof(DATA)
    with pytest.raises(gbmep.InputError, match="give datetimes"):
        res.gof(gbmep.Events({"origin": "s0", "start": TIMES}))


@pytest.mark.filterwarnings("ignore:.*inside unavailable")
def test_fits_that_leave_out_different_events_are_not_compared():
    fewer = gbmep.fit("start ~ self", DATA, unavailable=[("2024-06-04", "2024-06-05")])
    with pytest.raises(gbmep.InputError, match="different events"):
        gbmep.compare([gbmep.fit("start ~ 1", DATA), fewer])
