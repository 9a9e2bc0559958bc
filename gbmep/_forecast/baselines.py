"""Two simple forecasts that a model has to beat. Both learn from the training period alone.

Like the model, they learn the rate while a node is available, and forecast nothing while it is not.
"""

import numpy as np

from gbmep._forecast.panel import Panel
from gbmep._typing import Bools, Floats, Ints

_MOST_ROWS = 200_000  # of the regression: beyond that it takes a fixed sample


def historical_mean(train: Panel, test: Panel) -> Floats:
    """Each node's mean for that hour and kind of day."""
    mean = np.zeros(test.available.shape)
    for hour in np.unique(test.hour):
        rate = np.full(test.available.shape[1], np.nan)
        for rows in _like(hour, train.hour):
            rate = np.where(np.isnan(rate), _rate(train, rows), rate)
        mean[test.hour == hour] = np.nan_to_num(rate)
    return mean * test.available


def poisson_regression(train: Panel, test: Panel) -> Floats:
    """One statsmodels GLM for the network.

    Its terms are the hour and kind of day, the log of the node's mean, and the log of one plus
    each of the node's recent counts.
    """
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    typical = np.log(np.nan_to_num(_rate(train, train.has_lags)) + 1e-6)
    cells = np.argwhere(train.has_lags[:, None] & (train.available > 0))
    if len(cells) > _MOST_ROWS:
        cells = np.random.default_rng(0).choice(cells, _MOST_ROWS, replace=False)
    hours = train.hour[cells[:, 0]]
    # An hour that never had an event is forecast to have none: its effect has no estimate.
    seen, busy = np.unique(hours), np.unique(hours[train.counts[tuple(cells.T)] > 0])
    if not len(busy):
        return np.zeros(test.available.shape)
    row, node = cells[np.isin(hours, busy)].T
    design = _design(train.hour[row, None] == busy, typical[node], train.recent[row, node])
    used = _independent(design)
    outcome, exposure = train.counts[row, node], train.available[row, node]
    columns = design[:, used]
    guess = np.linalg.solve(columns.T @ columns, columns.T @ np.log(outcome + 0.5))
    model = GLM(outcome, columns, family=Poisson(), exposure=exposure, hasconst=True)
    fit = model.fit(guess, method="newton", max_start_irls=0, tol=1e-8, disp=False)

    alike = [seen[next(filter(np.any, _like(hour, seen)))] for hour in test.hour]
    shares = np.array([np.isin(busy, hours) for hours in alike])
    matched = shares.sum(axis=1, keepdims=True)
    row, node = np.indices(test.available.shape).reshape(2, -1)
    design = _design((shares / np.maximum(matched, 1))[row], typical[node], test.recent[row, node])
    rate = np.exp(design[:, used] @ fit.params).reshape(test.available.shape)
    return rate * (matched > 0) * test.available


def _like(hour: int, seen: Ints) -> list[Bools]:
    """The nearest matches first: that hour, that hour on either kind of day, and any."""
    return [seen == hour, seen % 24 == hour % 24, seen >= 0]


def _rate(panel: Panel, rows: Bools) -> Floats:
    """Each node's events in a period for which it is available: NaN if it never was."""
    exposure = panel.available[rows].sum(axis=0)
    return panel.counts[rows].sum(axis=0) / np.where(exposure > 0, exposure, np.nan)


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
    return np.column_stack([hours, typical, np.log1p(recent)])
