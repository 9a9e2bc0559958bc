"""The model by direct summation: slow, obvious, and sharing no code with the package."""

import numpy as np
import pandas as pd


def power_kernel(lag, beta, power):
    return (1 + beta * lag / power) ** -(1 + power)


def power_integral(lag, beta, power):
    return (1 - (1 + beta * lag / power) ** -power) / beta


class Oracle:
    """One model on one frame of numeric, unjittered trips.

    `terms` maps a term's name to (the kind it reads, whether it is spatial). `distance` is a
    labelled frame, and `weight(theta, distance)` the decay in it. `multiplier(node)` gives
    (edges, levels).
    """

    def __init__(
        self,
        frame,
        terms,
        window,
        distance=None,
        eps=0.0,
        min_nodes=3,
        response="start",
        weight=lambda theta, distance: np.exp(-theta * distance),
        multiplier=None,
    ):
        self.frame, self.terms, self.window, self.distance = frame, terms, window, distance
        self.eps, self.min_nodes, self.response, self.weight = eps, min_nodes, response, weight
        self.multiplier = multiplier or (lambda node: (np.array(window, float), np.ones(1)))

    def times(self, node, kind):
        place = "origin" if kind == "start" else "destination"
        return np.sort(self.frame.loc[self.frame[place] == node, kind].dropna().to_numpy(float))

    def targets(self, node):
        times = self.times(node, self.response)
        return times[(times >= self.window[0]) & (times <= self.window[1])]

    def neighbours(self, node):
        row = self.distance.loc[node]
        radius = max(self.eps, np.sort(row)[min(self.min_nodes, len(row)) - 1])
        return row[row <= radius]

    def kernels(self, params, node):
        """For each term and neighbour: source times, their jump, the kernel and its integral."""
        p = params.loc[node]
        for name, (kind, spatial) in self.terms.items():
            beta, power = p[f"{name}.beta"], p.get(f"{name}.power")
            shapes = (
                (lambda lag, b=beta: np.exp(-b * lag), lambda lag, b=beta: -np.expm1(-b * lag) / b)
                if power is None
                else (
                    lambda lag, b=beta, q=power: power_kernel(lag, b, q),
                    lambda lag, b=beta, q=power: power_integral(lag, b, q),
                )
            )
            near = self.neighbours(node) if spatial else pd.Series({node: 0.0})
            for other, distance in near.items():
                weight = self.weight(p[f"{name}.theta"], distance) if spatial else 1.0
                yield self.times(other, kind), p[f"{name}.alpha"] * weight, *shapes

    def intensity(self, params, node, times):
        times = np.asarray(times, float)
        rate = np.full(len(times), params.loc[node, "baseline"], dtype=float)
        for sources, jump, kernel, _ in self.kernels(params, node):
            lag = times[:, None] - sources
            rate += jump * (kernel(np.maximum(lag, 0)) * (lag > 0)).sum(axis=1)
        edges, levels = self.multiplier(node)
        return rate * levels[np.searchsorted(edges[1:-1], times, side="right")]

    def compensator(self, params, node, times):
        edges, levels = self.multiplier(node)
        points = np.concatenate([edges, np.asarray(times, float)])
        plain = params.loc[node, "baseline"] * points
        for sources, jump, _, integral in self.kernels(params, node):
            plain = plain + jump * integral(np.maximum(points[:, None] - sources, 0)).sum(axis=1)
        at_edges, at_times = plain[: len(edges)], plain[len(edges) :]
        return (np.clip(at_times[:, None], at_edges[:-1], at_edges[1:]) - at_edges[:-1]) @ levels

    def loglike(self, params, node):
        logs = np.log(self.intensity(params, node, self.targets(node))).sum()
        return logs - self.compensator(params, node, [self.window[1]])[0]

    def pvalues(self, params, node):
        return np.exp(-np.diff(self.compensator(params, node, self.targets(node)), prepend=0.0))
