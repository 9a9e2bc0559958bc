"""Simulation by Ogata thinning, with trips, docks and stability."""
