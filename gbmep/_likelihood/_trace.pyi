from gbmep._likelihood._knots import Knots, Neighbours
from gbmep._typing import Floats

def follow(
    knots: Knots,
    neighbours: Neighbours,
    kernel: Floats,
    reach: float,
    path: str,
    rate: Floats,
    integral: Floats,
) -> None: ...
