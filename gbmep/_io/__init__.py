"""Reading operators' files: sources → tables → layouts → times and stations → `Events`."""

from gbmep._io.stations import read_stations
from gbmep._io.trips import read_trips

__all__ = ["read_stations", "read_trips"]
