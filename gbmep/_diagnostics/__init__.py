"""Does a model fit? Time-rescaled residuals, and tables that compare models."""
