"""Draws for the gaps that agree with the model's equations, products and families."""
