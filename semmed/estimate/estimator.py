"""The Estimator: all that the rest of semmed knows of a fitted model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from semmed import limits
from semmed.arguments import choice
from semmed.data.sample import Sample
from semmed.estimate import support
from semmed.estimate.estimates import Estimates
from semmed.estimate.resampling.resamples import Resamples
from semmed.estimate.resampling.weights import Weights
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import Model, Parameter
from semmed.workers import Workers

STANDARD_ERRORS = ("ml", "ols", "hc0", "hc1", "hc2", "hc3")


@dataclass(frozen=True)
class Settings:
    se: str = "ml"
    boot: int = 5000
    seed: int = 0
    engine: str = "auto"
    workers: Workers = field(default_factory=Workers)

    def __post_init__(self) -> None:
        choice("se", self.se, STANDARD_ERRORS)
        choice("engine", self.engine, ("auto", "semopy"))
        limits.RESAMPLES.check(self.boot)

    @property
    def features(self) -> list[str]:
        """The rows of the table of `support` that these settings ask for."""
        return [f"se={self.se}"] * (self.se != "ml") + ["engine=semopy"] * (self.engine == "semopy")


class Refits(NamedTuple):
    columns: np.ndarray  # those of the Estimates, by samples
    fitted: np.ndarray  # which of the batch's samples those are
    inadmissible: int = 0


class Estimator(ABC):
    """One model fitted to one sample. A subclass fits in its constructor, and sets the attributes below."""

    partable: ParameterTable
    estimates: Estimates
    methods: tuple[str, ...]  # its columns in the table of `support`
    engine = "semmed"
    chunk = 250
    """Resamples per batch. The data alone may set it, so that workers never change a result."""
    prefers_bootstrap = True  # or else Monte Carlo intervals are the default
    why_refits_fail = "they did not converge"

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        self.model, self.sample, self.settings = model, sample, settings

    def supports(self, feature: str) -> bool:
        return support.refusal(self.methods, feature) is None

    def require(self, *features: str) -> None:
        support.require(self.methods, features)

    @cached_property
    def resamples(self) -> Resamples:
        return Resamples(self)

    @abstractmethod
    def refit(self, weights: Weights) -> Refits:
        """Fit each weight vector of a batch. Several threads call this at once."""

    def prepare_refits(self) -> None:  # noqa: B027
        """Work out what all batches share, before the workers start."""

    def seconds(self, weights: Weights) -> float:
        """A rough guess at `refit`, which decides whether workers pay."""
        return 1e-3 * weights.size

    @abstractmethod
    def influence(self, rows: np.ndarray) -> np.ndarray:
        """Each row's scores, as what it adds to each column of the Estimates per unit of its weight."""

    @abstractmethod
    def fit_indices(self) -> pd.Series:
        """The fit statistics that this estimator has."""

    def note(self) -> str:
        """What fitted the model, for the summary."""
        return f"Fitted by semmed's own estimator: {support.METHODS[self.methods[0]].title}."

    def without_mediators(self, model: Model) -> "Estimator | None":
        """The regression that gives total effects, fitted to the same rows, if least squares can do that."""
        if "regression" not in self.methods:
            return None
        return type(self)(model, self.sample, replace(self.settings, boot=0))

    def implied_covariance(self) -> pd.DataFrame:
        """Of the observed and latent variables, in the data's units."""
        raise NotImplementedError

    def start_values(self) -> dict[Parameter, float]:
        """What another program needs to find the same maximum, where there are several."""
        return {}

    def to_semopy(self) -> Any:
        raise NotImplementedError
