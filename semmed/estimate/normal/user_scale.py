"""From inner parameters to the columns of the Estimates, which are in the user's units."""

from itertools import combinations
from typing import NamedTuple

import networkx as nx
import numpy as np

from semmed.errors import ModelError
from semmed.estimate.derivatives import complex_step
from semmed.estimate.estimates import Key, covariance_key, mean_key, residual_key, unexplained_key
from semmed.estimate.normal.scaling import Scaling
from semmed.estimate.normal.structure import Structure
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Model, Parameter, canonical, term_name


class LowerOrderPart(NamedTuple):
    """Multiplied out, a product of shifted factors adds `weight` times its slope to a lower-order slope."""

    column: int
    entry: int
    weight: float


class MixedProduct(NamedTuple):
    """A product F:w of a latent and an observed variable, whose product indicators centre w."""

    column: int  # the slope of F
    entry: int  # the slope of F:w
    moderator: int  # the node w


class UserScale:
    """The columns: reported parameters, latent intercepts, and the moments behind totals and effect sizes.

    Parameters and columns run along the first axis, and resamples along the last.
    """

    def __init__(
        self, partable: ParameterTable, structure: Structure, scaling: Scaling, n: int, has_missing: bool
    ) -> None:
        """Lay out the columns, and note where each gets its value.

        `copied_columns` take the rescaled `copied_entries`. `means` and `intercepts` pair a column with its
        node. `pairs`, 2 by covariances, holds the nodes of the last columns. `constants` has, for each node,
        the constant term of its product of shifted factors.
        """
        model = partable.model
        place = structure.place
        self.structure = structure
        self.scaling = scaling
        self.has_missing = has_missing
        self.entry_scales = scaling.entry_scales(structure)
        # Plain regressions take the sample's variances, as SPSS does; so must products, which imply none.
        is_constrained = structure.regressions is None and not model.products
        self.uses_implied = has_missing or bool(model.indicators) or is_constrained
        self.unbiasing = 1.0 if self.uses_implied else n / (n - 1)
        self.centres_latents = bool(partable.product_indicators)

        # The columns run: parameters, means, residual variances, unexplained variances, covariances.
        keys: list[Key] = [p.key for p in partable.reported]
        if partable.has_means:
            keys += [Parameter((name,), "~", CONSTANT).key for name in model.equations]
        keys = list(dict.fromkeys(keys))
        averaged = list(model.arrows) if model.products else []
        self.means = [(column, place[(name,)]) for column, name in enumerate(averaged, len(keys))]
        keys += map(mean_key, averaged)
        self.n_parameters = len(keys)
        self.unexplained = self._unexplained(model)
        pairs = _covarying_pairs(model)
        keys += [*map(residual_key, model.equations), *self.unexplained, *pairs]
        self.index = {key: column for column, key in enumerate(keys)}
        self.is_fixed = np.zeros(len(keys), bool)
        self.is_fixed[: len(partable.reported)] = [p.value is not None for p in partable.reported]

        self.pairs = np.array([[place[(name,)] for name in pair] for pair in pairs.values()]).T
        self.residual_entries = [structure.entry.get(((name,), "~~", (name,))) for name in model.equations]
        self.copied_columns, self.copied_entries = np.array(
            [(self.index[key], entry) for key, entry in structure.entry.items() if key in self.index]
        ).T
        self.lower_order_parts = [
            LowerOrderPart(self.index[(p.lhs, "~", lower)], structure.entry[p.key], weight)
            for p in partable.reported
            if p.is_slope and p.key in structure.entry
            for lower, weight in scaling.expansion(canonical(p.rhs)).items()
            if 0 < len(lower) < len(p.rhs)
        ]
        self.mixed_products = self._mixed_products(partable)
        self.constants = np.array([scaling.expansion(node).get(CONSTANT, 0.0) for node in structure.nodes])
        self.intercepts = [
            (column, place[key[0]])
            for key, column in self.index.items()
            if key[1:] == ("~", CONSTANT) and structure.has_free_means
        ]

    def _unexplained(self, model: Model) -> dict[Key, list[int]]:
        """The nodes behind each `unexplained_key`: the outcome's other predictors, and last the mediator."""
        structure = self.structure
        predictors = {y: [canonical(p.rhs) for p in slopes] for y, slopes in model.equations.items()}
        nodes = {}
        for m, y in model.arrows.edges:
            if m not in predictors:
                continue
            beside_m = [term for term in predictors[y] if m not in term]
            # The outcome must have all of the mediator's predictors, and at least one more.
            if not set(predictors[m]) < set(beside_m):
                continue
            of_y_alone = set(beside_m) - set(predictors[m])
            causes = nx.ancestors(model.arrows, m)
            if any(causes & nx.ancestors(model.arrows, name) for term in of_y_alone for name in term):
                continue  # one of several mediators
            # Implied moments know only of the covariances that the model frees.
            if self.uses_implied and not all(
                any(Parameter(term, op, (m,)).key in structure.entry for op in ("~", "~~"))
                for term in of_y_alone
            ):
                continue
            nodes[unexplained_key(m, y)] = [structure.place[term] for term in (CONSTANT, *beside_m, (m,))]
        return nodes

    def _mixed_products(self, partable: ParameterTable) -> list[MixedProduct]:
        """The products F:w for which the slope of F must be moved back to where w is 0."""
        structure = self.structure
        factors = partable.model.indicators
        if self.centres_latents and not structure.has_free_means:
            raise ModelError(
                "semmed does not support fixed, equal or latent intercepts beside a latent product, "
                "whose factors are centred. Leave the intercepts free, or use scale scores."
            )
        products = []
        for p in partable.reported:
            latent = [name for name in p.rhs if name in factors]
            observed = [name for name in p.rhs if name not in factors]
            if not (p.is_slope and latent and observed and p.key in structure.entry):
                continue
            slope = (p.lhs, "~", (latent[0],))
            moderator = structure.place[(observed[0],)]
            if slope in structure.entry and structure.is_unconstrained[structure.entry[slope]]:
                products.append(MixedProduct(self.index[slope], structure.entry[p.key], moderator))
            elif abs(self.scaling.centres[moderator]) > 1e-10 * self.scaling.scales[moderator]:
                raise ModelError(
                    f"The product '{term_name(p.rhs)}' needs a free slope of '{latent[0]}' in the equation "
                    f"of '{p.lhs[0]}'. Add it, or centre '{observed[0]}' with `center`."
                )
        return products

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        """The parameters' columns alone, linear in theta. Right for models without latent variables.

        The means are those of the sample that set the inner units.
        """
        structure = self.structure
        centres = self.scaling.centres
        entries = self._in_user_units(theta)
        columns = self._from_entries(entries, self.n_parameters)
        for column, node in self.intercepts:
            paths = structure.incoming[node]
            paths = paths[structure.column[paths] > 0]
            shifts = (self.constants - centres)[structure.column[paths]]
            columns[column] += centres[node] + np.tensordot(shifts, entries[paths], 1)
        for column, node in self.means:
            columns[column] = centres[node]
        return columns

    def columns(self, theta: np.ndarray, moments: np.ndarray, from_model: bool = False) -> np.ndarray:
        """All columns by samples, from parameters by samples and moments with the samples last.

        Means and variances come from `moments` where it has them, unless `from_model`.
        """
        structure = self.structure
        scales = self.scaling.scales
        entries = self._in_user_units(theta)
        columns = self._from_entries(entries, len(self.index))
        implied = moments
        if self.uses_implied or from_model:
            fixed = np.moveaxis(moments[: structure.n_fixed, : structure.n_fixed], -1, 0)
            implied = np.moveaxis(structure.implied(theta.T, fixed), 0, -1)

        if structure.has_free_means:
            means = self._means(entries, implied[0] if self.has_missing or from_model else moments[0])
            for column, node in self.intercepts:
                columns[column] = means[node] - self._explained_mean(entries, means, node)
            for column, entry, moderator in self.mixed_products:
                columns[column] -= entries[entry] * means[moderator]
        for column, node in self.means:
            columns[column] = means[node] if structure.has_free_means else scales[node] * implied[0, node]

        for column, residual in enumerate(self.residual_entries, self.n_parameters):
            columns[column] = 0 if residual is None else self.unbiasing * entries[residual]
        for key, nodes in self.unexplained.items():
            variance = _last_residual_variance(implied[np.ix_(nodes, nodes)])
            columns[self.index[key]] = variance * self.unbiasing * scales[nodes[-1]] ** 2
        i, j = self.pairs
        covariances = implied[i, j] - implied[0, i] * implied[0, j]
        columns[-len(i) :] = covariances * (self.unbiasing * scales[i] * scales[j])[:, None]
        return columns

    def derivatives(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Columns by parameters, for one sample."""

        def columns(points: np.ndarray) -> np.ndarray:
            return self.columns(np.ascontiguousarray(points.T), moments[..., None], from_model=True).T

        batches = len(theta) * len(self.structure.nodes) ** 2 // 500_000 + 1
        return complex_step(columns, theta, batches=batches).T

    def _in_user_units(self, theta: np.ndarray) -> np.ndarray:
        """The entries, rescaled. Products are still those of shifted factors."""
        values = self.structure.entry_values(theta)
        values *= self.entry_scales.reshape(-1, *[1] * (theta.ndim - 1))
        return values

    def _from_entries(self, entries: np.ndarray, size: int) -> np.ndarray:
        """The first `size` columns, with the entries in their places and the products multiplied out."""
        columns = np.zeros((size, *entries.shape[1:]), entries.dtype)
        columns[self.copied_columns] = entries[self.copied_entries]
        for column, entry, weight in self.lower_order_parts:
            columns[column] += weight * entries[entry]
        return columns

    def _means(self, entries: np.ndarray, inner_means: np.ndarray) -> np.ndarray:
        """Each node's mean, less the constant that shifting its factors has put into it."""
        structure = self.structure
        k = structure.n_observed
        origins = self.scaling.centres - self.constants
        means = np.zeros((len(structure.nodes), entries.shape[1]), entries.dtype)
        means[1:k] = origins[1:k, None] + self.scaling.scales[1:k, None] * inner_means[1:k]
        if not self.centres_latents:
            for node in structure.order:
                if node >= k:
                    means[node] = self._explained_mean(entries, means, node)
        return means

    def _explained_mean(self, entries: np.ndarray, means: np.ndarray, node: int) -> np.ndarray:
        """The sum of each slope into a node times its predictor's mean."""
        paths = self.structure.incoming[node]
        return np.einsum("ib,ib->b", entries[paths], means[self.structure.column[paths]])


def _covarying_pairs(model: Model) -> dict[Key, tuple[str, str]]:
    """The pairs of variables whose covariance is a column, by its key."""
    pairs = [(name, name) for name in model.variables]
    pairs += [(y, name) for y in model.equations for name in model.arrows]
    # Predictors meet in a product directly, or through two mediators.
    pairs += [pair for term in model.products for pair in combinations(term, 2)]
    if any(sum(name in model.equations for name in term) > 1 for term in model.products):
        pairs += combinations([name for name in model.arrows if name not in model.equations], 2)
    return {covariance_key(*pair): pair for pair in pairs}


def _last_residual_variance(moments: np.ndarray) -> np.ndarray:
    """The residual variance of the last column given the others. Redundant columns are passed over."""
    for _ in range(len(moments) - 1):
        pivot = np.where(moments[0, 0].real > 1e-11, moments[0, 0], np.inf)
        moments = moments[1:, 1:] - moments[1:, :1] * (moments[:1, 1:] / pivot)
    return moments[0, 0]
