"""Next-hour forecasts of Oslo's departures, against two baselines.

Run as ``python benchmarks/forecasting.py``. Models are fitted to 1 to 21 June 2016, and forecast
each station from every whole hour of the rest of the month.
"""

import os
from pathlib import Path

import gbmep

OSLO = Path(os.environ.get("GBMEP_SHARED", Path(__file__).parents[2] / "shared")) / "data/oslo"
KERNELS = "start ~ self + spatial(eps=0.5) + end + local(self) + local(end)"
SEASONS = ("season()", "season(by_node=True)")
TARGETS = {"historical mean": "at least 15% lower", "Poisson regression": "lower"}


def backtests() -> dict[str, gbmep.Backtest]:
    """One for each kind of season, or none without the data."""
    if not OSLO.is_dir():
        return {}
    data = gbmep.read_trips(OSLO / "trips-2016.6.1-2016.6.30.csv.zip", OSLO / "stations_2016.csv")
    train, test = data.split("2016-06-22")
    fits = {season: gbmep.fit(f"{KERNELS} + {season}", train) for season in SEASONS}
    return {season: gbmep.backtest(res, test, n_paths=200, seed=1) for season, res in fits.items()}


def against_targets(results: dict[str, gbmep.Backtest]) -> list[tuple[str, str, str]]:
    """Rows of work, measured and target."""
    rows = []
    for season, backtest in results.items():
        scores, work = backtest.scores, f"Oslo, next hour, {season}"
        for baseline, target in TARGETS.items():
            gain = 1 - scores.loc["model", "crps"] / scores.loc[baseline, "crps"]
            rows.append((f"{work}: CRPS against the {baseline}", f"{gain:.1%} lower", target))
        rows.append((f"{work}: coverage", f"{scores.loc['model', 'coverage']:.1%}", "about 95%"))
    return rows or [("Oslo, next hour", "skipped: set GBMEP_SHARED to the data's folder", "")]


def measure() -> list[tuple[str, str, str]]:
    """Run the backtests, and return `against_targets`."""
    return against_targets(backtests())


if __name__ == "__main__":
    found = backtests()
    for name, result in found.items():
        print(f"{KERNELS} + {name}\n{result}\n")
    for row in against_targets(found):
        print(*row, sep=" | ")
