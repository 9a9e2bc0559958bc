import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm

import gbmep
from gbmep import plots
from tests.plots.drawn import labelled, legend, rows
from tests.plots.networks import city, city_fit, fitted, stations, trips


def by_position(dots):
    return dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))


def test_map_colours_each_place_and_accounts_for_the_rest(ax):
    res = city_fit()
    plots.node_map(res, "end.alpha", ax=ax)
    places = res.data.nodes[:4]
    expected = {(p.lon, p.lat): res.params.loc[p.Index, "end.alpha"] for p in places.itertuples()}
    assert by_position(ax.collections[0]) == pytest.approx(expected)
    assert legend(ax) == ["no value (1)", "1 node with no position"]
    assert ax.get_title() == "end.alpha (per min)"
    assert ax.get_aspect() == pytest.approx(2, rel=1e-3)  # a degree east is half as long at 60° N


def test_map_matches_a_series_by_label(ax):
    plots.node_map(fitted("planar").data, pd.Series({"2": 5.0, "0": 7.0}), ax=ax)
    assert by_position(ax.collections[0]) == {(0.1, 0.4): 5, (0, 0): 7}


def test_map_of_events_counts_starts(ax):
    data = fitted("planar").data
    assert plots.node_map(data, ax=ax).collections[0].get_array().sum() == len(data)


def test_one_vast_value_does_not_flatten_the_colours(ax):
    values = pd.Series([*np.geomspace(1, 100, 59), 1e14])
    dots = plots.node_map(fitted("large"), values, log=True, ax=ax).collections[0]
    assert isinstance(dots.norm, LogNorm)
    assert dots.norm.vmax <= 100
    assert dots.colorbar.extend == "both"


def test_a_graph_is_laid_out_by_its_distances(ax):
    plots.node_map(fitted("graph"), pd.Series(range(4)), ax=ax)
    points = np.asarray(ax.collections[0].get_offsets())
    np.testing.assert_allclose(np.linalg.norm(points - points[0], axis=1), range(4), atol=1e-6)
    assert "No coordinates" in ax.get_xlabel()


def test_nodes_with_no_places_get_distinct_ones(ax):
    assert len(by_position(plots.node_map(fitted("no coordinates"), ax=ax).collections[0])) == 3


def test_estimates_are_sorted_named_and_have_their_intervals(ax):
    res = city_fit()
    plots.estimates(res, "self.branching_ratio", alpha=0.2, ax=ax)
    table = res.branching_ratios(0.2).xs("self", level="term")[:5].sort_values("estimate")
    np.testing.assert_allclose(labelled(ax, "estimate").get_xdata(), table["estimate"])
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])
    assert rows(ax) == [f"Dock {k}" for k in table.index]
    assert "no estimate (1)" in legend(ax)
    assert "80%" in ax.get_title()


def test_zeros_on_a_log_scale_are_marked_not_lost(ax):
    res = fitted("large")
    plots.estimates(res, "self.alpha", log=True, ax=ax)
    assert len(labelled(ax, "0 or off").get_xdata()) >= (res.params["self.alpha"] == 0).sum() > 0
    assert sum(len(line.get_xdata()) for line in ax.lines) == 60


@pytest.mark.parametrize(
    "draw", [plots.kernels, lambda r, ax: plots.estimates(r, "self.beta", ax=ax)]
)
def test_no_excitation_is_said_in_words(ax, draw):
    assert "alpha is 0" in draw(fitted("regular"), ax=ax).texts[0].get_text().replace("\n", " ")


def test_a_nodes_kernel_lies_inside_a_band_that_starts_at_alphas_interval(ax):
    res = city_fit()
    t, rate = labelled(plots.kernels(res, node=1, log=False, ax=ax), "self").get_data()
    p = res.params.loc[1]
    np.testing.assert_allclose(rate, p["self.alpha"] * np.exp(-p["self.beta"] * t))
    band = ax.collections[0].get_paths()[0].vertices
    at_zero = band[band[:, 0] == 0, 1]
    interval = res.conf_int().loc[1, "self.alpha"]
    np.testing.assert_allclose([at_zero.min(), at_zero.max()], interval, rtol=0.05)


