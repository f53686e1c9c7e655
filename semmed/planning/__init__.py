"""Power and sample size, by simulation through the code that analyses real data."""
