import _thread
import pickle
import re
import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import gbmep
from tests.simulation.cities import DISTANCE, GB_MEP, NODES, PARAMS, QUARTERS, STREAM, simulate

EXPLOSIVE = PARAMS.assign(**{"self.alpha": [0.95, 0.1, 0.3, 0.15], "self.theta": 1.0})


@pytest.fixture(scope="module")
def res():
    nodes = pd.concat([NODES, pd.DataFrame({"x": 9.0, "y": 9.0}, ["idle"])])
    frame = simulate(start=pd.Timestamp("2024-03-29", tz="Europe/Oslo"), horizon="5day").frame
    closed = [("b", "2024-03-30", "2024-03-31")]
    events = gbmep.Events(frame, nodes, unavailable=closed)
    with pytest.warns(gbmep.GbmepWarning, match="unavailable"):
        return gbmep.fit(GB_MEP, events)


def test_a_seed_fixes_the_result_and_none_gives_fresh_draws():
    first = simulate(seed=3).frame
    assert first.equals(simulate(seed=np.random.default_rng(3)).frame)
    assert not first.equals(simulate(seed=4).frame)
    assert not simulate(seed=None).frame.equals(simulate(seed=None).frame)


def test_the_order_of_tables_changes_nothing():
    trips = gbmep.TripModel.gravity(NODES["attraction"][::-1], scale=0.5)
    shuffled = gbmep.simulate(GB_MEP, PARAMS[::-1], NODES[::-1], horizon=3000, trips=trips, seed=1)
    assert shuffled.frame.equals(simulate().frame)


def test_a_distance_matrix_stands_in_for_coordinates():
    trips = gbmep.TripModel.gravity(NODES["attraction"], scale=0.5)
    events = gbmep.simulate(GB_MEP, PARAMS, distance=DISTANCE, horizon=3000, trips=trips, seed=1)
    pd.testing.assert_frame_equal(events.frame, simulate().frame)
    assert gbmep.fit(GB_MEP, events).nobs == len(events)


@pytest.mark.parametrize("start", [None, 1e5, "2024-06-03 08:00", "2024-06-03 08:00+02:00"])
def test_the_result_is_what_events_would_make_of_its_frame(start):
    events = simulate(start=start)
    again = gbmep.Events(events.frame, NODES, window=events.window, resolution=0)
    assert events.resolution == 0
    assert (events.frame["end"] > events.frame["start"]).all()
    assert events.frame["start"].is_monotonic_increasing
    pd.testing.assert_series_equal(
        gbmep.Model(GB_MEP, events).loglike(PARAMS), gbmep.Model(GB_MEP, again).loglike(PARAMS)
    )


def test_the_window_runs_from_zero_to_the_horizon():
    assert simulate(horizon="2h").window == (0, 120)
    assert simulate(horizon="2day", unit="h").window == (0, 48)


def test_a_single_stream_needs_no_nodes():
    assert list(gbmep.simulate("start ~ self", STREAM, horizon=50).frame) == ["start"]
    params = {"baseline": 1, "end.alpha": 0.1, "end.beta": 1}
    assert list(gbmep.simulate("start ~ end", params, horizon=50).frame) == ["start", "end"]


def test_a_silent_network_gives_no_events():
    assert len(simulate(params=PARAMS.assign(baseline=0.0))) == 0
    assert len(gbmep.simulate("start ~ self", STREAM | {"baseline": 0}, horizon=9)) == 0


def test_an_explosive_model_is_refused_with_its_radius_and_cause():
    radius = gbmep.stability(GB_MEP, EXPLOSIVE, NODES).spectral_radius
    with pytest.raises(gbmep.InputError, match=rf"radius is {radius:.3f}.* at node a.*max_events"):
        simulate(params=EXPLOSIVE, trips=None)


def test_reaching_max_events_warns_and_ends_the_window():
    with pytest.warns(gbmep.GbmepWarning, match="reached max_events"):
        events = simulate(params=EXPLOSIVE, max_events=500)
    assert (len(events), events.truncated) == (500, True)
    assert events.window[1] == events.frame["start"].max()
    with pytest.warns(gbmep.GbmepWarning, match="reached max_events"):
        assert len(gbmep.simulate("start ~ self", STREAM, horizon=1e6, max_events=7)) == 7


def test_max_events_that_is_not_reached_changes_nothing():
    events = simulate(max_events=10**6)
    assert not events.truncated
    assert events.frame.equals(simulate().frame)


def test_a_kernel_too_slow_to_act_within_the_horizon_does_not_count_as_explosive():
    slow = PARAMS.assign(**{"end.alpha": 0.9e-7, "end.beta": 1e-7})
    stability = gbmep.stability(GB_MEP, slow, NODES, horizon=3000)
    assert stability.period_radius < 1 < stability.spectral_radius
    assert len(simulate(params=slow)) < 3000


def test_a_kernel_on_the_boundary_is_sized_by_the_horizon_and_not_the_long_run():
    edge = {"baseline": 0.05, "self.alpha": 0.0164 * (1 - 1e-9), "self.beta": 0.0164}
    assert len(gbmep.simulate("start ~ self", edge, horizon="1day", seed=1)) < 5000
    expected = 0.05 * 1e6 * (1 + 0.0164 * 1e6 / 2)
    with pytest.raises(gbmep.InputError, match=re.escape(f"about {expected:.2g} events")):
        gbmep.simulate("start ~ self", edge, horizon=1e6)
    fast = {"baseline": 0.05, "self.alpha": 1.0, "self.beta": 1e4}
    beside = pd.DataFrame([edge, fast])
    assert len(gbmep.simulate("start ~ self", beside, horizon="1day", seed=1)) < 5000


