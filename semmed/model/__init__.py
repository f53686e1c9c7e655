"""From syntax or a model number to one table of parameters."""
