import numpy as np
import pandas as pd
import pytest

import gbmep
from gbmep._data.network import Network

SQUARE = pd.DataFrame([[0, 1.0], [2.0, 0]], ["a", "b"], ["a", "b"])


def test_haversine_in_km():
    nodes = pd.DataFrame({"lat": [0, 0, 90, 0], "lon": [0, 90, 0, -179.5]})
    distance = Network.build(nodes).distances(np.array([0]))[0]
    np.testing.assert_allclose(distance, 6371.0088 * np.radians([0, 90, 90, 179.5]))


@pytest.mark.parametrize("columns", [["lat", "lon"], ["x", "y"]])
@pytest.mark.parametrize("eps", [0, 0.1, 12, np.inf])
def test_the_tree_finds_what_a_full_matrix_does(columns, eps):
    points = np.random.default_rng(0).uniform(0, 1, (60, 2))
    if columns[0] == "lat":
        points[:, 1] = (points[:, 1] + 359.5) % 360 - 180  # across the date line
    network = Network.build(pd.DataFrame(points, columns=columns))
    found = network.neighbourhoods(eps, 3)
    for node, row in enumerate(network.distances(np.arange(60))):
        radius = max(eps, np.sort(row)[2])
        assert found.eps[node] == pytest.approx(radius)
        assert list(found.of(node)[0]) == list(np.flatnonzero(row <= radius))


def test_widening_takes_in_every_node_that_ties():
    grid = pd.DataFrame(
        [(x / 10, y / 10) for x in range(1, 4) for y in range(1, 4)], columns=["x", "y"]
    )
    assert list(Network.build(grid).neighbourhoods(0.01, 3).of(4)[0]) == [1, 3, 4, 5, 7]


def test_a_row_holds_the_distances_that_its_node_sees():
    near = Network.build(distance=SQUARE[["b", "a"]]).neighbourhoods(1.5, 1)
    assert (list(near.of(0)[0]), list(near.of(1)[0])) == ([0, 1], [1])


@pytest.mark.parametrize(
    ("distance", "message"),
    [
        (SQUARE[["a"]], "not square: it has 2 rows and 1 columns"),
        (SQUARE.to_numpy(), "node labels"),
        (SQUARE.rename(columns={"b": "c"}), "no column for node b"),
        (SQUARE.replace(2, -2), "from node b to a is negative"),
        (SQUARE.replace(1, np.nan), "from node a to b is missing"),
        (SQUARE + 1, "from node a to a is not 0"),
    ],
)
def test_bad_matrices(distance, message):
    with pytest.raises(gbmep.InputError, match=message):
        gbmep.Events({"origin": ["a", "b"], "start": [0, 1]}, distance=distance)


def test_only_a_spatial_term_needs_distances():
    with pytest.raises(gbmep.InputError, match="needs to know where the nodes are"):
        gbmep.fit("start ~ self + spatial(eps=1)", {"origin": ["a", "b"], "start": [0, 1]})


def test_shortest_paths():
    edges = [("a", "b", 1), ("b", "c", 2), ("a", "c", 9), ("a", "b", 4)]
    distance = gbmep.graph_distance(edges, nodes=["d"])
    assert list(distance.loc["c"]) == [3, 2, 0, np.inf]
    one_way = gbmep.graph_distance([edge[:2] for edge in edges], directed=True)
    assert (one_way.loc["a", "c"], one_way.loc["c", "a"]) == (1, np.inf)
    near = Network.build(distance=distance).neighbourhoods(1, 3)
    assert (list(near.of(0)[0]), list(near.of(3)[0])) == ([0, 1, 2], [3])


def test_common_neighbours():
    path = pd.DataFrame({"from": [1, 2, 3], "to": [2, 3, 4]})
    distance = gbmep.graph_distance(path, method="common_neighbours")
    np.testing.assert_allclose(distance.loc[1], [0, 1 / 3, 3 / 4, 1])


def test_an_edge_needs_a_positive_length():
    with pytest.raises(gbmep.InputError, match="from a to b needs a length"):
        gbmep.graph_distance([("a", "b", -1)])
