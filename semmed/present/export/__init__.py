"""The model in the language of another program."""
