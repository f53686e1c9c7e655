"""Structural equation models within and between clusters, by maximum likelihood."""
