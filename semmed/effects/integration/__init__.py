"""Counterfactual effects where an equation has a family: means by integration, and their contrasts."""
