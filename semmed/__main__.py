"""`python -m semmed`."""

from semmed.cli.main import command

if __name__ == "__main__":
    command()
