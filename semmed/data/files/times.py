"""Dates and durations, which statistics programs store as plain numbers."""

import numpy as np

DAY = 86_400.0
_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31", "us")


def as_times(counts: np.ndarray, seconds: float, origin: str | None) -> np.ndarray:
    """Dates from counts of so many `seconds` since `origin`, or else durations. Impossible ones are NaT."""
    possible = np.abs(counts) < 1e12 / seconds
    spans = np.rint(np.where(possible, counts, 0) * (seconds * 1e6)).astype("int64").astype("m8[us]")
    spans[~possible] = np.timedelta64("NaT", "us")
    if origin is None:
        return spans
    dates = np.datetime64(origin, "us") + spans
    dates[(dates < _FIRST) | (dates > _LAST)] = np.datetime64("NaT", "us")
    return dates
