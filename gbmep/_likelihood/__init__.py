"""One likelihood for every formula: a compiled core, and the node-level problem that feeds it."""
