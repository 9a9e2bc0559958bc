"""Two simple forecasts that a model has to beat. Both learn from the training period alone."""

from dataclasses import dataclass

import numpy as np

from gbmep._forecast.history import History
from gbmep._typing import Floats, Ints, Kind

LAGS = 3
_MOST_ROWS = 200_000  # of the regression: the latest are kept


@dataclass(frozen=True)
class Panel:
    """Counts around many origins.

    Attributes:
        counts: Origins by nodes by periods after the origin.
        recent: Origins by nodes by the starts, then the ends, in the `LAGS` periods before it.
        hour: Origins by periods: the hour of the day, plus 24 at weekends.
    """

    counts: Ints
    recent: Ints
    hour: Ints

    @classmethod
    def build(cls, history: History, kind: Kind, edges: Floats, nodes: Ints) -> "Panel":
        """`edges` is origins by the edges of `LAGS` periods before each and of those after."""
        before, after = edges[:, : LAGS + 1], edges[:, LAGS:]
        sides: tuple[Kind, ...] = ("start", "end")
        recent = np.concatenate([history.counts(side, before, nodes) for side in sides], axis=2)
        wall = history.clock.wall_seconds(after[:, :-1].ravel()).round(3)
        day, hour = np.divmod((wall // 3600).astype(np.int64).reshape(len(edges), -1), 24)
        return cls(history.counts(kind, after, nodes), recent, hour + 24 * (day % 7 >= 5))


def historical_mean(train: Panel, test: Panel) -> Floats:
    """Each node's mean for that hour and kind of day."""
    counts = train.counts.transpose(0, 2, 1)
    mean = np.zeros((*test.hour.shape, counts.shape[2]))
    for hour in np.unique(test.hour):
        mean[test.hour == hour] = counts[np.isin(train.hour, _like(hour, train.hour))].mean(axis=0)
    return mean.transpose(0, 2, 1)


def poisson_regression(train: Panel, test: Panel) -> Floats:
    """For each period ahead, one statsmodels GLM for the network.

    Its terms are the hour and kind of day, the log of the node's mean, and the log of one plus
    each of the node's recent counts.
    """
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    typical = np.log(train.counts.mean(axis=(0, 2)) + 1e-6)
    mean = np.zeros(test.counts.shape)
    for ahead in range(test.counts.shape[2]):
        counts, hours = train.counts[:, :, ahead], train.hour[:, ahead]
        # An hour that never had an event is forecast to have none: its effect has no estimate.
        rows = np.arange(len(hours))[-max(_MOST_ROWS // len(typical), 7 * 24) :]
        busy = np.unique(hours[rows][counts[rows].any(axis=1)])
        rows = rows[np.isin(hours[rows], busy)]
        if not len(rows):
            continue
        design = _design(hours[rows, None] == busy, typical, train.recent[rows])
        used = _independent(design)
        outcome, columns = counts[rows].ravel(), design[:, used]
        guess = np.linalg.solve(columns.T @ columns, columns.T @ np.log(outcome + 0.5))
        model = GLM(outcome, columns, family=Poisson(), hasconst=True)
        fit = model.fit(guess, method="newton", max_start_irls=0, tol=1e-8, disp=False)
        shares = [np.isin(busy, _like(hour, hours)) for hour in test.hour[:, ahead]]
        matched = np.sum(shares, axis=1, keepdims=True)
        design = _design(shares / np.maximum(matched, 1), typical, test.recent)
        mean[:, :, ahead] = fit.predict(design[:, used]).reshape(len(shares), -1) * (matched > 0)
    return mean


def _like(hour: int, seen: Ints) -> Ints:
    """That hour if training saw it, or else that hour on the other kind of day, or else all."""
    matches = (seen[seen == hour], seen[seen % 24 == hour % 24], seen)
    return np.unique(next(match for match in matches if match.size))


def _independent(design: Floats) -> Ints:
    """The columns that are not combinations of earlier ones, as those of absent ends would be."""
    gram, kept = design.T @ design, np.zeros(0, np.int64)
    for column in range(len(gram)):
        overlap = gram[kept, column]
        explained = overlap @ np.linalg.solve(gram[np.ix_(kept, kept)], overlap)
        if explained < gram[column, column] * (1 - 1e-9):
            kept = np.append(kept, column)
    return kept


def _design(hours: Floats, typical: Floats, recent: Ints) -> Floats:
    origins, nodes, lags = recent.shape
    columns = [np.repeat(hours, nodes, axis=0), np.tile(typical, origins)]
    return np.column_stack([*columns, np.log1p(recent).reshape(-1, lags)])
