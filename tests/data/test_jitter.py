import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gbmep
from tests.cases import hawkes_times

TIMES = hawkes_times(0.5, [(0.5, 1.2)], 4000, seed=0)
MONDAY = pd.Timestamp("2024-06-03")


@pytest.mark.parametrize("step", [1, 60, 1 / 60, 7.3, 0.001])
@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_the_resolution_of_numbers(step, origin):
    times = np.floor(TIMES * 3) * step + origin
    assert gbmep.Events(times).resolution == pytest.approx(step, rel=1e-6)


def test_seconds_written_as_decimals_of_a_minute():
    times = np.round(np.floor(TIMES * 60) / 60, 6)
    assert gbmep.Events(times).resolution == pytest.approx(1 / 60, rel=1e-6)


@pytest.mark.parametrize(("step", "minutes"), [("min", 1), ("s", 1 / 60), ("15min", 15)])
def test_the_resolution_of_datetimes(step, minutes):
    times = (MONDAY + pd.to_timedelta(TIMES, unit="min")).floor(step)
    assert gbmep.Events(times).resolution == pytest.approx(minutes)


def test_continuous_times_are_left_alone():
    data = gbmep.Events(TIMES)
    assert data.resolution == 0
    np.testing.assert_allclose(data.times(), TIMES, rtol=1e-15)


def test_jitter_is_uniform_inside_the_step_and_fixed_by_the_seed():
    rounded = np.floor(TIMES)
    data = gbmep.Events(rounded)
    moved = data.times().to_numpy()
    assert np.array_equal(np.floor(moved), rounded)
    assert len(np.unique(moved)) == len(moved)
    assert stats.kstest(moved % 1, "uniform").pvalue > 0.01
    assert np.array_equal(data.frame["start"], rounded)
    assert np.array_equal(gbmep.Events(rounded[::-1]).times(), moved)
    assert not np.array_equal(gbmep.Events(rounded, seed=1).times(), moved)


def test_later_rows_do_not_change_earlier_jitter():
    rounded = np.floor(TIMES)
    early = gbmep.Events(rounded[rounded < 1000]).times()
    assert np.array_equal(gbmep.Events(rounded).times()[: len(early)], early)


def test_each_end_stays_after_its_start():
    start = np.arange(200)
    frame = pd.DataFrame({"origin": start, "start": start, "end": start + (start % 5 == 0)})
    data = gbmep.Events(frame, window=(0, 300))
    assert all(data.times(node, "end")[0] > data.times(node, "start")[0] for node in start)


def test_files_of_different_precision_each_get_their_own_step():
    times = MONDAY + pd.to_timedelta(TIMES, unit="min")
    data = gbmep.Events(times.floor("s").where(TIMES < 2000, times.floor("min")))
    moved = (data.times() - pd.DatetimeIndex(data.frame["start"])).total_seconds()
    assert moved[TIMES < 1999].max() < 1
    assert 25 < np.mean(moved[TIMES > 2001]) < 35
    assert data.resolution == pytest.approx(1)


@pytest.mark.parametrize(("step", "rounding"), [(1, None), (15, "1s"), (5, "1min")])
def test_starts_keep_their_own_step_when_durations_are_finer(step, rounding):
    rng = np.random.default_rng(0)
    start = MONDAY + pd.to_timedelta(rng.integers(3000 // step, size=3000) * step, unit="min")
    duration = pd.to_timedelta(rng.exponential(10, 3000), unit="min")
    end = start + (duration.ceil(rounding) if rounding else duration)
    data = gbmep.Events({"start": start, "end": end})
    assert data.resolution == step
    assert gbmep.fit("start ~ 1", data).gof().ks_pvalue > 0.01


def test_many_ties_on_no_grid_give_a_warning():
    with pytest.warns(gbmep.GbmepWarning, match="resolution="):
        gbmep.Events(np.repeat(TIMES, 2))


def test_a_split_between_ticks_keeps_rows_and_events_together():
    train, test = gbmep.Events(np.floor(TIMES)).split(np.floor(TIMES[1500]) + 0.01)
    assert (len(train.times()), len(test.times())) == (len(train), len(test))


def test_rounded_times_give_a_sane_decay_and_a_note():
    res = gbmep.fit("start ~ self", np.floor(TIMES))
    assert 0.8 < res.params["self.beta"].item() < 1.4
    assert any("resolution (1 min)" in note for note in res.summary().notes)
    assert not gbmep.fit("start ~ self", TIMES).summary().notes
