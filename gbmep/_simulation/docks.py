"""Bikes and docks: how many each node has, and where a rider goes who finds no room."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbmep._data.network import Network
from gbmep._errors import InputError, some
from gbmep._simulation.by_node import by_node
from gbmep._typing import Floats

_NEARBY = 32


@dataclass(frozen=True)
class Docks:
    """Docks and bikes at the start, by node. Both are infinite where they are not counted.

    Attributes:
        nearby: For each node, itself and then its nearest few in order.
    """

    network: Network
    capacity: Floats
    stock: Floats
    nearby: NDArray[np.int32]

    @classmethod
    def build(cls, network: Network, capacity: Any = None, stock: Any = None) -> "Docks":
        """Check a user's numbers. By default docks are unlimited, or half full if they are not."""
        docks = by_node(np.inf if capacity is None else capacity, network.table, "capacity")
        bikes = np.ceil(docks / 2) if stock is None else by_node(stock, network.table, "stock")
        faults = {
            "capacity is not a whole number": docks != np.floor(docks),
            "stock is not a whole number": bikes != np.floor(bikes),
            "stock is above capacity": bikes > docks,
        }
        for fault, where in faults.items():
            if where.any():
                raise InputError(
                    f"{fault} at node {some(network.labels[where], 3)}: capacity counts a node's "
                    "docks, and stock the bikes in them at the start."
                )
        return cls(network, docks, bikes, _nearby(network))

    def refuge(self, wanted: int, stock: Floats, shut: Floats) -> int:
        """The nearest node with a free dock: an open one if there is any.

        There is always one, since every bike came out of a dock.
        """
        distance = self.network.distances(np.array([wanted]))[0]
        elsewhere = np.arange(len(distance)) != wanted
        return int(np.lexsort([elsewhere, distance, shut, stock + 1 > self.capacity])[0])


def _nearby(network: Network) -> NDArray[np.int32]:
    size = len(network)
    nearby = np.repeat(np.arange(size, dtype=np.int32)[:, None], _NEARBY, axis=1)
    if network.placed.any():
        near = network.neighbourhoods(0.0, _NEARBY)
        for node in range(size):
            others, distance = near.of(node)
            order = np.lexsort([others != node, distance])[:_NEARBY]
            nearby[node, : len(order)] = others[order]
    else:  # all are equally far, and `refuge` takes them in label order too
        nearby[:, 1 : size + 1] = np.arange(min(size, _NEARBY - 1))
    return nearby
