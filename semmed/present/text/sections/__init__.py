"""The parts from which a summary is put together."""
