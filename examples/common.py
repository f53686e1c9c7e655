"""What the examples share."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

QUICK = "--quick" in sys.argv


def published(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("published") / f"{name}.csv", comment="#")


def compare_rates(table: pd.DataFrame, reps: int, printed_reps: int = 1000) -> None:
    """Print `power` beside `printed`. They agree if they are within 1.96 errors of their difference."""
    pooled = (table["power"] * reps + table["printed"] * printed_reps) / (reps + printed_reps)
    error = np.sqrt(pooled * (1 - pooled) * (1 / reps + 1 / printed_reps))
    conclude(
        table.assign(agrees=(table["power"] - table["printed"]).abs() <= 1.96 * error).drop(columns="se")
    )


def conclude(table: pd.DataFrame) -> None:
    print(table.round(3).to_string(index=False))
    print(f"\n{table['agrees'].sum()} of {len(table)} cells lie within Monte Carlo error.")
    if not table["agrees"].all():
        print(f"The others:\n{table[~table['agrees']].round(3).to_string(index=False)}")


def indicators(
    name: str, scores: np.ndarray, rng: np.random.Generator, noise: float = 0.6
) -> dict[str, np.ndarray]:
    """Three simulated measures of the scores."""
    return {
        f"{name}{i}": loading * scores + rng.normal(0, noise, len(scores))
        for i, loading in enumerate((1, 0.9, 0.8), 1)
    }
