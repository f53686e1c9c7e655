"""The summary of a fit: `assembly` lists its sections, and each adds its part to a `Summary`."""
