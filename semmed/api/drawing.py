"""Figures that need no fit."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Literal

import pandas as pd

from semmed.data.files.syntax import model_from
from semmed.model import numbered


def diagram(
    model: int | str | os.PathLike[str],
    kind: Literal["statistical", "conceptual"] = "statistical",
    *,
    process: bool = False,
    labels: str | None = None,
    covariances: bool = False,
    omit: str | Sequence[str] | None = None,
    names: Mapping[str, str] | None = None,
    move: Mapping[str, Sequence[float]] | None = None,
    format: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw a model before there are data.

    Parameters
    ----------
    model : int, str or Path
        A number from 0 to 5, or syntax.
    kind : {"statistical", "conceptual"}
        Every term with its label, or moderators pointing at arrows.
    process : bool
        Read the number as a PROCESS number.
    labels, covariances, omit, names, move, format, ax
        As in `Fit.diagram`.

    Returns
    -------
    Axes, or str if `format` is given

    Examples
    --------
    >>> import semmed
    >>> ax = semmed.diagram("m ~ a*x; y ~ c*x + b*m")
    >>> sorted(text.get_text() for text in ax.texts)
    ['a', 'b', 'c', 'm', 'x', 'y']
    """
    from semmed.present.diagrams.drawing import rendered
    from semmed.present.diagrams.look import Look
    from semmed.present.diagrams.panels import of_model

    is_numbered = process or isinstance(model, Integral)
    built = numbered.placeholder(model, process) if is_numbered else model_from(model)
    look = Look(labels=labels, covariances=covariances, omit=omit, names=names, move=move)
    return rendered(of_model(built, kind, look), format, ax)


def plot_power(table: pd.DataFrame, *, target: float | None = 0.8, ax: Any = None) -> Any:
    """Plot power against the sample size, with a line for each test and bars for the Monte Carlo error.

    Parameters
    ----------
    table : DataFrame
        The result of `power`.
    target : float, optional
        Where to draw a level line.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import semmed
    >>> table = semmed.power({"a1": 0.39, "b1": 0.39}, n=[40, 60, 80, 100], test=["joint", "delta1"])
    >>> semmed.plot_power(table).get_ylabel()
    'Power'
    """
    from semmed.present.plots.curves import power_curves

    return power_curves(table, target, ax)
