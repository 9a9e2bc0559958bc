"""Roll a forecast's origin through a held-out period, and score it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbmep._data.clock import Clock
from gbmep._data.events import Events
from gbmep._errors import InputError, plural
from gbmep._forecast.baselines import LAGS, Panel, historical_mean, poisson_regression
from gbmep._forecast.habits import Habits
from gbmep._forecast.history import History, State
from gbmep._forecast.paths import Paths, period_offsets, planned_closures
from gbmep._forecast.scores import poisson_forecast, sample_crps
from gbmep._results.results import Results
from gbmep._simulation.process import generator, schedule_for
from gbmep._simulation.routes import Routes
from gbmep._simulation.schedule import Schedule
from gbmep._simulation.trips import TripModel
from gbmep._typing import Floats, Ints, Kind
from gbmep._workers import Workers

BASELINES = {"historical mean": historical_mean, "Poisson regression": poisson_regression}
_MOST_FORECASTS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from many origins beside what happened, as `gbmep.backtest` returns them.

    Attributes:
        forecasts: A row for each ``method``, ``origin``, ``node`` and ``time``, with the count
            ``observed`` and the forecast's ``mean``, ``lower``, ``upper`` and ``crps``.
        alpha: The probability that the intervals were built to leave out.
        left_out: Nodes that are not scored because they had no events in training.
    """

    forecasts: pd.DataFrame
    alpha: float
    left_out: pd.Index

    @property
    def scores(self) -> pd.DataFrame:
        """By method: ``bias``, ``mae``, ``rmse``, ``crps``, ``coverage`` and interval ``width``.

        Errors are the forecast mean less the count observed, in events per node and period.
        """
        table = self.forecasts
        error = table["mean"] - table["observed"]
        columns = {
            "bias": error,
            "mae": error.abs(),
            "rmse": error**2,
            "crps": table["crps"],
            "coverage": table["observed"].between(table["lower"], table["upper"]),
            "width": table["upper"] - table["lower"],
        }
        means = pd.DataFrame(columns).groupby(table["method"], observed=True).mean()
        return means.assign(rmse=np.sqrt(means["rmse"])).set_axis(means.index.astype(str))

    def __repr__(self) -> str:
        origins, nodes = self.forecasts[["origin", "node"]].nunique()
        title = f"{plural(origins, 'origin')}, {plural(nodes, 'node')}"
        if len(self.left_out):
            title += f" ({len(self.left_out):,} more had no training events)"
        table = self.scores.rename_axis(None).to_string(float_format="{:.3f}".format)
        return f"Backtest: {title}, {100 * (1 - self.alpha):g}% intervals\n{table}"


