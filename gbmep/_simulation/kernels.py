"""A model's parameters laid out for simulation: who excites whom, by how much and for how long."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gbmep._formula.terms import Term
from gbmep._likelihood._core import power_mixture
from gbmep._likelihood.node import THETA_LIMIT
from gbmep._likelihood.sample import Specification
from gbmep._typing import Floats, Ints

_NEGLIGIBLE = 1e-18  # a component of a power law that the likelihood leaves out too


@dataclass(frozen=True)
class Kernels:
    """Cells, each one decaying exponential at a node, and the links that feed them.

    A *source* is a node's modelled events, or with the number of nodes added, its arrivals.

    Attributes:
        baseline: By node.
        first_cell: Node i has the cells from ``first_cell[i]`` to ``first_cell[i + 1]``.
        beta: Each cell's rate of decay.
        share: The part of a link's jump that each cell takes.
        first_link: The links of each source, in the same way as `first_cell`.
        links: For each link, the node excited and the range of its cells.
        jump: What each link adds to the rate.
        ratio: The integral of each link's kernel.
    """

    baseline: Floats
    first_cell: Ints
    beta: Floats
    share: Floats
    first_link: Ints
    links: Ints
    jump: Floats
    ratio: Floats

    @classmethod
    def build(cls, spec: Specification, params: Floats) -> "Kernels":
        """From checked parameters, with a row for every node."""
        formula, size = spec.formula, len(params)
        named = dict(zip(formula.parameters, params.T, strict=True))
        baseline = np.ascontiguousarray(named["baseline"])
        if not formula.terms:
            none, nothing = np.zeros(2 * size + 1, np.int64), np.zeros(0)
            no_links = np.zeros((0, 3), np.int64)
            return cls(baseline, none[: size + 1], nothing, nothing, none, no_links, *[nothing] * 2)
        mixtures = [_mixture(term, named) for term in formula.terms]
        beta, share = (np.hstack(part) for part in zip(*mixtures, strict=True))
        counts = np.column_stack([np.count_nonzero(shares, axis=1) for _, shares in mixtures])
        stops = counts.cumsum().reshape(counts.shape)
        parts = []
        for t, term in enumerate(formula.terms):
            node, source, jump = _links(spec, term, named)
            cells = np.column_stack([node, (stops - counts)[node, t], stops[node, t]])
            parts.append((source, cells, jump, jump / named[f"{term.name}.beta"][node]))
        source, links, jump, ratio = (np.concatenate(part) for part in zip(*parts, strict=True))
        order = np.argsort(source, kind="stable")
        return cls(
            baseline,
            np.append(0, stops[:, -1]).astype(np.int64),
            beta[share > 0],
            share[share > 0],
            np.searchsorted(source[order], np.arange(2 * size + 1)).astype(np.int64),
            np.ascontiguousarray(links[order], dtype=np.int64),
            jump[order],
            ratio[order],
        )

    def branching(self, within: float = np.inf) -> sparse.csr_array:
        """Nodes by sources: the events that one event of a source sets off directly so soon."""
        size, ratio = len(self.baseline), self.ratio
        if within < np.inf and len(ratio):
            integrals = np.append(self.share * -np.expm1(-self.beta * within) / self.beta, 0)
            first = np.unique(self.links[:, 1:])
            by_term = np.add.reduceat(integrals, first)
            ratio = self.jump * by_term[np.searchsorted(first, self.links[:, 1])]
        columns = ratio, self.links[:, 0], self.first_link
        return sparse.csc_array(columns, shape=(size, 2 * size), copy=True).tocsr()


def _mixture(term: Term, named: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Nodes by components: the rates and shares of a term's exponentials. Unused shares are 0."""
    beta = named[f"{term.name}.beta"][:, None]
    active = named[f"{term.name}.alpha"][:, None] > 0
    if term.kernel != "power":
        return beta, active.astype(float)
    powers, which = np.unique(named[f"{term.name}.power"], return_inverse=True)
    multiple, share = np.stack([power_mixture(power)[:2] for power in powers], axis=1)[:, which]
    matters = share * np.maximum(multiple, 1) >= _NEGLIGIBLE
    return beta * multiple, share * multiple * (active & matters)


def _links(spec: Specification, term: Term, named: dict[str, Floats]) -> tuple[Ints, Ints, Floats]:
    """A term's links: the node excited, the source, and the jump."""
    size, near, spatial = len(spec.labels), spec.neighbourhoods, spec.formula.spatial
    node = source = np.arange(size)
    jump = named[f"{term.name}.alpha"]
    if term.spatial and spatial:
        node, source = np.repeat(node, np.diff(near.indptr)), near.indices
        separation = spatial.separation(near.distance)
        fall = np.where(separation > 0, named[f"{term.name}.theta"][node], 0) * separation
        jump = jump[node] * np.exp(-fall) * (fall < THETA_LIMIT * (1 - 1e-12))
    if term.source != spec.formula.response:
        source = source + size
    return node[jump > 0], source[jump > 0], jump[jump > 0]
