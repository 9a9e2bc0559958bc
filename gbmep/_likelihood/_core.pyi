from collections.abc import Iterable

from gbmep._likelihood._knots import Knots
from gbmep._likelihood._layout import Sources
from gbmep._typing import Floats

PATHS: tuple[str, ...]

def usable_paths() -> list[str]: ...
def power_mixture(power: float) -> tuple[Floats, Floats, Floats]: ...

class Likelihood:
    knots: Knots
    sources: tuple[tuple[Sources, Sources], ...]
    terms: int
    size: int
    passes: int
    def __init__(
        self, knots: Knots, sources: Iterable[tuple[Sources, Sources]], path: str
    ) -> None: ...
    def __call__(self, point: Floats, single: bool = ...) -> tuple[float, Floats, Floats]: ...
