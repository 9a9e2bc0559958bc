"""The multiplier m(t): seasons, covariates and unavailability, piecewise constant in time."""
