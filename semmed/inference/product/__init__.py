"""The distribution of a product of normal variables."""
