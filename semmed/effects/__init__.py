"""Functions of the estimates: slopes, paths, sums, indices and sizes."""
