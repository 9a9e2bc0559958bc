from typing import Any

from gbmep._typing import Floats, Ints

class Knots:
    size: int
    rows: int
    events: int
    exposure: float
    scale: float
    times: Floats
    edge_index: Ints
    def __init__(self, edges: Floats, level: Floats, targets: Floats, scale: float) -> None: ...

class Sources:
    size: int
    slots: int
    def __init__(self, knots: Knots, times: Floats, offsets: Any, distance: Floats) -> None: ...
