"""The Description of a linear model fitted by maximum likelihood or least squares.

An estimator that differs names a subclass as its `described_by`, which overrides what is different.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from semmed.data.sample import Sample
from semmed.estimate.block import Block
from semmed.estimate.clustering import Clustering
from semmed.estimate.description import sampling
from semmed.estimate.description.imputations import Imputations, imputations_of
from semmed.estimate.estimates import Estimates
from semmed.estimate.resampling.resamples import Resamples
from semmed.estimate.settings import Settings
from semmed.model.defaults import ParameterTable
from semmed.model.paired import PairedRoles
from semmed.model.parameters import Model, Parameter

PLAIN_ERRORS = {"ml": "by maximum likelihood", "ols": "by ordinary least squares"}
SAME_IN_LAVAAN = "lavaan gives the same estimates"
_OF_LEAST_SQUARES = ("ols", "hc1", "hc2", "hc3")


class Fitted(Protocol):
    """What a Description reads of its Estimator."""

    model: Model
    sample: Sample
    settings: Settings
    partable: ParameterTable
    estimates: Estimates
    methods: tuple[str, ...]
    blocks: tuple[Block, ...]
    block: Block | None
    prefers_bootstrap: bool

    @property
    def resamples(self) -> Resamples: ...

    def clustering(self) -> Clustering | None: ...


@dataclass(frozen=True)
class InLavaan:
    """How R's lavaan repeats a fit."""

    missing: str = ""  # this and the next two are options of its `sem`, if they are needed
    estimator: str = ""
    se: str = ""
    takes_clusters: bool = False
    caution: str = ""  # on how its standard errors differ
    has_levels: bool = False  # whether the syntax has `level:` blocks
    conditions: PairedRoles | None = None  # if R must first take differences


