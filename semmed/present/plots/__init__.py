"""Plots of effects, slopes, resamples and power."""
