import numpy as np
import pandas as pd
import pytest

import gbmep
from tests.simulation.cities import PARAMS, simulate


def bikes(events, node, stock):
    frame = events.frame
    ends = frame["end"][(frame["destination"] == node) & (frame["end"] < events.window[1])]
    moves = [pd.Series(1, ends), pd.Series(-1, frame["start"][frame["origin"] == node])]
    return stock + pd.concat(moves).sort_index().cumsum()


@pytest.mark.parametrize("start", [None, "2024-06-03"])
def test_stock_stays_within_the_docks_and_stock_outs_are_reported(start):
    events = simulate(capacity=4, stock=3, start=start)
    assert events.demand["diverted"].sum() > 0
    assert events.demand["lost"].sum() == len(events.lost) > 0
    assert "lost for want of a bike" in repr(events.report)
    for node in "abcd":
        held = bikes(events, node, 3)
        assert held.between(0, 4).all()
        periods = events.stockouts.query("node == @node")
        empty, full = (periods[periods["event"] == event] for event in ("start", "end"))
        assert list(empty["start"]) == list(held.index[held == 0])
        assert list(full["start"]) == list(held.index[held == 4])
        lost = events.lost.query("node == @node")["time"]
        assert (
            pd.IntervalIndex.from_arrays(empty["start"], empty["end"]).get_indexer(lost) >= 0
        ).all()


def test_lost_riders_come_at_the_rate_of_demand():
    events = gbmep.simulate("start ~ 1", {"baseline": 2}, horizon=5000, stock=3, seed=1)
    assert len(events) < 2000
    assert len(events) + len(events.lost) == pytest.approx(10_000, abs=400)


@pytest.mark.parametrize("room_at", [3, 45])
def test_a_full_station_diverts_to_the_nearest_with_room(room_at):
    line = gbmep.networks.grid(1, 50)
    line["docks"] = np.where(line.index >= room_at, 100, 0)
    line["bikes"] = np.where(line.index == 49, 20, 0)
    trips = gbmep.TripModel.gravity(pd.Series(line.index == 0, dtype=float), duration=1)
    params = {"baseline": line["bikes"]}
    events = gbmep.simulate(
        "start ~ 1", params, line, horizon=9, trips=trips, capacity="docks", stock="bikes", seed=1
    )
    assert list(events.frame["destination"]) == [room_at] * 20
    assert events.demand.loc[0, "diverted"] == 20


def test_a_finite_fleet_tames_an_explosive_model():
    explosive = PARAMS.assign(**{"self.alpha": 0.55, "self.theta": 0.0})
    assert not simulate(params=explosive, capacity=10).truncated


def test_without_docks_nothing_is_lost():
    events = simulate()
    assert events.lost.empty
    assert events.stockouts.empty
