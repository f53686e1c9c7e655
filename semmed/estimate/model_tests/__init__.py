"""Tests of whole models, from their likelihoods alone: of fit, of nested fits, and of invariance."""