class Description:
    """What was fitted, to whom and how: the facts, and the words for a summary and for a manuscript."""

    has_slopes_as_effects = True
    """Whether effects are products of slopes. If not, they compare counterfactual means on a scale."""

    def __init__(self, fit: Fitted) -> None:
        self._fit = fit
        self._model = fit.model
        self._sample = fit.sample
        self._se = fit.settings.se

    # The model

    @property
    def title(self) -> str:
        if self._model.roles:
            return self._model.roles.title
        return "Structural equation model" if self._model.indicators else "Path model"

    @property
    def qualifier(self) -> str:
        """The word that a manuscript puts before "mediation model", if any."""
        return "multigroup" if self._sample.groups else ""

    @property
    def premise(self) -> str:
        """What a reader must know before being told the arrows."""
        return ""

    @property
    def stated_models(self) -> dict[str, Model]:
        """The models whose arrows a summary tells, by the words that open each."""
        return {"": self._model}

    @property
    def covariates(self) -> tuple[str, ...]:
        """What every equation of a numbered model adjusts for."""
        return self._model.roles.covariates if self._model.roles else ()

    @property
    def equations(self) -> tuple[str, ...]:
        """The variables that have a table of coefficients."""
        return tuple(self._model.equations)

    @property
    def latent_responses(self) -> tuple[str, ...]:
        """The observed variables for which an unobserved normal response stands in the model."""
        return ()

    # Its groups and levels

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self._fit.blocks

    @property
    def block(self) -> Block | None:
        """The group or level that this describes, unless it is the whole fit."""
        return self._fit.block

    @property
    def block_title(self) -> str:
        return self.block.title if self.block else ""

    @property
    def is_level(self) -> bool:
        return bool(self.block and self.block.is_level)

    @cached_property
    def clustering(self) -> Clustering | None:
        """The clusters and their random effects, if the model has those."""
        return self._fit.clustering()

    @property
    def random_slopes(self) -> list[Parameter]:
        return [p for p in self.clustering.random if p.is_slope] if self.clustering else []

    @property
    def averages_random_paths(self) -> bool:
        """Whether both slopes of some path vary between clusters, so that their covariance adds to it."""
        slopes = self.random_slopes
        return any(first.lhs[0] in second.rhs for first in slopes for second in slopes)

    # The cases

    @cached_property
    def imputations(self) -> Imputations | None:
        return imputations_of(self._model, self._sample)

    @property
    def cases(self) -> str:
        """What the model was fitted to, for a manuscript."""
        size = f"N = {self._sample.n:,}"
        return f"{size} cases" if self._sample.has_rows else f"a covariance matrix ({size})"

    def design_sentences(self) -> Iterator[str]:
        yield from sampling.orders_in_words(self._model, self._sample)
        yield from sampling.groups_in_words(self._model, self._sample)
        yield from sampling.survey_in_words(self._sample)

    def summary_sentences(self) -> Iterator[str]:
        """The sample, the standard errors and the design, as a summary opens with them."""
        size = f"N = {self._sample.n}"
        if not self._sample.has_rows:
            size += ", from a covariance matrix"
        if self._sample.has_gaps:
            size += ", with missing values handled by full-information maximum likelihood"
        yield f"{size}{self._pairwise}. Standard errors are {self._summary_errors}."
        yield from self.design_sentences()

    @property
    def _pairwise(self) -> str:
        return ", with missing values left out pair by pair" if self._sample.missing == "pairwise" else ""

    # The method

    def manuscript_sentences(self) -> Iterator[str]:
        """What this kind of model did with the variables, for a manuscript."""
        return iter(())

    @property
    def estimation(self) -> str:
        """A manuscript's sentence on the method and its standard errors."""
        errors = f", and standard errors were {self._manuscript_errors}" if self._manuscript_errors else ""
        return f"Estimation was by {self._method}{self._pairwise}{errors}."

    @property
    def _is_mlr(self) -> bool:
        return self._fit.settings.estimator == "mlr"

    @property
    def _method(self) -> str:
        if self._se in _OF_LEAST_SQUARES:
            return (
                "ordinary least squares" if self._sample.design.weights is None else "weighted least squares"
            )
        if self._is_mlr:
            return f"{self._maximum_likelihood} with robust standard errors and a scaled test (MLR)"
        return self._maximum_likelihood

    @property
    def _maximum_likelihood(self) -> str:
        words = "full-information maximum likelihood" if self._sample.has_gaps else "maximum likelihood"
        return words if self._sample.design.weights is None else f"weighted {words}"

    @property
    def _robust_method(self) -> str:
        """The name of a method whose standard errors are robust by themselves."""
        return "MLR" if self._is_mlr else ""

    @property
    def _errors_of_independent_cases(self) -> str:
        if self._robust_method:
            return f"robust ({self._robust_method})"
        return PLAIN_ERRORS.get(self._se, f"robust ({self._se.upper()})")

    @property
    def _summary_errors(self) -> str:
        design = self._sample.design
        if design.is_survey:
            return "based on the design"
        if design.is_clustered:
            kind = "" if self._se in PLAIN_ERRORS else f" ({self._se.upper()})"
            return f"robust to clustering, with {design.n_units} clusters{kind}"
        return self._errors_of_independent_cases

    @property
    def _manuscript_errors(self) -> str:
        """Empty where the name of the method says it all."""
        design = self._sample.design
        if design.is_survey:
            return "based on the survey's design"
        if design.is_clustered:
            kind = f" ({self._se.upper()})" if self._se in ("hc2", "hc3") else ""
            return f"robust to the {design.n_units:,} clusters of {self._sample.design_columns.cluster}{kind}"
        return "" if self._se in PLAIN_ERRORS or self._robust_method else f"robust ({self._se.upper()})"

    @property
    def settings(self) -> dict[str, str | int]:
        """The options behind the standard errors and intervals, as a summary's data list them."""
        return {"se": self._se, "boot": self._fit.settings.boot, "seed": self._fit.settings.seed}

    # Tests and intervals

    @property
    def default_interval(self) -> Literal["percentile", "montecarlo"]:
        return "percentile" if self._fit.prefers_bootstrap and self._fit.resamples.available else "montecarlo"

    @property
    def resamples(self) -> str:
        """What the bootstrap draws, such as "resamples of whole clusters"."""
        return sampling.resamples_in_words(self._sample)

    @property
    def has_t_tests(self) -> bool:
        return bool(np.isfinite(self._fit.estimates.df).any())

    @property
    def slope_statistic(self) -> str:
        """The header over the test statistics of slopes from several equations."""
        return "t" if self.has_t_tests else "z"

    def may_hold_constant(self, scale: str) -> bool:
        """Whether equalities can fix an effect on this scale, although the slopes in it are free."""
        return bool(self._model.constraints) or "tied" in self._fit.methods

    @property
    def likelihood_name(self) -> str:
        """The name of the log likelihood, if a summary gives it in place of a test of fit."""
        return ""

    # Cautions

    @property
    def caution_on_fit(self) -> str:
        if self._model.products and self._model.indicators:
            return "Products are not normal, so the fit indices are rough; prefer se='hc0' or the bootstrap."
        return ""

    @property
    def caution_on_modification_indices(self) -> str:
        if self._sample.design.needs_sandwich:
            return "Modification indices take the cases as independent, so here they tend to be too large."
        return ""

    def cautions_as_pilot(self) -> Iterator[str]:
        """What a power study leaves out when it takes this fit as its population."""
        if self._sample.design.is_survey:
            yield "The pilot is a survey, but the simulation draws its rows alike, without weights or strata."
        if self._sample.clusters is not None:
            yield (
                "The pilot has clusters, but the simulation draws independent cases, so it overstates the "
                "power."
            )
        elif self._allows_for_unequal_variances:
            yield (
                "The pilot has robust standard errors, but the simulation draws normal residuals of equal "
                "variance. If the pilot's are not, the power can be too high."
            )

    @property
    def _allows_for_unequal_variances(self) -> bool:
        return self._se.startswith("hc")

    # The same fit in R

    @property
    def in_lavaan(self) -> InLavaan:
        design = self._sample.design
        takes_clusters = self._is_mlr and design.is_clustered and not design.is_survey
        pairwise = "pairwise" if self._sample.missing == "pairwise" else ""
        caution = ""
        if design.is_survey:
            caution = f"{SAME_IN_LAVAAN}, but its standard errors know no strata or sampling units."
        elif self._se not in ("ml", "hc0") or (design.is_clustered and not takes_clusters):
            caution = f"{SAME_IN_LAVAAN}, but its standard errors are plain maximum-likelihood ones."
        return InLavaan(
            missing="ml" if self._sample.has_gaps else pairwise,
            estimator="MLR" if self._is_mlr else "",
            se="robust.huber.white" if self._se == "hc0" and not self._robust_method else "",
            takes_clusters=takes_clusters,
            caution=caution,
        )
