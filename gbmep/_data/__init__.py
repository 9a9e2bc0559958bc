"""Events on a network: rows, clock, nodes and distances."""
