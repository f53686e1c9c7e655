"""The version, apart from the front door so that every layer may read it."""

__version__ = "0.2.0"
