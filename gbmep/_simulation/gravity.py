"""Destinations in proportion to attraction, falling off with distance."""

from collections.abc import Iterator

import numpy as np

from gbmep._data.network import Network
from gbmep._simulation.durations import Durations
from gbmep._simulation.routes import Routes
from gbmep._typing import Floats, Ints

#: Up to this many placed nodes, every pair has its own probability.
EXACT_UP_TO = 2000
_NEAREST_DISTRICTS = 24  # whose nodes are listed one by one
_MOST_DISTRICTS = 1024
_DISTRICT_SIZE = 24
_BLOCK = 128  # origins at a time

Block = tuple[Ints, Ints, Floats]  # rows, their common choices, and weights by row and choice


def gravity_routes(
    network: Network, attraction: Floats, scale: float, durations: Durations
) -> Routes:
    """Routes with weights ``attraction[j] * exp(-distance / scale)``."""
    if not network.placed.any():
        blocks = _without_distance(attraction)
    elif network.matrix is None and network.placed.sum() > EXACT_UP_TO:
        blocks = _by_district(network, attraction, scale)
    else:
        blocks = _by_pair(network, attraction, scale)
    return _assembled(len(network), blocks, durations)


def _without_distance(attraction: Floats) -> Iterator[Block]:
    everyone, group = np.arange(len(attraction)), np.array([len(attraction)])
    yield everyone, group, np.ones((len(everyone), 1))
    yield group, everyone, attraction[None]


def _by_pair(network: Network, attraction: Floats, scale: float) -> Iterator[Block]:
    everyone = np.arange(len(network))
    for first in range(0, len(network), _BLOCK):
        rows = everyone[first : first + _BLOCK]
        yield rows, everyone, _weights(network.distances(rows), attraction, scale)


def _by_district(network: Network, attraction: Floats, scale: float) -> Iterator[Block]:
    """Near nodes one by one, and each farther district as if it lay at its centre of attraction."""
    size, points = len(network), network._points()
    placed = np.flatnonzero(network.placed)
    districts = _districts(points, placed, max(_DISTRICT_SIZE, len(placed) // _MOST_DISTRICTS))
    pull = np.array([attraction[members].sum() for members in districts])
    shares = [
        attraction[members] if total else np.ones(len(members))
        for members, total in zip(districts, pull, strict=True)
    ]
    centres = np.array(
        [np.average(points[m], axis=0, weights=w) for m, w in zip(districts, shares, strict=True)]
    )
    for k, members in enumerate(districts):
        order = np.argsort(network._between(centres[k], centres), kind="stable")
        near = np.concatenate([districts[j] for j in order[:_NEAREST_DISTRICTS]])
        far = order[_NEAREST_DISTRICTS:]
        distance = network._between(points[members, None], np.vstack([points[near], centres[far]]))
        weights = _weights(distance, np.append(attraction[near], pull[far]), scale)
        yield members, np.append(near, size + far), weights
        yield np.array([size + k]), members, shares[k][None]
    for node in np.flatnonzero(~network.placed):
        yield np.array([node]), np.array([node]), np.ones((1, 1))


def _districts(points: Floats, members: Ints, most: int) -> list[Ints]:
    """Halve the nodes along their longer side until no part has more than `most`."""
    if len(members) <= most:
        return [members]
    here = points[members]
    order = np.argsort(here[:, np.ptp(here, axis=0).argmax()], kind="stable")
    halves = np.array_split(members[order], 2)
    return [district for half in halves for district in _districts(points, half, most)]


def _weights(distance: Floats, attraction: Floats, scale: float) -> Floats:
    """Measured from the nearest attractive choice, so that a row cannot underflow to nothing."""
    reachable = np.isfinite(distance) & (attraction > 0)
    nearest = distance.min(axis=1, where=reachable, initial=np.finfo(float).max, keepdims=True)
    beyond = np.where(reachable, distance - nearest, 0)
    return attraction * np.exp(-beyond / scale) * reachable


def _assembled(size: int, blocks: Iterator[Block], durations: Durations) -> Routes:
    """Normalise the rows and put them in order. With nowhere to go, a trip returns."""
    rows = {}
    for block, choices, weights in blocks:
        choices = choices.astype(np.int32)
        for row, weight in zip(block, weights, strict=True):
            kept = weight > 0
            rows[row] = choices[kept], weight[kept] / weight.sum()
            if not kept.any():
                rows[row] = np.array([row], np.int32), np.ones(1)
    choice, probability = zip(*(rows[row] for row in range(len(rows))), strict=True)
    indptr = np.cumsum([0, *map(len, choice)], dtype=np.int64)
    return Routes(size, indptr, np.concatenate(choice), np.concatenate(probability), durations)
