import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import gbmep
from gbmep import plots
from tests.plots.drawn import labelled, legend
from tests.plots.networks import GB_MEP, city_fit


def test_three_trips_draw_the_intensity_worked_by_hand(ax):
    trips = pd.DataFrame(
        [(1, 2, 1.25, 2.75), (1, 3, 4, 4.5), (2, 2, 2.35, 8)],
        columns=["origin", "destination", "start", "end"],
    )
    nodes = pd.DataFrame({"x": [0, 0.5, 0.75], "y": 0.0}, index=[1, 2, 3])
    model = gbmep.Model(GB_MEP, gbmep.Events(trips, nodes, window=(0, 10), ties="keep"))
    params = {"baseline": 0.3, "self.alpha": 0.6, "self.beta": 1, "self.theta": 1}
    params |= {"end.alpha": 0.5, "end.beta": 1, "end.theta": 1.5}
    plots.intensity(model, node=2, params=params, ax=ax)

    t, rate = ax.lines[0].get_data()
    jumps = [(1.25, 0.6 * np.exp(-0.5)), (4, 0.6 * np.exp(-0.5)), (2.35, 0.6)]
    jumps += [(2.75, 0.5), (8, 0.5), (4.5, 0.5 * np.exp(-1.5 * 0.25))]
    expected = 0.3 + sum(size * np.exp(at - t) * (t > at) for at, size in jumps)
    np.testing.assert_allclose(rate, expected)
    assert all(((t > at) & (t < at + 1e-4)).any() for at, _ in jumps), "peaks are not cut off"
    marks = {line.get_label(): sorted(line.get_xdata()) for line in ax.lines[1:]}
    assert marks == {
        "starts": [2.35],
        "ends": [2.75, 8],
        "starts nearby": [1.25, 4],
        "ends nearby": [4.5],
    }
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (min)", "Starts per min")
    assert legend(ax)[:3] == ["baseline", "self", "end"]
    assert labelled(ax, "baseline").get_paths()[0].vertices[:, 1].max() == pytest.approx(0.3)


def test_default_is_a_readable_stretch_at_the_busiest_node(ax):
    res = city_fit()
    plots.intensity(res, ax=ax)
    assert ax.get_title() == f"Intensity at Dock {res.nodes['events'].idxmax()}"
    assert 40 <= len(ax.lines[1].get_xdata()) <= 50


def test_dates_are_shown_on_the_local_clock(ax):
    plots.intensity(city_fit(), node=0, window=("2024-06-04 07:30", "2024-06-04 12:30"), ax=ax)
    assert dates.num2date(ax.get_xlim()[0]).strftime("%H:%M") == "05:30"  # UTC
    ticks = ax.xaxis.get_major_formatter().format_ticks(ax.get_xticks())
    assert (ticks[0], ax.get_xlabel()) == ("08:00", "Time (Europe/Oslo)")
    assert ax.xaxis.get_major_formatter().get_offset() == "04 Jun 2024"


def test_a_node_with_no_events_has_a_rate_of_zero(ax):
    assert not plots.intensity(city_fit(), node=5, ax=ax).lines[0].get_ydata().any()
