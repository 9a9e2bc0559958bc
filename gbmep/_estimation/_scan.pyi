import numpy as np
from numpy.typing import NDArray

from gbmep._likelihood._core import Likelihood
from gbmep._typing import Floats

class Screen:
    def __init__(self, likelihood: Likelihood, term: int, theta: float, betas: Floats) -> None: ...
    def additions(
        self, base: Floats, inverse: NDArray[np.float32], term: int
    ) -> list[tuple[float, Floats]]: ...

def inverse_intensity(likelihood: Likelihood, point: Floats) -> NDArray[np.float32]: ...
