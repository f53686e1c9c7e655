"""Linear mixed models of all equations together: random intercepts and slopes."""
