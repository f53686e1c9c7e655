"""Dates and durations, which statistics programs store as plain numbers."""

import numpy as np

DAY = 86_400.0  # in seconds
_FIRST_DATE = np.datetime64("0001-01-01", "us")
_LAST_DATE = np.datetime64("9999-12-31", "us")
_MOST_SECONDS = 1e12  # so that their microseconds fit into 64 bits


def as_times(counts: np.ndarray, seconds: float, origin: str | None) -> np.ndarray:
    """Dates from counts of so many `seconds` since `origin`, or else durations. Impossible ones are NaT."""
    is_possible = np.abs(counts) < _MOST_SECONDS / seconds
    microseconds = np.rint(np.where(is_possible, counts, 0) * (seconds * 1e6))
    durations = microseconds.astype("int64").astype("m8[us]")
    durations[~is_possible] = np.timedelta64("NaT", "us")
    if origin is None:
        return durations
    dates = np.datetime64(origin, "us") + durations
    dates[(dates < _FIRST_DATE) | (dates > _LAST_DATE)] = np.datetime64("NaT", "us")
    return dates
