"""Small random networks, and a branching simulator that shares no code with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import gbmep
from tests.oracle import Oracle

GB_MEP = "start ~ self + spatial(eps=0.5) + end"
TWO_SCALES = GB_MEP + " + local(self) + local(end)"

#: Each formula's terms for the oracle: name -> (the kind it reads, whether it is spatial).
TERMS = {
    "start ~ 1": {},
    "start ~ end": {"end": ("end", False)},
    "start ~ self": {"self": ("start", False)},
    "start ~ self + end": {"self": ("start", False), "end": ("end", False)},
    "start ~ self + spatial(eps=0.5)": {"self": ("start", True)},
    GB_MEP: {"self": ("start", True), "end": ("end", True)},
    "start ~ self + spatial(eps=0.5) + local(end)": {
        "self": ("start", True),
        "local(end)": ("end", False),
    },
    TWO_SCALES: {
        "self": ("start", True),
        "end": ("end", True),
        "local(self)": ("start", False),
        "local(end)": ("end", False),
    },
    "end ~ self + mutual + spatial(eps=0.5)": {"self": ("end", True), "mutual": ("start", True)},
    "end ~ start": {"start": ("start", False)},
}


@dataclass
class Case:
    formula: str
    frame: pd.DataFrame
    nodes: pd.DataFrame
    params: pd.DataFrame
    window: tuple

    @property
    def distance(self):
        points = self.nodes[["x", "y"]].to_numpy()
        matrix = np.linalg.norm(points[:, None] - points[None], axis=2)
        return pd.DataFrame(matrix, self.nodes.index, self.nodes.index)

    def events(self, **options):
        options = {"window": self.window, "ties": "keep"} | options
        return gbmep.Events(self.frame, self.nodes, **options)

    def model(self):
        return gbmep.Model(self.formula, self.events())

    def oracle(self, **options):
        options = {"window": self.window, "response": self.formula.split()[0]} | options
        return Oracle(self.frame, TERMS[self.formula], distance=self.distance, eps=0.5, **options)


def random_case(formula, seed, size=4, trips=60, step=0.5, span=50.0):
    """Uniform trips rounded to `step`, so that there are ties, and any valid parameters."""
    rng = np.random.default_rng(seed)
    labels = [f"n{i}" for i in range(size)]
    nodes = pd.DataFrame(rng.uniform(0, 1, (size, 2)), labels, ["x", "y"])
    start, duration = rng.uniform(0, span, trips), rng.exponential(span / 15, trips)
    if step:
        start, duration = np.floor(start / step) * step, np.floor(duration / step) * step
    frame = pd.DataFrame(
        {
            "origin": rng.choice(labels, trips),
            "destination": rng.choice(labels, trips),
            "start": start,
            "end": start + duration,
        }
    )
    params = {"baseline": rng.uniform(0.05, 1, size)}
    for name, (_, spatial) in TERMS[formula].items():
        beta = np.exp(rng.uniform(-3, 3, size))
        params |= {f"{name}.alpha": beta * rng.uniform(0.05, 0.9, size), f"{name}.beta": beta}
        if spatial:
            params[f"{name}.theta"] = rng.uniform(0.1, 6, size)
    return Case(formula, frame, nodes, pd.DataFrame(params, labels), (0.0, span))


cases = st.builds(
    random_case,
    formula=st.sampled_from(list(TERMS)),
    seed=st.integers(0, 10**6),
    size=st.integers(1, 5),
    trips=st.integers(1, 150),
    step=st.sampled_from([0, 0.25, 2.0]),
)


def hawkes_times(baseline, kernels, span, seed):
    """One stream, generation by generation. `kernels` are (branching ratio, beta) pairs."""
    rng = np.random.default_rng(seed)
    generation = rng.uniform(0, span, rng.poisson(baseline * span))
    found = []
    while len(generation):
        found.append(generation)
        children = [np.zeros(0)]
        for ratio, beta in kernels:
            parents = np.repeat(generation, rng.poisson(ratio, len(generation)))
            children.append(parents + rng.exponential(1 / beta, len(parents)))
        generation = np.concatenate(children)
        generation = generation[generation < span]
    return np.sort(np.concatenate(found))


def busy_city(seed=0, size=5, days=6):
    """Dated trips with a daily rhythm, bursts that spill to other nodes, and an idle node."""
    rng = np.random.default_rng(seed)
    labels = [f"s{i}" for i in range(size)]
    nodes = pd.DataFrame(rng.uniform(0, 0.8, (size + 1, 2)), [*labels, "idle"], ["x", "y"])
    start = hawkes_times(0.06 * size, [(0.25, 1.0), (0.3, 0.05)], days * 1440, seed)
    start = start[rng.uniform(size=len(start)) < 0.6 - 0.35 * np.cos(2 * np.pi * start / 1440)]
    origin = rng.integers(size, size=len(start))
    for k in np.flatnonzero(np.diff(start) < 1.5):
        origin[k + 1] = origin[k] if rng.uniform() < 0.6 else origin[k + 1]
    monday = pd.Timestamp("2024-06-03", tz="Europe/Oslo")
    end = start + rng.lognormal(2.3, 0.6, len(start))
    frame = pd.DataFrame(
        {
            "origin": np.array(labels)[origin],
            "destination": rng.choice(labels, len(start)),
            "start": monday + pd.to_timedelta(np.round(start * 60), unit="s"),
            "end": monday + pd.to_timedelta(np.round(end * 60), unit="s"),
        }
    )
    return gbmep.Events(frame, nodes, window=(monday, monday + pd.Timedelta(days=days)))


def hourly_weather(data, seed=0):
    """Rain and a kind of sky for every hour that `data` touches."""
    rng = np.random.default_rng(seed)
    hours = pd.date_range(data.window[0].floor("D"), data.window[1].ceil("D"), freq="h")
    rain = rng.exponential(1, len(hours)) * (rng.uniform(size=len(hours)) < 0.3)
    return pd.DataFrame({"rain": rain, "sky": rng.choice(["clear", "grey"], len(hours))}, hours)