def test_parameters_that_the_formula_lacks_are_ignored():
    wider = STREAM | {"end.alpha": 9}
    first, second = (gbmep.simulate("start ~ self", p, horizon=50, seed=1) for p in (STREAM, wider))
    assert first.frame.equals(second.frame)


def test_the_pair_from_a_graph_must_be_unpacked():
    with pytest.raises(gbmep.InputError, match="unpack it"):
        gbmep.simulate("start ~ self", STREAM, gbmep.networks.from_edges([(1, 2)]), horizon=5)


def test_a_season_that_runs_away_is_stopped_and_explained():
    with pytest.raises(gbmep.InputError, match=r"ran away.*at the multiplier's peak"):
        gbmep.simulate(
            f"start ~ self + {QUARTERS}",
            STREAM,
            horizon=1440,
            effects={"season[00:00]": -9, "season[12:00]": -9, "season[18:00]": 1},
        )


def test_a_network_held_back_only_by_its_closures_is_simulated_with_a_warning():
    closed = [(start, start + 1) for start in range(2, 30, 3)]
    with pytest.warns(gbmep.GbmepWarning, match="only its low periods"):
        simulate(
            params=EXPLOSIVE.assign(**{"self.theta": 0.0, "self.alpha": 0.5}),
            horizon=30,
            unavailable=closed,
        )


def test_ctrl_c_stops_a_simulation_that_would_not_end():
    params = {"baseline": 1.0, "self.alpha": 0.5, "self.beta": 1.0}
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        gbmep.simulate("start ~ self", params, NODES, horizon=1e12, max_events=10**8)
    timer.join()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "end ~ self + start"}, "cannot be run forward"),
        ({"formula": "end ~ self"}, "leave trips= out"),
        ({"formula": "start ~ season()"}, "needs effects="),
        ({"formula": f"start ~ {QUARTERS}", "effects": {"season[00:00]": 900}}, "log rate"),
        ({"effects": {"rain": 1}}, "no effect 'rain'"),
        ({"params": PARAMS.drop(columns="end.beta")}, "end.beta"),
        ({"params": PARAMS.assign(baseline=-1)}, "baseline is -1"),
        ({"horizon": -1}, "horizon"),
        ({"horizon": np.inf}, "horizon"),
        ({"horizon": 1e13}, "about .* events"),
        ({"horizon": 1e13, "start": "2024-01-01"}, "past the year"),
        ({"start": "soon"}, "start"),
        ({"start": np.nan}, "start"),
        ({"seed": 1.5}, "seed"),
        ({"seed": -1}, "seed"),
        ({"max_events": 0}, "max_events"),
        ({"trips": "gravity"}, "TripModel"),
        ({"capacity": 2.5}, "whole number"),
        ({"capacity": 2, "stock": 3}, "above capacity"),
        ({"capacity": [1, 2, 3, 4]}, "by label"),
        ({"capacity": {"a": 1}}, "no value for node b"),
        ({"stock": "bikes"}, "not a column"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(gbmep.InputError, match=message):
        simulate(**options)


def test_a_fit_simulates_its_own_window_nodes_and_closures(res):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        events = res.simulate(seed=1)
        assert gbmep.fit(GB_MEP, events).nobs == len(events)
    assert events.window == res.data.window
    assert events.nodes.equals(res.data.nodes)
    assert events.unavailable.equals(res.data.unavailable)
    assert events.demand.loc["idle", "starts"] == 0
    assert len(events) == pytest.approx(res.nobs, rel=0.25)
    assert events.frame.equals(res.simulate(seed=1).frame)


def test_a_fit_answers_what_if(res):
    usual = res.simulate(seed=1, start="2025-01-06", horizon="14day", unavailable=[])
    assert usual.window[0] == pd.Timestamp("2025-01-06", tz="Europe/Oslo")
    doubled = res.params.assign(baseline=2 * res.params["baseline"])
    busy = res.simulate(seed=1, horizon="14day", params=doubled, unavailable=[])
    assert len(busy) / len(usual) == pytest.approx(2, rel=0.15)


def test_saved_and_pickled_fits_simulate_alike(res, tmp_path):
    expected = res.simulate(seed=1)
    res.save(tmp_path / "fit.gbmep")
    for copy in (gbmep.load(tmp_path / "fit.gbmep"), pickle.loads(pickle.dumps(res))):
        assert copy.simulate(seed=1).frame.equals(expected.frame)
    gbmep.fit("start ~ self", expected).save(tmp_path / "simulated.gbmep")
    assert len(gbmep.load(tmp_path / "simulated.gbmep").data) == len(expected)


def test_a_fit_of_some_nodes_runs_only_if_it_reads_no_others():
    events = simulate()
    alone = gbmep.fit("start ~ self", events, nodes=["b"]).simulate(seed=1)
    assert set(alone.frame["origin"]) == {"b"}
    with pytest.raises(gbmep.InputError, match="Fit every node"):
        gbmep.fit(GB_MEP, events, nodes=["b"]).simulate()
