"""Graph-based mutually exciting point processes."""

from gbmep._data.events import Events
from gbmep._data.graph import graph_distance
from gbmep._data.report import DataReport
from gbmep._diagnostics.attribution import Attribution
from gbmep._diagnostics.compare import compare
from gbmep._diagnostics.gof import GoodnessOfFit
from gbmep._errors import FormulaError, GbmepError, GbmepWarning, InputError
from gbmep._formula.terms import PAPER_MODELS
from gbmep._io import read_stations, read_trips
from gbmep._likelihood.paths import vector_path
from gbmep._model import Model, fit
from gbmep._results.results import Results
from gbmep._results.tables import Summary
from gbmep._storage.read import load
from gbmep._version import __version__

__all__ = [
    "PAPER_MODELS",
    "Attribution",
    "DataReport",
    "Events",
    "FormulaError",
    "GbmepError",
    "GbmepWarning",
    "GoodnessOfFit",
    "InputError",
    "Model",
    "Results",
    "Summary",
    "__version__",
    "compare",
    "fit",
    "graph_distance",
    "load",
    "read_stations",
    "read_trips",
    "vector_path",
]
