"""Resamples of any Estimator, as weights that the design draws."""
