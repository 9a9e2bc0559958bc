import numpy as np
import pandas as pd
import pytest

import gbmep
from gbmep import plots
from tests.plots.drawn import labelled
from tests.plots.networks import city, city_fit, fitted


@pytest.fixture(scope="module")
def table():
    return city_fit().forecast(horizon="1day", freq="3h", n_paths=50, seed=1)


@pytest.mark.parametrize(("kind", "place"), [("start", "origin"), ("end", "destination")])
def test_the_fan_is_the_tables_and_the_points_are_the_rows(ax, kind, place):
    table = city_fit().forecast(horizon="1day", freq="3h", kind=kind, alpha=0.2, n_paths=50, seed=1)
    train, test = city()
    plots.forecast(table.sample(frac=1, random_state=0), test, node="2", ax=ax)
    own, band = table[table["node"] == 2], labelled(ax, "80% interval").get_data()
    np.testing.assert_allclose([band.baseline, band.values], own[["lower", "upper"]].T)
    np.testing.assert_allclose(labelled(ax, "forecast").get_data().values, own["mean"])
    times = pd.concat([train.frame, test.frame]).query(f"{place} == 2")[kind]
    begins = pd.date_range("2024-06-08 12:00", periods=12, freq="3h", tz="Europe/Oslo")
    counts = [times.between(begin, begin + pd.Timedelta(hours=3)).sum() for begin in begins]
    assert list(labelled(ax, "observed").get_ydata()) == counts
    assert ax.get_ylabel() == f"{kind.capitalize()}s per 3 hours"
    assert ax.get_title() == "Forecast at Dock 2"


def test_periods_not_yet_observed_are_not_drawn_as_zero(ax, table):
    plots.forecast(table, city()[0], ax=ax)
    assert labelled(ax, "observed").get_xdata().max() < labelled(ax, "forecast").get_data().edges[0]


def test_one_period_needs_its_length_if_the_table_has_lost_it(ax):
    single = fitted("planar").forecast(horizon=90, n_paths=20, seed=1)
    assert plots.forecast(single, ax=ax).get_ylabel() == "Starts per 90 min"
    ax.clear()
    single.attrs = {}
    with pytest.raises(gbmep.InputError, match="give its length"):
        plots.forecast(single, ax=ax)
    plots.forecast(single, freq=90, ax=ax)
    assert np.diff(labelled(ax, "forecast").get_data().edges) == pytest.approx(90)
    assert ax.get_title() == f"Forecast at node {single['node'][single['mean'].idxmax()]}"


def test_other_tables_are_refused(ax, table):
    with pytest.raises(gbmep.InputError, match=r"res\.forecast returns"):
        plots.forecast(table.drop(columns="upper"), ax=ax)
    with pytest.raises(gbmep.InputError, match="forecast of starts"):
        plots.forecast(table, kind="end", ax=ax)
    with pytest.raises(gbmep.InputError, match="one forecast"):
        plots.forecast(pd.concat([table, table]), ax=ax)
