"""Maximum likelihood: the search at each node, the shared effects, and standard errors."""
