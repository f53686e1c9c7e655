"""From a model and columns to estimates, their covariance and resamples."""
