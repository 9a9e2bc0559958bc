"""Linear algebra for a non-negative matrix that is too large to write out."""

from dataclasses import dataclass
from functools import reduce
from operator import matmul
from typing import Any

import numpy as np
from scipy import sparse

from gbmep._errors import GbmepError
from gbmep._typing import Floats

DENSE_UP_TO = 128


@dataclass(frozen=True)
class Product:
    """The square matrix ``direct + chain[0] @ chain[1] @ ...``, kept as its sparse parts."""

    direct: Any
    chain: list[Any]

    def __len__(self) -> int:
        return int(self.direct.shape[0])

    def __matmul__(self, vector: Floats) -> Floats:
        through = reduce(lambda right, left: left @ right, self.chain[::-1], vector)
        return self.direct @ vector + (through if self.chain else 0)

    def transposed(self) -> "Product":
        """Its transpose."""
        return Product(self.direct.T, [factor.T for factor in self.chain[::-1]])

    def assembled(self) -> sparse.csr_array:
        """The matrix itself."""
        total = self.direct + reduce(matmul, self.chain) if self.chain else self.direct
        return sparse.csr_array(total, copy=True)


def perron(matrix: Product) -> tuple[float, Floats]:
    """The spectral radius and its eigenvector. No eigenvalue has a larger real part."""
    size = len(matrix)
    if not (matrix @ np.ones(size)).any():
        return 0.0, np.zeros(size)
    if size <= DENSE_UP_TO:
        values, vectors = np.linalg.eig(matrix @ np.eye(size))
    else:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        operator = LinearOperator((size, size), matrix.__matmul__, dtype=float)
        guess = np.linspace(1, 2, size)
        try:
            values, vectors = eigs(operator, 1, which="LR", v0=guess, ncv=32, tol=1e-9, maxiter=300)
        except ArpackError:
            return _by_power_iteration(matrix)
    top = values.real.argmax()
    return max(float(values[top].real), 0.0), np.abs(vectors[:, top])


def radius_bound(matrix: Product) -> float:
    """The spectral radius, or a row or column sum above it if that is already well below 1."""
    ones = np.ones(len(matrix))
    bound = min((matrix @ ones).max(), (matrix.transposed() @ ones).max())
    return float(bound) if bound < 0.95 else perron(matrix)[0]


def total_progeny(matrix: Product, immigration: Floats) -> Floats:
    """Solve ``x = immigration + matrix @ x``, given a spectral radius below 1."""
    size = len(matrix)
    if size <= DENSE_UP_TO:
        return np.maximum(np.linalg.solve(np.eye(size) - matrix @ np.eye(size), immigration), 0)
    from scipy.sparse.linalg import LinearOperator, lgmres

    operator = LinearOperator((size, size), lambda x: x - matrix @ x, dtype=float)
    solution, failed = lgmres(operator, immigration, rtol=1e-10, atol=0)
    if failed:
        raise GbmepError("The long-run rates did not converge: the radius is too close to 1.")
    return np.maximum(solution, 0)


def _by_power_iteration(matrix: Product) -> tuple[float, Floats]:
    """Slow but sure, where many eigenvalues share the circle. The shift breaks their tie."""
    vector = np.full(len(matrix), 1 / len(matrix))
    for _ in range(5000):
        image = matrix @ vector
        radius = float(image.sum())
        vector = (image + radius * vector) / (2 * radius) if radius else vector
    return radius, vector
