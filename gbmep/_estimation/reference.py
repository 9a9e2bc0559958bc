"""Notice when the limit alpha < beta binds only because of how covariates are coded."""

import numpy as np

from gbmep._errors import plural, some, warn
from gbmep._estimation.estimate import Estimates
from gbmep._likelihood.sample import Sample
from gbmep._typing import Ints

_FAR = -0.1  # in log m, between the reference and a typical event


def warn_of_a_busy_reference(sample: Sample, nodes: Ints, found: Estimates) -> None:
    """The limit holds at the reference. Where m is typically lower, so is the room to excite."""
    design = sample.spec.design
    held = nodes[np.array(["alpha = beta" in status for status in found.status])]
    if design.encoding is None or not len(held):
        return
    covariates = slice(len(design.season_names), None)
    total, events = np.zeros(len(design.names)), 0
    for node in held:
        data = sample.node(node)
        assert data.pieces.matrix is not None
        total += data.pieces.matrix[data.pieces.locate(data.targets)].sum(axis=0)
        events += len(data.targets)
    typical = (total / events * found.effects.shared)[covariates]
    if typical.sum() < _FAR:
        names = [design.encoding.names[k] for k in np.flatnonzero(typical <= typical.min() / 2)]
        warn(
            f"At {plural(len(held), 'node')} alpha has reached its limit, beta. That limit applies "
            f"at the reference value of {some(names)}, where rates are "
            f"{np.exp(-typical.sum()):.2f} times those at a typical event, so it may bias the "
            "effects. Code covariates so that 0 is usual, or wrap numeric ones in center()."
        )
