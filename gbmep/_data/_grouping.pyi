import numpy as np
from numpy.typing import NDArray

from gbmep._typing import Floats, Ints

def by_node(nodes: NDArray[np.int32], times: Floats, size: int) -> tuple[Ints, Floats]: ...
def tick_draws(
    indptr: Ints, names: NDArray[np.uint64], times: Floats, step: float, seed: int
) -> Floats: ...
