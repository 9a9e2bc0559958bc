"""Inference that refits: the parametric bootstrap, likelihood-ratio tests and model selection."""
