"""Regressions on the differences between two conditions."""
