"""The level of each variable, and the columns of each equation.

Under `split` a term becomes its cluster mean and the deviation from it. A product is split as a whole, so
that its slopes are those of a moderator in its own units, at either level.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from semmed import limits
from semmed.data.sample import Sample
from semmed.errors import DataError, ModelError, quoted
from semmed.model.categories import expanded
from semmed.model.parameters import CONSTANT, Model, Parameter, term_name
from semmed.model.random_slopes import slopes_named

WITHIN, BETWEEN, BOTH = "within", "between", ""
_ROUNDING = 1e-7  # of a column's SD; files often keep cluster means in single precision


class Clusters:
    def __init__(self, unit: np.ndarray) -> None:
        self.unit, self.sizes = unit, np.bincount(unit)

    def __len__(self) -> int:
        return len(self.sizes)

    def means(self, values: np.ndarray) -> np.ndarray:
        """Each row's cluster mean."""
        return (np.bincount(self.unit, values) / self.sizes)[self.unit]

    def is_constant(self, values: np.ndarray) -> bool:
        centred = values - values.mean()
        return bool(np.std(centred - self.means(centred)) <= _ROUNDING * centred.std())

    def is_balanced(self, values: np.ndarray) -> bool:
        return bool(np.std(self.means(values - values.mean())) <= _ROUNDING * values.std())


@dataclass(frozen=True)
class Predictor:
    parameter: Parameter  # with indicators in place of categorical variables
    stated: Parameter  # as the model has it
    scope: str
    values: np.ndarray
    is_random: bool = False

    @property
    def name(self) -> str:
        return term_name(self.parameter.rhs) + f" ({self.scope})" * bool(self.scope and self.parameter.rhs)


@dataclass(frozen=True)
class Equation:
    """The intercept comes first. An equation `of_clusters` has one case for each cluster."""

    target: str
    response: np.ndarray
    predictors: tuple[Predictor, ...]
    of_clusters: bool = False


class Layout:
    def __init__(self, model: Model, sample: Sample) -> None:
        assert model.multilevel and model.roles
        self.model, self.sample, self.split = model, sample, model.multilevel.split
        self.cluster, self.clusters = sample.design_columns.cluster, Clusters(sample.design.unit)
        if self.clusters.sizes.max() == 1:
            raise DataError(
                f"Each cluster of '{self.cluster}' has one case, so nothing varies within clusters. Name the "
                "column that the rows of a cluster share, or use `mediate`."
            )
        own = {
            name: [sample.columns[c] for c in getattr(sample.categories.get(name), "indicators", (name,))]
            for name in model.variables
        }
        self.constant = tuple(name for name in own if all(map(self.clusters.is_constant, own[name])))
        self.balanced = tuple(name for name in own if all(map(self.clusters.is_balanced, own[name])))
        self.x, self.y = model.roles.x, model.roles.y
        self.mediators = [name for name in model.equations if name != self.y]
        self._check_levels()
        self.random = slopes_named(model, model.multilevel.random)
        self._check_random()
        self.equations = [self._equation(target) for target in (*self.mediators, self.y)]
        self._check_size()

    @property
    def design(self) -> str:
        return "-".join(str(1 + (name in self.constant)) for name in (self.x, self.mediators[0], self.y))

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
                f"The mediator {quoted(upper)} is {where}, but the cause '{self.x}' is not: a 1-2-1 design. "
                f"Only the cluster mean of '{self.x}' can affect it, so give that as `x`."
            )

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
        sample, of_clusters = self.sample, target in self.constant
        stated = [p for p in self.model.parameters if p.op == "~" and p.lhs == (target,)]
        first = next(p for p in stated if p.rhs == CONSTANT)
        upper = BETWEEN if self.split else BOTH
        found = [Predictor(first, first, upper, np.ones(sample.n), not of_clusters)]
        for whole in (p for p in stated if p.is_slope):
            varies, is_random = not set(whole.rhs) <= set(self.constant), whole in self.random
            for p in expanded(Model((whole,)), sample.categories).parameters:
                values = np.asarray(prod(sample.columns[name] for name in p.rhs))
                if not (self.split or of_clusters):
                    found.append(Predictor(p, whole, BOTH, values, is_random))
                    continue
                means = self.clusters.means(values)
                if varies and not of_clusters:
                    found.append(Predictor(p, whole, WITHIN, values - means, is_random))
                if set(whole.rhs).isdisjoint(self.balanced):
                    found.append(Predictor(p, whole, upper, means))
                elif not self.split:
                    raise DataError(
                        f"'{whole.name}' cannot be estimated: '{target}' is constant within clusters, and "
                        f"{quoted(set(whole.rhs) & set(self.balanced))} has the same mean in all. "
                        "Use split=True."
                    )
        return Equation(target, sample.columns[target], tuple(found), of_clusters)

    def _check_size(self) -> None:
        random = sum(p.is_random for e in self.equations for p in e.predictors)
        limits.RANDOM_EFFECTS.check(random)
        width = random + sum(len(e.predictors) + 1 for e in self.equations)
        limits.CLUSTER_PRODUCTS.check(len(self.clusters) * width**2)
        upper = max(
            sum(p.scope == BETWEEN or set(p.stated.rhs) <= set(self.constant) for p in e.predictors)
            for e in self.equations
        )
        if len(self.clusters) < (least := max(upper + 2, random + 1)):
            raise DataError(
                f"Too few clusters: '{self.cluster}' has {len(self.clusters)}, and this model needs at least "
                f"{least}. Use `mediate` with the clusters as a categorical covariate."
            )
