import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gbmep
from gbmep import networks
from tests.simulation.cities import GB_MEP, PARAMS


def test_a_grid_is_numbered_row_by_row():
    assert networks.grid(2, 3, spacing=2).loc[5].tolist() == [4, 2]
    assert len(networks.grid(4)) == 16


def test_a_random_city_has_its_density_and_follows_its_seed():
    city = networks.random_city(400, density=4, centre=(60, 10), seed=1)
    assert city.equals(networks.random_city(400, density=4, centre=(60, 10), seed=1))
    km = 111.2 * np.hypot(city["lat"] - 60, (city["lon"] - 10) / 2)
    assert 400 / (np.pi * km.max() ** 2) == pytest.approx(4, rel=0.02)


def test_trips_on_a_graph_stay_within_its_components():
    nodes, distance = networks.from_edges([("a", "b"), ("b", "c"), ("x", "y")])
    events = gbmep.simulate(GB_MEP, PARAMS.loc["a"], nodes, distance=distance, horizon=2000, seed=1)
    sides = events.frame[["origin", "destination"]].isin(["x", "y"])
    assert sides["origin"].equals(sides["destination"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: networks.grid(0),
        lambda: networks.grid(2, spacing=-1),
        lambda: networks.random_city(2.5),
        lambda: networks.random_city(5, centre=(90, 0)),
    ],
)
def test_an_impossible_network_is_refused(make):
    with pytest.raises(gbmep.InputError):
        make()


def test_the_example_has_names_datetimes_and_a_daily_rhythm():
    data = gbmep.datasets.load_example()
    assert data.nodes.loc[1, "name"] == "Central Station"
    by_hour = data.frame["start"].dt.hour.value_counts()
    assert by_hour[8] > 10 * by_hour[3]


def test_the_example_script_makes_such_a_city(tmp_path):
    runpy.run_path(Path(__file__).parents[2] / "data/make_example.py")["main"](tmp_path)
    shipped = gbmep.datasets.load_example()
    assert len(pd.read_csv(tmp_path / "example_trips.csv.gz")) == pytest.approx(len(shipped), 0.15)
    stations = pd.read_csv(tmp_path / "example_stations.csv", index_col="node")
    assert list(stations["name"]) == list(shipped.nodes["name"])
