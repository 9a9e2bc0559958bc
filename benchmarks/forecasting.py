"""Next-hour forecasts of Oslo's departures, against two baselines.

Models are fitted to 1 to 21 June 2016, and forecast each station from every whole hour of the rest
of the month.
"""

from collections.abc import Iterator

import gbmep
from benchmarks.tools import NO_DATA, SEASONAL, SHARED, Row, oslo_month

TARGETS = {"historical mean": "15%", "Poisson regression": "above 0"}


def measure() -> Iterator[Row]:
    if not SHARED.is_dir():
        yield "Oslo, next hour", NO_DATA, ""
        return
    train, test = oslo_month().split("2016-06-22")
    for season in ("season()", "season(by_node=True)"):
        res = gbmep.fit(SEASONAL.replace("season()", season), train)
        scores = gbmep.backtest(res, test, seed=1).scores
        for method, score in scores.iterrows():
            errors = ", ".join(f"{name} {score[name]:.3f}" for name in ("mae", "rmse", "crps"))
            yield f"With {season}: {method}", f"{errors}, coverage {score['coverage']:.1%}", ""
        for baseline, target in TARGETS.items():
            gain = 1 - scores.loc["model", "crps"] / scores.loc[baseline, "crps"]
            yield f"With {season}: CRPS below the {baseline}'s", f"{gain:.1%}", target