def test_a_power_law_halves_at_its_half_life(ax):
    res = fitted("one stream")
    t, rate = plots.kernels(res, ax=ax).lines[0].get_data()
    half_life = res.half_lives()["estimate"].iloc[0]
    assert np.interp(half_life, t, rate) == pytest.approx(rate[0] / 2, rel=1e-3)


def test_a_networks_kernel_is_the_median_of_the_active_nodes(ax):
    alphas = fitted("large").params["self.alpha"]
    curve = plots.kernels(fitted("large"), log=False, ax=ax).lines[0]
    assert curve.get_ydata()[0] == pytest.approx(alphas[alphas > 0].median())
    assert curve.get_label() == f"self ({(alphas > 0).sum()} of 60 nodes)"


def test_distance_decay_marks_the_neighbours(ax):
    res = fitted("planar")
    distance, weight = labelled(plots.distance_decay(res, node=0, ax=ax), "end").get_data()
    np.testing.assert_allclose(weight, np.exp(-res.params.loc[0, "end.theta"] * distance))
    np.testing.assert_allclose(labelled(ax, "neighbours").get_xdata(), [0.3, np.hypot(0.1, 0.4)])


def test_season_draws_weekdays_and_weekends(ax):
    res = city_fit("start ~ self + end + season(step='6h')")
    plots.season(res, ax=ax)
    for name in ("weekday", "weekend"):
        drawn = labelled(ax, name).get_data()
        np.testing.assert_allclose(drawn.values, res.effects["rate_ratio"].filter(like=name))
        assert list(drawn.edges) == [0, 6, 12, 18, 24]


def test_a_day_never_observed_is_a_gap_and_covariates_are_apart(ax):
    res = city_fit("start ~ season(period='week', step='12h', by_node=True) + rain")
    plots.season(res, node=1, ax=ax)
    assert list(np.isnan(labelled(ax, "all nodes").get_data().values)) == [False] * 12 + [True] * 2
    own = np.exp(res.node_effects.loc[1].iloc[:12])
    np.testing.assert_allclose(labelled(ax, "this node").get_ydata()[:12], own)
    ax.clear()
    plots.effects(res, ax=ax)
    assert rows(ax) == ["rain"]
    assert list(ax.lines[0].get_xdata()) == [res.effects.loc["rain", "rate_ratio"]]


def test_causes_by_node_are_the_attributions_shares(ax):
    plots.demand_by_cause(city_fit(), ax=ax)
    shares = city_fit().attribution().by_cause.loc[[int(name[-1]) for name in rows(ax)]]
    for cause in shares:
        np.testing.assert_allclose([bar.get_width() for bar in labelled(ax, cause)], shares[cause])
    assert "1 node with no events" in ax.get_title()


def test_causes_at_many_nodes_are_grouped(ax):
    plots.demand_by_cause(fitted("large"), ax=ax)
    assert len(rows(ax)) == 10
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(10)


def test_causes_by_hour_add_up_to_their_overall_shares(ax):
    plots.demand_by_cause(city_fit(), by="hour", ax=ax)
    for cause, share in city_fit().attribution().overall.items():
        layer = labelled(ax, cause).get_data()
        events = 6 * (layer.values - layer.baseline).sum()  # six days of hourly rates
        assert events == pytest.approx(share * len(city()[0]), rel=1e-3)


def test_names_are_not_read_as_mathematics(ax):
    nodes = stations(2).assign(name=["$5 or $\\frac", "_hidden"])
    res = gbmep.fit("start ~ 1", gbmep.Events(trips(2), nodes))
    plots.node_map(res, ax=ax).figure.draw_without_rendering()
    ax.clear()
    assert "_mine" in legend(plots.qq({"_mine": res}, ax=ax))[0]
