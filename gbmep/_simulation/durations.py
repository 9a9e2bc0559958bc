"""How long trips last."""

import datetime as dt
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gbmep._data.clock import Clock
from gbmep._errors import InputError
from gbmep._typing import Floats

_CHOICES = (
    "give a frozen scipy.stats distribution such as lognorm(0.7, scale=15), a fixed length, or a "
    "sample of lengths"
)


class Durations(Protocol):
    """A law of durations, in the simulation's unit of time."""

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent durations."""

    def survival(self, age: float) -> float:
        """The probability of lasting at least `age`."""

    def draw_beyond(self, rng: np.random.Generator, age: float, size: int) -> Floats:
        """Durations of trips that have lasted `age` already, which must be possible."""


@dataclass(frozen=True)
class Sampled:
    """Durations drawn from a sorted sample."""

    sample: Floats

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self.draw_beyond(rng, 0.0, size)

    def survival(self, age: float) -> float:
        return 1 - int(np.searchsorted(self.sample, age)) / len(self.sample)

    def draw_beyond(self, rng: np.random.Generator, age: float, size: int) -> Floats:
        return self.sample[rng.integers(np.searchsorted(self.sample, age), len(self.sample), size)]


@dataclass(frozen=True)
class LogNormal:
    """The default law. It spares the import of scipy.stats."""

    median: float
    sigma: float

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return self.median * np.exp(self.sigma * rng.standard_normal(size))

    def survival(self, age: float) -> float:
        return self._frozen().survival(age)

    def draw_beyond(self, rng: np.random.Generator, age: float, size: int) -> Floats:
        return self._frozen().draw_beyond(rng, age, size)

    def _frozen(self) -> "Frozen":
        from scipy.stats import lognorm

        return Frozen(lognorm(self.sigma, scale=self.median))


@dataclass(frozen=True)
class Frozen:
    """Durations from a frozen scipy.stats distribution."""

    law: Any

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return _checked(self.law.rvs(size=size, random_state=rng), size)

    def survival(self, age: float) -> float:
        return float(self.law.sf(age))

    def draw_beyond(self, rng: np.random.Generator, age: float, size: int) -> Floats:
        return _checked(self.law.isf((1 - rng.random(size)) * self.survival(age)), size)


def as_durations(duration: Any, clock: Clock) -> Durations:
    """What a user gave as ``duration=``. None is log-normal, with median 15 minutes."""
    if duration is None:
        return LogNormal(900 / clock.seconds, 0.7)
    if hasattr(duration, "rvs"):
        if not hasattr(duration, "dist") and callable(duration):
            raise InputError(f"duration is a distribution with no parameters: {_CHOICES}.")
        if not duration.support()[0] >= 0:
            raise InputError(f"duration can be negative, or has impossible parameters: {_CHOICES}.")
        return Frozen(duration)
    if isinstance(duration, str | dt.timedelta | np.timedelta64):
        return Sampled(np.array([clock.duration(duration, "duration")]))
    sample = np.atleast_1d(np.asarray(duration))
    if sample.dtype.kind == "m":
        sample = sample / np.timedelta64(1, "s") / clock.seconds
    if sample.dtype.kind not in "iuf" or not sample.size:
        raise InputError(f"duration={duration!r}: {_CHOICES}.")
    return Sampled(np.sort(_checked(sample, sample.size)))


def _checked(values: Any, size: int) -> Floats:
    lengths = np.ascontiguousarray(values, dtype=float)
    if lengths.shape != (size,) or not ((lengths >= 0) & (lengths < np.inf)).all():
        raise InputError(
            f"duration gives lengths that are negative, missing or infinite: {_CHOICES}."
        )
    return lengths
