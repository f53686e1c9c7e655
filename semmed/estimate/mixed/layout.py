"""The level of each variable, and the columns of each equation.

Under `split` a term becomes its cluster mean and the deviation from it. A product is split as a whole, so
that its slopes are those of a moderator in its own units, at either level.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest
from math import prod

import numpy as np

from semmed import limits
from semmed.data.clusters import Clusters
from semmed.data.sample import Sample
from semmed.errors import DataError, ModelError, quoted, warn
from semmed.model import paths
from semmed.model.categories import expanded
from semmed.model.parameters import CONSTANT, Model, Parameter, term_name
from semmed.model.random_slopes import slopes_named

WITHIN = "within"
BETWEEN = "between"
BOTH = ""  # the one scope of a fit that is not split
_FEW_VARYING = 0.05  # of the clusters
_LEAST_CENTRED_SIZE = 5  # in smaller clusters, such as couples, one member can truly offset another


@dataclass(frozen=True)
class Predictor:
    """One column of an equation, with its coefficient."""

    parameter: Parameter  # with indicators in place of categorical variables
    stated: Parameter  # as the model has it
    scope: str
    values: np.ndarray
    is_random: bool = False
    is_deviation: bool = False  # from the cluster's mean

    @property
    def name(self) -> str:
        term = term_name(self.parameter.rhs)
        return f"{term} ({self.scope})" if self.scope and self.parameter.rhs else term


@dataclass(frozen=True)
class Equation:
    """One response with its predictors, among which the intercept comes first.

    An equation `of_clusters` has one case for each cluster. A response that `is_centred` within clusters
    has no intercept, and one case fewer in each cluster.
    """

    target: str
    response: np.ndarray
    predictors: tuple[Predictor, ...]
    of_clusters: bool = False
    is_centred: bool = False

    def cases(self, clusters: Clusters) -> np.ndarray:
        """The number of cases in each cluster."""
        if self.of_clusters:
            return np.ones(len(clusters))
        return clusters.sizes - float(self.is_centred)


class Layout:
    """The equations of a multilevel model, given how each variable lies in the clusters.

    A variable is `constant` within clusters, or `balanced` with the same mean in all, or neither. A balanced
    response is `centred`.
    """

    def __init__(self, model: Model, sample: Sample) -> None:
        assert model.multilevel and model.roles
        self.model = model
        self.sample = sample
        self.split = model.multilevel.split
        self.cluster = sample.design_columns.cluster
        self.clusters = Clusters(sample.design.unit)
        if self.clusters.sizes.max() == 1:
            raise DataError(
                f"Each cluster of '{self.cluster}' has one case, so nothing varies within clusters. Name the "
                "column that the rows of a cluster share, or use `mediate`."
            )
        self.x = model.roles.x
        self.y = model.roles.y
        self.mediators = [name for name in model.equations if name != self.y]
        self.constant = tuple(
            name for name in model.variables if all(map(self.clusters.is_constant, self.columns(name)))
        )
        self.balanced = tuple(filter(self._is_balanced, model.variables))
        self.centred = tuple(name for name in self.balanced if name in model.equations)
        self._check_levels()
        self.random = slopes_named(model, model.multilevel.random)
        self._check_random()
        # The likelihood of mediators with fewer cases is that given the others, so they come last.
        targets = [*sorted(self.mediators, key=lambda name: name in self.centred), self.y]
        self.equations = list(map(self._equation, targets))
        self._check_size()
        self._warn_of_centred_responses()
        self._warn_of_moderators()
        self._warn_of_rare_variation()

    def columns(self, name: str) -> list[np.ndarray]:
        """A variable's column, or those of its indicators."""
        category = self.sample.categories.get(name)
        return [self.sample.columns[column] for column in (category.indicators if category else (name,))]

    def _terms(self, stated: Parameter) -> Iterator[tuple[Parameter, np.ndarray]]:
        """A slope for each indicator, with its column."""
        for p in expanded(Model((stated,)), self.sample.categories).parameters:
            yield p, np.asarray(prod(self.sample.columns[name] for name in p.rhs))

    def _is_balanced(self, name: str) -> bool:
        """Whether a variable varies within clusters, but has the same mean in all of them.

        For a response whose means are not equal, they must be too alike for its residual variance within
        clusters.
        """
        if name in self.constant or not all(map(self.clusters.is_balanced, self.columns(name))):
            return False
        if name not in self.model.equations or self.clusters.means_agree(self.sample.columns[name]):
            return True
        if self.clusters.sizes.mean() < _LEAST_CENTRED_SIZE:
            return False
        # A strong effect of a balanced cause also makes the means look alike. It leaves them their residuals.
        deviations = self.clusters.deviations
        response = self.sample.columns[name]
        terms = [deviations(values) for p in self.model.equations[name] for _, values in self._terms(p)]
        predictors = np.column_stack([term / (np.linalg.norm(term) or 1.0) for term in terms])
        residual = deviations(response) - predictors @ np.linalg.lstsq(predictors, response, rcond=1e-9)[0]
        return self.clusters.means_are_too_alike(response, residual @ residual / self.clusters.df_within)

    @property
    def design(self) -> str:
        """The levels of cause, mediator and outcome, such as "2-1-1"."""
        return "-".join("2" if name in self.constant else "1" for name in (self.x, self.mediators[0], self.y))

    def _check_levels(self) -> None:
        where = f"constant within the clusters of '{self.cluster}'"
        upper = [name for name in self.mediators if name in self.constant]
        if self.y in self.constant:
            raise DataError(
                f"The outcome '{self.y}' is {where}, and `multilevel` needs one that varies within them. "
                "Use `mediate` on a table with one row for each cluster."
            )
        if upper and len(upper) < len(self.mediators):
            raise DataError(
                f"{quoted(upper)} is {where}, but other mediators are not. Parallel mediators must be at one "
                "level: give the cluster means of the others."
            )
        if upper and self.x not in self.constant:
            raise DataError(
                f"The mediator {quoted(upper)} is {where}, but the predictor '{self.x}' is not: a 1-2-1 "
                f"design. Only the cluster mean of '{self.x}' can affect it, so give that as `x`."
            )

        if self.centred and self.x in self.constant:
            raise DataError(
                f"The predictor '{self.x}' is {where}, but {quoted(self.centred)} has the same mean in all "
                "of them, as if centred within them. That removes the effect. Give the column as measured."
            )

    def _warn_of_centred_responses(self) -> None:
        if self.centred and self.x not in self.balanced:
            warn(
                f"{quoted(self.centred)} has the same mean in all clusters of '{self.cluster}', as if "
                "centred within them, so it takes part in no effect between clusters, and no slope there is "
                "adjusted for it. Effects within clusters hold. For both, give the column as measured."
            )

    def _warn_of_moderators(self) -> None:
        moderators = [name for name in paths.all_moderators(self.model) if name in self.balanced]
        for target in self.mediators:
            idle = [name for name in moderators if self.model.arrows.has_edge(name, target)]
            if idle and target in self.constant:
                warn(
                    f"'{target}' is constant within clusters, and {quoted(idle)} has the same mean in all, "
                    f"so it cannot moderate an effect on '{target}'. It was left out of that equation."
                )
        if not (self.split and self.x in self.constant):
            return
        for name in self._moderators_within():
            warn(
                f"'{name}' varies mostly within clusters, but no design balances it. In the effects of "
                f"'{self.x}', which lie between clusters, it stands for its cluster mean, so they say little "
                f"about single values of '{name}'. For those, use split=False."
            )

    def _warn_of_rare_variation(self) -> None:
        for name in self.model.variables:
            if name in self.constant:
                continue
            varying = np.any(list(map(self.clusters.varying, self.columns(name))), axis=0).sum()
            if varying <= max(_FEW_VARYING * np.sum(self.clusters.sizes > 1), 1):
                warn(
                    f"'{name}' varies within only {varying} of the {len(self.clusters)} clusters of "
                    f"'{self.cluster}', on which alone its slopes within clusters rest. If it belongs to the "
                    "clusters, correct those rows."
                )

    def _moderators_within(self) -> list[str]:
        """The unbalanced moderators whose cluster means have less than half of their variance."""
        return [
            name
            for name in paths.all_moderators(self.model)
            if name not in (*self.balanced, *self.model.equations)
            if any(self.clusters.means(column).var() < column.var() / 2 for column in self.columns(name))
        ]

    def _check_random(self) -> None:
        for p in self.random:
            if p.lhs[0] in self.constant or set(p.rhs) <= set(self.constant):
                name = p.lhs[0] if p.lhs[0] in self.constant else term_name(p.rhs)
                raise ModelError(
                    f"The slope '{p.label or p.name}' cannot be random: '{name}' is constant within the "
                    f"clusters of '{self.cluster}', so no cluster has a slope of its own. Take it out of "
                    "`random`."
                )

    def _equation(self, target: str) -> Equation:
        """The equation of `target`, with a Predictor for each part of a term that gets a slope.

        A centred response takes the terms' deviations, and one that is constant within clusters their
        means. Any other takes both under `split`, and else the terms as they are.
        """
        response = self.sample.columns[target]
        if target in self.centred:
            predictors = [p for stated in self.model.equations[target] for p in self._deviations(stated)]
            return Equation(target, self.clusters.deviations(response), tuple(predictors), is_centred=True)
        of_clusters = target in self.constant
        intercept = next(p for p in self.model.parameters if p.key == ((target,), "~", CONSTANT))
        upper = BETWEEN if self.split else BOTH
        predictors = [Predictor(intercept, intercept, upper, np.ones(self.sample.n), not of_clusters)]
        for stated in self.model.equations[target]:
            if self.split or of_clusters:
                # Each indicator's two parts stand together.
                within = [] if of_clusters else self._deviations(stated)
                pairs = zip_longest(within, self._means(stated))
                predictors += [p for pair in pairs for p in pair if p is not None]
            else:
                is_random = stated in self.random
                predictors += [Predictor(p, stated, BOTH, raw, is_random) for p, raw in self._terms(stated)]
        return Equation(target, response, tuple(predictors), of_clusters)

    def _deviations(self, stated: Parameter) -> list[Predictor]:
        """A term's deviations from its cluster means, for each indicator. A constant term has none."""
        if set(stated.rhs) <= set(self.constant):
            return []
        scope = WITHIN if self.split else BOTH
        is_random = stated in self.random
        return [
            Predictor(p, stated, scope, self.clusters.deviations(values), is_random, is_deviation=True)
            for p, values in self._terms(stated)
        ]

    def _means(self, stated: Parameter) -> list[Predictor]:
        """A term's cluster means, for each indicator. A term with a balanced factor has none."""
        balanced = [name for name in stated.rhs if name in self.balanced]
        if balanced and not self.split:
            raise DataError(
                f"'{stated.name}' cannot be estimated: '{stated.lhs[0]}' is constant within clusters, and "
                f"{quoted(balanced)} has the same mean in all. Use split=True."
            )
        if balanced:
            return []
        scope = BETWEEN if self.split else BOTH
        return [Predictor(p, stated, scope, self.clusters.means(values)) for p, values in self._terms(stated)]

    def _check_size(self) -> None:
        """Refuse a model beyond the limits, or one that needs more clusters than there are."""
        random = sum(p.is_random for e in self.equations for p in e.predictors)
        limits.RANDOM_EFFECTS.check(random)
        width = random + sum(len(e.predictors) + 1 for e in self.equations)
        limits.CLUSTER_PRODUCTS.check(len(self.clusters) * width**2)
        n_between = max(
            sum(p.scope == BETWEEN or set(p.stated.rhs) <= set(self.constant) for p in e.predictors)
            for e in self.equations
        )
        least = max(n_between + 2, random + 1)
        if len(self.clusters) < least:
            way_out = "Use `mediate` with the clusters as a categorical covariate."
            if self.x in self.constant:
                way_out = "The effect of a predictor that is constant within clusters needs more of them."
            raise DataError(
                f"Too few clusters: '{self.cluster}' has {len(self.clusters)}, and this model needs at least "
                f"{least}. {way_out}"
            )
