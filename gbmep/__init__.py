"""Graph-based mutually exciting point processes."""

from gbmep._data.events import Events
from gbmep._data.graph import graph_distance
from gbmep._data.report import DataReport
from gbmep._errors import FormulaError, GbmepError, GbmepWarning, InputError
from gbmep._io import read_stations, read_trips
from gbmep._version import __version__

__all__ = [
    "DataReport",
    "Events",
    "FormulaError",
    "GbmepError",
    "GbmepWarning",
    "InputError",
    "__version__",
    "graph_distance",
    "read_stations",
    "read_trips",
]
