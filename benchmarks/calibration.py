"""Are the intervals and the test what they claim to be, and what does rounding do?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import gbmep
from benchmarks.tools import GB_MEP, Row

REPLICATIONS = 200
NODES = gbmep.networks.grid(2, 3, spacing=0.3)
MINUTES = 28 * 1440
TRUTH = {
    "baseline": 0.03,
    "self.alpha": 0.16,
    "self.beta": 0.8,
    "self.theta": 4.0,
    "end.alpha": 0.025,
    "end.beta": 0.15,
    "end.theta": 4.0,
}


def covered(res: gbmep.Results) -> pd.DataFrame:
    """Node by parameter: whether the 95% interval holds the truth. No interval counts as a miss."""
    intervals = res.conf_int()
    truth = intervals.index.get_level_values("parameter").map(TRUTH)
    return ((intervals["lower"] <= truth) & (truth <= intervals["upper"])).unstack()[list(TRUTH)]


def intervals() -> Iterator[Row]:
    hessian, sandwich, exact, rounded = [], [], [], []
    for seed in range(REPLICATIONS):
        data = gbmep.simulate(GB_MEP, TRUTH, NODES, horizon=MINUTES, seed=seed)
        res = gbmep.fit(GB_MEP, data)
        hessian.append(covered(res))
        sandwich.append(
            covered(res.model.fit(cov_type="robust", start_params=res.params, search=False))
        )
        minutes = data.frame.assign(
            start=np.floor(data.frame["start"]), end=np.floor(data.frame["end"])
        )
        exact.append(res.params)
        rounded.append(
            gbmep.fit(GB_MEP, gbmep.Events(minutes, NODES, window=(0, MINUTES), seed=seed)).params
        )
    cover, robust = pd.concat(hessian).mean(), pd.concat(sandwich).mean()
    bias, rounded_bias = (
        pd.concat(fits).median() / pd.Series(TRUTH) - 1 for fits in (exact, rounded)
    )
    yield (
        "Coverage of 95% intervals",
        f"{cover.mean():.1%}; robust {robust.mean():.1%}",
        "93 to 97%",
    )
    for name in TRUTH:
        measured = (
            f"coverage {cover[name]:.1%}; robust {robust[name]:.1%}; median bias "
            f"{bias[name]:+.1%}, and {rounded_bias[name]:+.1%} with times rounded to the minute"
        )
        yield name, measured, "91 to 98%"


def size(trials: int = 400, replications: int = 19) -> Iterator[Row]:
    """Add an `end` kernel that is not there. With 19 replications p can be exactly 0.05."""
    null, full, nodes = "start ~ self", "start ~ self + end", gbmep.networks.grid(1, 3)
    truth, overall, by_node, naive = TRUTH | {"baseline": 0.08}, [], [], []
    for seed in range(trials):
        data = gbmep.simulate(null, truth, nodes, horizon=5000, seed=10_000 + seed)
        test = gbmep.lr_test(
            gbmep.fit(null, data), gbmep.fit(full, data), replications=replications, seed=seed
        )
        overall.append(test.pvalue <= 0.05)
        by_node += list(test.nodes["pvalue"] <= 0.05)
        naive += list(test.nodes["statistic"] > 5.991)  # chi-square on 2 degrees of freedom
    for name, rejected in {
        "Bootstrap test, overall": overall,
        "Bootstrap test, by node": by_node,
        "Chi-square test, by node": naive,
    }.items():
        margin = 1.96 * np.sqrt(0.05 * 0.95 / len(rejected))
        yield (
            f"{name}: rejections of a true null",
            f"{np.mean(rejected):.1%} of {len(rejected):,}",
            f"5% ± {margin:.1%}",
        )


def measure() -> Iterator[Row]:
    yield from intervals()
    yield from size()
