"""Fit one node at fixed shared effects: the task that threads and cluster workers run."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gbmep._estimation.search import Effort, Search
from gbmep._likelihood.node import BETA, PARTS, RATIO, NodeData, NodeLikelihood
from gbmep._likelihood.trace import Trace, trace
from gbmep._typing import Bools, Floats

OK, NO_EVENTS = "ok", "no events"


@dataclass(frozen=True)
class NodeTask:
    """Fit `data` with some `effort`, and from `start` (natural parameters) if there is one.

    `blocks` are the edges of the time blocks in which to sum scores, for a sandwich.
    """

    data: NodeData
    coefficients: Floats
    start: Floats | None = None
    effort: Effort = "lattice"
    blocks: Floats | None = None


@dataclass(frozen=True)
class Coupling:
    """A node's log-likelihood as a function of the shared effects, to second order."""

    gradient: Floats
    information: sparse.csr_array
    cross: Floats  # information between the node's free parameters (rows) and the effects


@dataclass(frozen=True)
class NodeFit:
    """A node's estimates. `information` is minus the Hessian in the `free` parameters.

    `block_scores` has a row for each free parameter, then each effect, and a column for each block.
    """

    params: Floats
    llf: float
    events: int
    status: str
    free: Bools
    information: Floats
    coupling: Coupling | None = None
    block_scores: Floats | None = None


def fit_node(task: NodeTask, cancelled: bytearray) -> NodeFit:
    """Fit a node. If its arithmetic fails, it gets a constant rate and a status that says so."""
    node = NodeLikelihood(task.data, task.coefficients)
    if not node.knots.events or not node.knots.exposure:
        point = node.constant(0.0)
        return NodeFit(
            node.parameters(point),
            0.0,
            0,
            NO_EVENTS,
            np.zeros(node.used.sum(), dtype=bool),
            np.zeros((0, 0)),
        )
    search = Search(node, cancelled)
    try:
        start = None if task.start is None else node.point(task.start)
        point, converged = search.highest(start, task.effort)
        return _describe(task, node, search, point, [] if converged else ["not converged"])
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return _describe(task, node, search, search.poisson, [f"failed ({error}): constant rate"])


def _describe(
    task: NodeTask, node: NodeLikelihood, search: Search, point: Floats, faults: list[str]
) -> NodeFit:
    llf, _, hessian = node.evaluate(point)
    if not np.isfinite(llf) or not np.isfinite(hessian).all():
        raise FloatingPointError("the likelihood is not finite")
    names = ["baseline", *(f"{term.name}.{part}" for term in node.data.terms for part in PARTS)]
    free, limits = _boundaries(search, point, names)
    if limits:
        faults.append(f"boundary: {', '.join(limits)}")
    free = free[node.used]
    information, tangent = _on_the_boundary(-hessian, node, search, point)
    if flat := _drop_flat_directions(information, free):
        faults.append(f"not identified: {', '.join(np.array(names)[node.used][flat])}")
    kernels = zip(node.data.terms, point[1:].reshape(-1, 4), strict=True)
    if slow := [t.name for t, k in kernels if k[RATIO] and k[BETA] * node.knots.events < 1]:
        faults.append(f"trend: {', '.join(slow)}")  # 1 / beta is longer than the window
    if node.knots.events < 2 * len(free) - 1:
        faults.insert(0, "few events")
    fit = NodeFit(
        node.parameters(point),
        llf,
        node.knots.events,
        "; ".join(faults) or OK,
        free,
        information[np.ix_(free, free)],
    )
    if node.data.pieces.matrix is not None:
        fit = replace(fit, coupling=_coupling(node, trace(node, point, slopes=True), tangent[free]))
    if task.blocks is not None:
        fit = replace(fit, block_scores=_block_scores(node, point, task.blocks, tangent[free]))
    return fit


def _boundaries(search: Search, point: Floats, names: list[str]) -> tuple[Bools, list[str]]:
    """Which places of a point are inside their range, and a phrase for each that is not."""
    free, limits = search.node.used.copy(), []
    for at in np.flatnonzero(free):
        part = PARTS[(at - 1) % 4] if at else "baseline"
        low, high = point[at] <= search.lower[at], point[at] >= search.upper[at]
        if part not in ("baseline", "alpha") and point[at - (at - 1) % 4] == 0:
            free[at] = False
        elif low or high:
            free[at] = False
            words = {
                "baseline": "= 0",
                "alpha": "= 0" if low else "= beta",
                "theta": "= 0" if low else "infinite" if search.node.alone else "has no neighbours",
            }
            limits.append(f"{names[at]} {words.get(part, 'at its limit')}")
    return free, limits


def _on_the_boundary(
    information: Floats, node: NodeLikelihood, search: Search, point: Floats
) -> tuple[Floats, Floats]:
    """The information, and each parameter's direction: an alpha held at beta moves with it."""
    tangent = np.eye(len(point))
    for at in range(1 + RATIO, len(point), 4):
        tangent[at + 1, at] = point[at] >= search.upper[at]
    tangent = tangent[np.ix_(node.used, node.used)]
    return tangent @ information @ tangent.T, tangent


def _drop_flat_directions(information: Floats, free: Bools) -> list[int]:
    """Fix parameters, in `free`, until the others' information is positive definite."""
    dropped = []
    while free.any():
        block = information[np.ix_(free, free)]
        size = np.sqrt(np.abs(np.diag(block))) + 1e-150
        values, vectors = np.linalg.eigh(block / size / size[:, None])
        if values[0] > 1e-9:
            break
        dropped.append(int(np.flatnonzero(free)[np.abs(vectors[:, 0]).argmax()]))
        free[dropped[-1]] = False
    return sorted(dropped)


def _by_piece(node: NodeLikelihood, values: Floats) -> Floats:
    """Sum values at the knots, along the last axis, over each piece of the multiplier."""
    return np.add.reduceat(values, node.knots.edge_index[:-1] + 1, axis=-1)


def _surplus(node: NodeLikelihood, path: Trace) -> tuple[Floats, Floats]:
    """On each piece: events less those expected, and those expected."""
    expected = node.level * _by_piece(node, path.integrals.sum(axis=0))
    return node.counts - expected, expected


def _coupling(node: NodeLikelihood, path: Trace, directions: Floats) -> Coupling:
    matrix = node.data.pieces.matrix
    assert matrix is not None
    surplus, expected = _surplus(node, path)
    slopes = directions @ (node.level * _by_piece(node, path.integral_slopes))
    weighted = matrix.copy()
    weighted.data *= np.repeat(expected, np.diff(matrix.indptr))
    transposed = matrix.T
    return Coupling(transposed @ surplus, transposed @ weighted, (transposed @ slopes.T).T)


def _block_scores(
    node: NodeLikelihood, point: Floats, blocks: Floats, directions: Floats
) -> Floats:
    pieces = node.data.pieces.cut(blocks)
    node = NodeLikelihood(replace(node.data, pieces=pieces), node.coefficients)
    path = trace(node, point, slopes=True)
    gained = _by_piece(node, path.rate_slopes * (path.target / path.rates.sum(axis=0)))
    scores = directions @ (gained - node.level * _by_piece(node, path.integral_slopes))
    if pieces.matrix is not None:
        scores = np.vstack([scores, pieces.matrix.toarray().T * _surplus(node, path)[0]])
    return np.add.reduceat(scores, np.searchsorted(pieces.edges, blocks[:-1]), axis=1)
