"""Forecasts of counts from a fit, and their scores against simple baselines."""
