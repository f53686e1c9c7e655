"""Each section is a function that adds its tables and words to a Summary, or nothing if it has none."""
