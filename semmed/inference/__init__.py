"""Tests, intervals and regions of significance for any effect."""
