import matplotlib
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gbmep
from gbmep import plots
from tests.plots.networks import SHAPES, city, city_fit, fitted


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", SHAPES)
def test_overview_fills_six_labelled_panels_for_any_network(shape):
    figure = plots.overview(fitted(shape), figure=Figure())
    assert len({ax.get_title() for ax in figure.axes}) == 6
    assert all(ax.get_xlabel() and (ax.has_data() or ax.texts) for ax in figure.axes)


@pytest.mark.filterwarnings("error")
def test_plot_makes_its_own_figure_and_leaves_the_settings_alone(pyplot):
    before = dict(matplotlib.rcParams)
    figure = city_fit().plot(city()[1])
    assert ["held out" in ax.get_title() for ax in figure.axes] == [False] * 3 + [True] * 3
    assert plots.qq(city_fit()).figure is not figure
    assert len(pyplot.get_fignums()) == 2
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: plots.node_map(r, "self.alpah"), "Did you mean 'self.alpha'"),
        (lambda r: plots.node_map(r, pd.Series({99: 1})), "no node 99"),
        (lambda r: plots.node_map(r, pd.Series({0: "a"})), "must hold numbers"),
        (lambda r: plots.node_map(r, pd.Series({0: -1}), log=True), "negative"),
        (lambda r: plots.node_map(r, limits=(2, 1)), "low, high"),
        (lambda r: plots.node_map(r.data, "baseline"), "give a fit"),
        (lambda r: plots.estimates(r, nodes=[]), "nodes is empty"),
        (lambda r: plots.estimates(r.params), "one fitted model"),
        (lambda r: plots.intensity(r.model), "params="),
        (lambda r: plots.intensity(r, window=("2020-01-01", "2020-01-02")), "period observed"),
        (lambda r: plots.qq(r, 3), "write node="),
        (lambda r: plots.qq(r.gof(), r.data), "scored already"),
        (lambda r: plots.qq([r, r]), "same formula"),
        (lambda r: plots.qq(r, ax=[1, 2]), "one matplotlib Axes"),
        (lambda r: plots.ks_difference_map({"a": r}), "exactly two"),
        (lambda r: plots.autocorrelation(r, lags=0), "1 or more"),
        (lambda r: plots.counts(r, freq="1s"), "choose a longer"),
        (lambda r: plots.residuals(r, by="day"), "'time' or 'hour'"),
        (lambda r: plots.season(r), r"add season\(\)"),
        (lambda r: plots.effects(r), "no covariates"),
        (lambda r: plots.kernels(fitted("poisson")), "no kernels"),
        (lambda r: plots.distance_decay(fitted("poisson")), "add spatial"),
    ],
)
def test_bad_input_names_the_fix_and_leaves_no_empty_figure(pyplot, call, message):
    with pytest.raises(gbmep.InputError, match=message):
        call(city_fit())
    assert not pyplot.get_fignums()
