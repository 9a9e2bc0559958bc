"""Small networks and parameters that the simulation and forecast tests share."""

import numpy as np
import pandas as pd

import gbmep

GB_MEP = "start ~ self + spatial(eps=0.5) + end"
NODES = pd.DataFrame(
    {"x": [0.0, 0.2, 0.45, 0.1], "y": [0.0, 0.1, 0.0, 0.4], "attraction": [1.0, 2.0, 0.5, 1.0]},
    index=pd.Index(list("abcd"), name="node"),
)
DISTANCE = pd.DataFrame(
    np.hypot(*(NODES[axis].to_numpy()[:, None] - NODES[axis].to_numpy() for axis in "xy")),
    index=NODES.index,
    columns=NODES.index,
)
PARAMS = pd.DataFrame(
    {
        "baseline": [0.05, 0.08, 0.03, 0.06],
        "self.alpha": [0.2, 0.1, 0.3, 0.15],
        "self.beta": [1.0, 0.6, 1.2, 0.8],
        "self.theta": [4.0, 3.0, 5.0, 2.0],
        "self.power": [1.0, 1.5, 0.8, 1.0],
        "end.alpha": [0.05, 0.04, 0.08, 0.03],
        "end.beta": [0.3, 0.25, 0.4, 0.2],
        "end.theta": [3.0, 6.0, 2.0, 4.0],
        "local(end).alpha": 0.6,
        "local(end).beta": 5.0,
    },
    index=NODES.index,
)
STREAM = {"baseline": 0.5, "self.alpha": 0.8, "self.beta": 1.2}
TRIPS = gbmep.TripModel.gravity("attraction", scale=0.5)
QUARTERS = "season(period='day', step='6h')"
RHYTHM = {"season[00:00]": -1.0, "season[06:00]": 0.3, "season[12:00]": 0.0, "season[18:00]": -0.3}


def simulate(formula=GB_MEP, params=PARAMS, **options):
    options = {"horizon": 3000, "seed": 1, "trips": TRIPS} | options
    return gbmep.simulate(formula, params, NODES, **options)
