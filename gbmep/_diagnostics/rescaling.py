"""Rescale time by the compensator: under the true model the gaps become unit exponentials."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbmep._data.events import Events
from gbmep._likelihood.node import NodeData, NodeLikelihood
from gbmep._likelihood.sample import Sample, Specification
from gbmep._likelihood.trace import trace
from gbmep._multiplier.design import Effects
from gbmep._typing import Floats, Ints
from gbmep._workers import Workers


@dataclass(frozen=True)
class Rescaled:
    """A node's events in the window, the compensator's rise before each, and their likelihood."""

    times: Floats
    gaps: Floats
    llf: float


@dataclass(frozen=True)
class _Task:
    data: NodeData
    coefficients: Floats
    params: Floats
    previous: float  # where the first gap begins
    first: float  # where the window begins


def rescale(
    spec: Specification,
    data: Events,
    nodes: Ints,
    params: Floats,
    effects: Effects,
    workers: Workers,
    covariates: Any = None,
) -> list[Rescaled]:
    """Rescale each of `nodes`. A held-out period's first gap runs from the last event before."""
    first, last = data._span
    streams = data._streams[spec.formula.response]
    previous = np.full(len(streams) + 1, data._since)  # the last is for nodes that `data` lacks
    for position in range(len(streams)):
        if before := np.searchsorted(streams[position], first):
            previous[position] = max(streams[position][before - 1], data._since)
    sample = Sample(spec, data, (float(previous.min()), last), covariates)
    sample.warn_of_closed_events(nodes)

    def make_task(k: int) -> _Task:
        node, begin = sample.node(nodes[k]), previous[sample.position[nodes[k]]]
        node = replace(node, pieces=node.pieces.cut(np.array([begin, first])))
        return _Task(node, effects.of(nodes[k]), params[k], begin, first)

    return workers.map(_rescale_node, make_task, range(len(nodes)), "Scoring")


def _rescale_node(task: _Task, cancelled: bytearray) -> Rescaled:
    node = NodeLikelihood(task.data, task.coefficients)
    path = trace(node, node.point(task.params))
    pieces = task.data.pieces
    rises = node.level[path.piece] * path.integrals.sum(axis=0)
    previous, first = node.knots.edge_index[
        np.searchsorted(pieces.edges, [task.previous, task.first])
    ]
    events = np.flatnonzero(path.target)
    gaps = np.add.reduceat(rises, np.concatenate([[previous], events]) + 1)[:-1]
    with np.errstate(divide="ignore"):
        logs = np.log(path.rates.sum(axis=0)[events])
    logs += pieces.log_level(task.coefficients)[path.piece[events]]
    return Rescaled(task.data.targets, gaps, float(logs.sum() - rises[first + 1 :].sum()))
