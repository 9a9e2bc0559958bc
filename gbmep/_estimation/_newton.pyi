from enum import IntEnum

from gbmep._likelihood._core import Likelihood
from gbmep._typing import Floats, Ints

class Outcome(IntEnum):
    CONVERGED = 0
    ABANDONED = 1
    STALLED = 2

class Climber:
    def __init__(
        self,
        likelihood: Likelihood,
        lower: Floats,
        upper: Floats,
        nearest: float,
        far: float,
        cancelled: bytearray,
    ) -> None: ...
    def __call__(
        self, points: Floats, single: bool, tolerance: float, best: float = ...
    ) -> tuple[Floats, Ints]: ...
