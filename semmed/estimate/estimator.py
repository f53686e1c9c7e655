"""The Estimator: all that the rest of semmed knows of a fitted model."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from semmed import support
from semmed.data.sample import Sample
from semmed.estimate.block import Block, Occasions
from semmed.estimate.clustering import Clustering
from semmed.estimate.description.base import Description
from semmed.estimate.estimates import Estimates
from semmed.estimate.glm.parameters import family_table
from semmed.estimate.ordinal.scores import of_scores
from semmed.estimate.resampling.resamples import Resamples
from semmed.estimate.resampling.weights import Weights
from semmed.estimate.settings import Settings
from semmed.model.categories import expanded
from semmed.model.defaults import ParameterTable, with_defaults
from semmed.model.integration import integration_table
from semmed.model.ordered import ordinal_table
from semmed.model.parameters import Model, Parameter


def parameter_table(model: Model, sample: Sample) -> ParameterTable:
    """Every parameter of the model: those that the user stated, and those that it has by default."""
    model = expanded(model, sample.categories)
    if model.ordered:
        return ordinal_table(model, sample.scores)
    if model.integrates:
        return integration_table(model)
    # No model can condition on a cause that some rows lack.
    if sample.missing == "fiml.x" and not all(model.is_endogenous((name,)) for name in sample.incomplete):
        model = replace(model, fixed_x=False)
    partable = with_defaults(model, sample.has_rows, sample.has_gaps)
    return family_table(partable, sample) if model.families else partable


class Refits(NamedTuple):
    """The answer to a batch of weight vectors."""

    columns: np.ndarray  # those of the Estimates, by the samples that could be fitted
    fitted: np.ndarray  # which of the batch's samples those are
    inadmissible: int = 0


class LikelihoodScope(NamedTuple):
    """What `compare` needs to know of a likelihood."""

    variables: frozenset[str]  # those whose density it is
    parameters: int  # means included


class LikelihoodRatio(NamedTuple):
    chisq: float  # negative if the fit with fewer parameters is the better one
    df: float
    p: float


class Estimator(ABC):
    """One model fitted to one sample. A subclass fits in its constructor, and sets the attributes below."""

    partable: ParameterTable
    estimates: Estimates
    methods: tuple[str, ...]  # its keys in the table of support
    blocks: tuple[Block, ...] = ()
    block: Block | None = None  # if this is one block of a fit, seen by itself
    occasions: Occasions | None = None
    described_by: type[Description] = Description
    engine = "semmed"
    chunk = 250
    """Resamples per batch. The data alone may set it, so that workers never change a result."""
    prefers_bootstrap = True  # or else Monte Carlo intervals are the default
    models_clusters = False  # whether the clusters are in its likelihood, and not only in its standard errors
    why_refits_fail = "they did not converge"

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        self.model = model
        self.sample = sample
        self.settings = settings

    @property
    def description(self) -> Description:
        """What was fitted and how. Code past `estimate` reads this, and asks nothing else of the kind."""
        return self.described_by(self)

    @property
    def ignores_design(self) -> bool:
        """Whether its likelihood takes clustered or weighted cases for a simple random sample."""
        return self.sample.design.needs_sandwich and not self.models_clusters

    def supports(self, feature: str) -> bool:
        return support.refusal(self.methods, feature) is None

    def require(self, *features: str) -> None:
        """Raise if the table of support refuses one of these features to this fit."""
        support.require(self.methods, features)
        support.require_needs(self.methods, features)

    @cached_property
    def resamples(self) -> Resamples:
        return Resamples(self)

    @abstractmethod
    def refit(self, weights: Weights) -> Refits:
        """Fit each weight vector of a batch. Several threads call this at once."""

    def prepare_refits(self) -> None:  # noqa: B027
        """Work out what all batches share, before the workers start."""

    def seconds(self, weights: Weights) -> float:
        """A rough guess at the time that `refit` takes, which decides whether workers pay."""
        return 1e-3 * weights.size

    @abstractmethod
    def influence(self, rows: np.ndarray) -> np.ndarray:
        """What a row adds to each column of the Estimates per unit of its weight, shape (columns, rows)."""

    @abstractmethod
    def fit_indices(self) -> pd.Series:
        """The fit statistics that this estimator has."""

    def note(self) -> str:
        """What fitted the model, for the summary."""
        return f"Fitted by semmed's own estimator: {support.METHODS[self.methods[0]].title}."

    def without_mediators(self, model: Model, block: int = 0) -> "Estimator | None":
        """The regression that gives total effects, fitted to the same rows, if least squares can do that."""
        if "regression" not in self.methods:
            return None
        reduced = type(self)(model, self.sample, replace(self.settings, boot=0))
        reduced.follow_design()
        return reduced

    def follow_design(self) -> None:
        """In a survey, every test of a coefficient has the degrees of freedom of the strata behind it."""
        design = self.sample.design
        if not design.is_survey:
            return
        self.methods += ("survey",)
        df = np.full_like(self.estimates.df, design.df)
        for group, block in zip(self.sample.groups, self.blocks, strict=False):
            shared = {block.index[p.key] for p in block.shared(self.blocks)}
            df[list(set(block.index.values()) - shared)] = design.df_within(group.rows)
        self.estimates = replace(self.estimates, df=df)

    def tied(self) -> list[Parameter]:
        """The free parameters that share a label or stand in a constraint."""
        reported = self.partable.reported
        counts = Counter[str | None](p.label for p in reported if p.label)
        constrained = self.model.constrained_labels
        return [p for p in reported if p.value is None and (counts[p.label] > 1 or p.label in constrained)]

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        """The covariance matrix of the observed and latent variables, in the data's units."""
        raise NotImplementedError

    def of_scores(self, covariance: np.ndarray, items: Sequence[str], block: int = 0) -> np.ndarray:
        """Turn a part of the `items`' implied covariance matrix into the units of their observed scores.

        Only ordered items need that, since their model is one of latent responses.
        """
        if not self.model.ordered:
            return covariance
        sds = np.sqrt(np.diag(self.implied_covariance(block).loc[list(items), list(items)]))
        return of_scores(covariance, sds, items, self.sample)

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        raise NotImplementedError

    def residuals(self, block: int = 0) -> pd.DataFrame:
        """The observed correlations less the implied ones."""
        raise NotImplementedError

    def likelihood_scope(self) -> "LikelihoodScope":
        """By default, the likelihood is that of the observed variables that the model explains."""
        model = self.partable.model
        explained = frozenset(name for name in model.observed if model.is_endogenous((name,)))
        return LikelihoodScope(explained, int(self.fit_indices()["npar"]))

    def clustering(self) -> Clustering | None:
        """The clusters and their random effects, if the model has those."""
        return None

    def likelihood_ratio(self, freer: "Estimator") -> LikelihoodRatio:
        """2 (log L of the freer fit - log L), with the difference in parameters as df.

        It is no difference of chi-squares, since a model that lacks a product has other columns behind that.
        """
        chisq = 2 * (freer.fit_indices()["loglik"] - self.fit_indices()["loglik"])
        if -1e-4 <= chisq < 0:  # the two fits are equal but for rounding
            chisq = 0.0
        df = float(freer.likelihood_scope().parameters - self.likelihood_scope().parameters)
        test = LikelihoodRatio(chisq, df, special.chdtrc(df, chisq) if df and chisq >= 0 else np.nan)
        return self.scaled_test.scaled(test, freer.scaled_test) if self.scaled_test else test

    @property
    def scaled_test(self) -> Any:
        """What scales a likelihood ratio for non-normal data, if the estimator does that."""
        return None

    def start_values(self) -> dict[Parameter, float]:
        """What another program needs to find the same maximum, where there are several."""
        return {}

    def to_semopy(self) -> Any:
        """A fitted `semopy.Model`."""
        raise NotImplementedError
