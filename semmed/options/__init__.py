"""The table of options, from which signatures, flags and the manual come. It imports nothing heavy."""
