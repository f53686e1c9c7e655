"""The tests of the highest-order products, as a table."""

import pandas as pd

from semmed.present.text.blocks import Table, tabulated


def interactions_table(tests: pd.DataFrame) -> Table:
    statistic = "F" if tests["df_residual"].notna().any() else "χ²"
    headers = {"r2_change": "R² change", "statistic": statistic, "df_residual": "F's second df"}
    return tabulated("Highest-order interactions", tests, headers)
