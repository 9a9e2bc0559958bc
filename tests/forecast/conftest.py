import pytest

import gbmep
from tests.simulation.cities import GB_MEP, NODES, QUARTERS, RHYTHM, simulate

FORMULA = f"{GB_MEP} + {QUARTERS}"
FIRST, SPLIT = "2024-06-03", "2024-06-17"


def events_of(frame):
    return gbmep.Events(frame, NODES, window=(FIRST, "2024-06-23"))


@pytest.fixture(scope="package")
def frame():
    """Twenty days of trips, recorded to the second."""
    trips = simulate(FORMULA, start=FIRST, horizon="20day", effects=RHYTHM).frame
    return trips.assign(start=trips["start"].dt.floor("s"), end=trips["end"].dt.floor("s"))


@pytest.fixture(scope="package")
def res(frame):
    return gbmep.fit(FORMULA, events_of(frame).split(SPLIT)[0])


@pytest.fixture(scope="package")
def held_out(frame):
    return events_of(frame).split(SPLIT)[1]
