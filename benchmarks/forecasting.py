"""Next-hour forecasts of Oslo's departures, against two baselines.

Run as ``python -m benchmarks.forecasting``. Models are fitted to 1 to 21 June 2016, and forecast
each station from every whole hour of the rest of the month.
"""

import gbmep
from benchmarks.tools import NO_DATA, RECOMMENDED, SHARED, Row, oslo_month

KERNELS = RECOMMENDED.removesuffix(" + season()")
SEASONS = ("season()", "season(by_node=True)")
TARGETS = {"historical mean": "at least 15% lower", "Poisson regression": "lower"}


def backtests() -> dict[str, gbmep.Backtest]:
    """One for each kind of season, or none without the data."""
    if not SHARED.is_dir():
        return {}
    train, test = oslo_month().split("2016-06-22")
    fits = {season: gbmep.fit(f"{KERNELS} + {season}", train) for season in SEASONS}
    return {season: gbmep.backtest(res, test, n_paths=200, seed=1) for season, res in fits.items()}


def against_targets(results: dict[str, gbmep.Backtest]) -> list[Row]:
    """Rows of work, measured and target."""
    rows = []
    for season, backtest in results.items():
        scores, work = backtest.scores, f"Oslo, next hour, {season}"
        for baseline, target in TARGETS.items():
            gain = 1 - scores.loc["model", "crps"] / scores.loc[baseline, "crps"]
            rows.append((f"{work}: CRPS against the {baseline}", f"{gain:.1%} lower", target))
        rows.append((f"{work}: coverage", f"{scores.loc['model', 'coverage']:.1%}", "about 95%"))
    return rows or [("Oslo, next hour", NO_DATA, "")]


def measure() -> list[Row]:
    """Run the backtests, and return `against_targets`."""
    return against_targets(backtests())


if __name__ == "__main__":
    found = backtests()
    for name, result in found.items():
        print(f"{KERNELS} + {name}\n{result}\n")
    for row in against_targets(found):
        print(*row, sep=" | ")
