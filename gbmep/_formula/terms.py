"""What a formula can ask for."""

from dataclasses import dataclass, field

import numpy as np

from gbmep._errors import FormulaError
from gbmep._typing import Floats, Kind

#: The paper's six models.
PAPER_MODELS = {
    "Poisson": "start ~ 1",
    "MEP": "start ~ end",
    "SEP": "start ~ self",
    "SMEP": "start ~ self + end",
    "SpMEP": "start ~ self + spatial(eps=0.5)",
    "GB-MEP": "start ~ self + spatial(eps=0.5) + end",
}


@dataclass(frozen=True)
class Token:
    """A stretch of a formula's text."""

    source: str
    begin: int
    stop: int

    @property
    def text(self) -> str:
        """The characters themselves."""
        return self.source[self.begin : self.stop]

    def error(self, message: str) -> FormulaError:
        """An error that underlines this token."""
        marks = " " * self.begin + "^" * max(1, self.stop - self.begin)
        return FormulaError(f"{message}\n    {self.source}\n    {marks}")


@dataclass(frozen=True)
class Term:
    """Excitation by one kind of event, at the node alone or over its neighbourhood."""

    name: str
    source: Kind
    spatial: bool = False
    kernel: str = "exponential"

    @property
    def parts(self) -> tuple[str, ...]:
        """Which of alpha, beta, theta and power it has."""
        return ("alpha", "beta", *["theta"] * self.spatial, *["power"] * (self.kernel == "power"))


@dataclass(frozen=True)
class Spatial:
    """Who counts as a neighbour, and how influence falls with distance."""

    eps: float
    min_nodes: int = 3
    kernel: str = "exponential"
    scale: float = 1.0

    def separation(self, distance: Floats) -> Floats:
        """The function of distance that theta multiplies: a weight is ``exp(-theta * this)``."""
        if self.kernel == "gaussian":
            return distance**2
        return np.log1p(distance / self.scale) if self.kernel == "power" else distance


@dataclass(frozen=True)
class Season:
    """A profile on the local clock. With no period it is time of day by weekday or weekend."""

    period: str | None = None
    step: int = 3600  # seconds
    by_node: bool = False


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Its terms are in one order, however they were written."""

    text: str = field(compare=False)
    response: Kind
    terms: tuple[Term, ...] = ()
    spatial: Spatial | None = None
    season: Season | None = None
    covariates: tuple[Token, ...] = ()

    @property
    def parameters(self) -> list[str]:
        """The names of a node's parameters."""
        return ["baseline", *(f"{term.name}.{part}" for term in self.terms for part in term.parts)]