def backtest(
    res: Results,
    test: Events,
    *,
    horizon: Any = "1h",
    freq: Any = None,
    step: Any = None,
    kind: Kind | None = None,
    alpha: float = 0.05,
    n_paths: int = 500,
    seed: Any = None,
    trips: TripModel | None = None,
    covariates: Any = None,
    unavailable: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast from each of many origins in a held-out period, beside two baselines.

    The baselines are each node's historical mean for that hour and kind of day, and a Poisson
    regression on the hour and recent counts. Both give Poisson intervals. Like the fit, they learn
    from the training period alone. Options not listed here are those of `Results.forecast`.

    Args:
        res: The fit. It is not refitted as the origin moves.
        test: Events after the fit's, usually from `Events.split`.
        step: The time between origins, from the start of `test`. By default the horizon.
        n_jobs: Threads to use: by default all cores. Results do not depend on it.
        client: A ``dask.distributed.Client`` on which to simulate instead.
        progress: Whether to show progress. By default, on a terminal or in a notebook.
    """
    if not isinstance(res, Results):
        raise InputError(f"backtest takes a fit, not a {type(res).__name__}: use gbmep.fit(...).")
    fitted, spec, workers = res._fitted, res._spec, Workers(n_jobs, client, progress)
    past, history = History(fitted, res.data), History(fitted, test)
    clock, kind = history.clock, kind or spec.formula.response
    offsets = period_offsets(clock, horizon, freq)
    stride = offsets[-1] if step is None else clock.duration(step, "step")
    earlier, edges = _edges(past, history, offsets, stride)
    closures = planned_closures(history, unavailable, (history.first, history.last))
    seen = res._estimates.events > 0
    habits = Habits.learn(fitted, history.first) if trips is None and fitted.has_trips else None
    given = None if habits else fitted.routes(trips)
    paths = Paths.build(fitted, bool(habits or given), closures, kind, n_paths, alpha)
    paths = replace(paths, nodes=fitted.nodes[seen])

    train = Panel.build(past, kind, earlier, paths.nodes)
    held_out = Panel.build(history, kind, edges, paths.nodes)
    edges = edges[:, LAGS:]
    states = list(history.states((origin, origin) for origin in edges[:, 0]))
    seeds = generator(seed).integers(2**63, size=len(edges))

    def task(k: int) -> _Origin:
        span = edges[k, 0], edges[k, -1]
        schedule = schedule_for(spec, clock, span, fitted.effects, closures, covariates)
        routes = habits.routes(span) if habits else given
        return _Origin(states[k], routes, schedule, edges[k], held_out.counts[k], int(seeds[k]))

    scored = workers.map(partial(_score, paths), task, range(len(edges)), "Forecasting")
    methods = {"model": {name: np.stack([one[name] for one in scored]) for name in scored[0]}}
    for name, baseline in BASELINES.items():
        methods[name] = poisson_forecast(baseline(train, held_out), held_out.counts, alpha)
    table = _table(methods, held_out.counts, edges, spec.labels[paths.nodes], clock)
    return Backtest(table, alpha, spec.labels[fitted.nodes[~seen]])


@dataclass(frozen=True)
class _Origin:
    state: State
    routes: Routes | None
    schedule: Schedule
    edges: Floats
    observed: Ints
    seed: int


def _score(paths: Paths, origin: _Origin, cancelled: bytearray) -> dict[str, Floats]:
    rng = np.random.default_rng(origin.seed)
    counts = paths.counts(
        origin.state, origin.routes, origin.schedule, origin.edges, rng, cancelled
    )
    return paths.summary(counts) | {"crps": sample_crps(counts, origin.observed)}


def _edges(past: History, test: History, offsets: Floats, step: float) -> tuple[Floats, Floats]:
    """For `Panel`, the periods around origins a `step` apart: in training, and in the test."""
    clock, slack = test.clock, 1e-9 * offsets[1]
    if test.first < past.last - slack:
        raise InputError(
            f"The test begins at {test.data.window[0]}, before the fit's events end at "
            f"{past.data.window[1]}, so the fit has seen it. Fit the first part of data.split(...)."
        )
    around = np.append(-offsets[1] * np.arange(LAGS, 0, -1), offsets)
    if (test.last - past.first) / step * len(offsets) * len(past.fitted.nodes) > _MOST_FORECASTS:
        raise InputError("There are too many origins and periods to score: lengthen step or freq.")
    steps = np.arange((past.first - test.first) // step, (test.last - test.first) // step + 1)
    edges = test.first + steps[:, None] * step + around
    if clock.dated:  # so that an event on the hour meets its edge exactly
        edges = clock.elapsed(clock.times(edges.ravel())).reshape(edges.shape)
    training = (edges[:, 0] >= past.first - slack) & (edges[:, -1] <= past.last + slack)
    testing = (steps >= 0) & (edges[:, -1] <= test.last + slack)
    if not testing.any():
        raise InputError("The test period is shorter than the horizon: shorten the horizon.")
    if training.sum() < 2:
        raise InputError(
            "The training period is too short for the baselines to learn from: shorten the "
            "horizon, freq or step."
        )
    return edges[training], edges[testing]


def _table(
    methods: dict[str, dict[str, Floats]],
    observed: Ints,
    edges: Floats,
    labels: pd.Index,
    clock: Clock,
) -> pd.DataFrame:
    method, origin, node, period = np.indices((len(methods), *observed.shape)).reshape(4, -1)
    columns = {
        "method": pd.Categorical.from_codes(method, list(methods)),
        "origin": clock.times(edges[origin, 0]),
        "node": labels[node],
        "time": clock.times(edges[origin, period]),
        "observed": observed[origin, node, period],
    }
    for name in methods["model"]:
        columns[name] = np.ravel([values[name] for values in methods.values()])
    return pd.DataFrame(columns)
