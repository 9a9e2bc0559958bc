from typing import Any

import numpy as np

from gbmep._simulation.docks import Docks
from gbmep._simulation.kernels import Kernels
from gbmep._simulation.routes import Routes
from gbmep._simulation.schedule import Schedule
from gbmep._typing import Floats, Ints

LOST: int

class Thinning:
    now: float
    def __init__(
        self,
        kernels: Kernels,
        routes: Routes | None = None,
        docks: Docks | None = None,
        expected: int = 0,
    ) -> None: ...
    def absorb(self, sources: Ints, times: Floats) -> None: ...
    def excitation(self, time: float) -> Floats: ...
    def begin(
        self, schedule: Schedule, excitation: Any = 0.0, destination: Any = (), end: Any = ()
    ) -> None: ...
    def run(self, rng: np.random.Generator, until: float, limit: int) -> bool: ...
    def trips(self) -> tuple[Ints, Ints, Floats, Floats]: ...
    def diversions(self) -> Ints: ...
