"""Data to try the library on."""

from gbmep.datasets._example import load_example
from gbmep.datasets._santander import fetch_santander

__all__ = ["fetch_santander", "load_example"]
