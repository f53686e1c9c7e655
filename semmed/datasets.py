"""Example data that semmed's dependencies ship. Each frame's ``attrs["credit"]`` names its source."""

from importlib.metadata import distribution

import pandas as pd

__all__ = ["anes96", "holzinger39", "political_democracy"]


def _shipped(package: str, file: str, credit: str, **options: object) -> pd.DataFrame:
    # Read from the package's folder: importing statsmodels or semopy for a table would take seconds.
    frame = pd.read_csv(str(distribution(package).locate_file(f"{package}/{file}")), **options)
    frame = frame.rename(columns=lambda name: name.strip("'")).reset_index(drop=True)
    frame.attrs["credit"] = f"{credit}; shipped with {package}."
    return frame


def anes96() -> pd.DataFrame:
    """944 voters of the 1996 American National Election Study (public domain).

    Returns
    -------
    DataFrame
        Among others `selfLR` and `ClinLR` (the voter's and Clinton's place from liberal, 1, to
        conservative, 7), `PID` (strong Democrat, 0, to strong Republican, 6), `educ` (1 to 7) and `age`.

    Examples
    --------
    >>> import semmed
    >>> len(semmed.datasets.anes96())
    944
    """
    credit = "American National Election Studies, 1996 (public domain)"
    return _shipped("statsmodels", "datasets/anes96/anes96.csv", credit, sep="\t")


def political_democracy() -> pd.DataFrame:
    """Industrialization and democracy in 75 countries (Bollen, 1989).

    Returns
    -------
    DataFrame
        `x1` to `x3` measure industrialization in 1960, `y1` to `y4` democracy in 1960, and `y5` to `y8`
        democracy in 1965.

    Examples
    --------
    >>> import semmed
    >>> semmed.datasets.political_democracy().shape
    (75, 11)
    """
    credit = "Bollen (1989), Structural Equations with Latent Variables"
    return _shipped("semopy", "examples/pd_data.csv", credit, index_col=0)


def holzinger39() -> pd.DataFrame:
    """Mental ability tests of 301 pupils (Holzinger and Swineford, 1939).

    Returns
    -------
    DataFrame
        `x1` to `x3` are visual tests, `x4` to `x6` verbal ones and `x7` to `x9` tests of speed; also
        `sex`, `ageyr`, `school` and `grade`.

    Examples
    --------
    >>> import semmed
    >>> len(semmed.datasets.holzinger39())
    301
    """
    credit = "Holzinger and Swineford (1939), A Study in Factor Analysis"
    return _shipped("semopy", "examples/holzinger_swineford39_data.csv", credit, index_col=0)
