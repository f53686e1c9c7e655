"""From inner parameters to the columns of the Estimates, which are in the user's units."""

from itertools import combinations

import networkx as nx
import numpy as np

from semmed.errors import ModelError
from semmed.estimate.estimates import Key, covariance_key, mean_key, residual_key, unexplained_key
from semmed.estimate.normal.scaling import Scaling
from semmed.estimate.normal.structure import Structure
from semmed.model.defaults import ParameterTable
from semmed.model.parameters import CONSTANT, Model, Parameter, canonical, term_name

_COMPLEX_STEP = 1e-30


def _multiplied(model: Model) -> list[tuple[str, str]]:
    """The pairs of causes that meet in a product, directly or through two mediators."""
    found = [pair for term in model.products for pair in combinations(term, 2)]
    if any(sum(name in model.equations for name in term) > 1 for term in model.products):
        found += combinations([name for name in model.arrows if name not in model.equations], 2)
    return found


def _last_pivot(moments: np.ndarray) -> np.ndarray:
    """The residual variance of the last column given the others. Redundant columns are passed over."""
    for _ in range(len(moments) - 1):
        pivot = np.where(moments[0, 0].real > 1e-11, moments[0, 0], np.inf)
        moments = moments[1:, 1:] - moments[1:, :1] * (moments[:1, 1:] / pivot)
    return moments[0, 0]


class UserScale:
    """The columns: reported parameters, latent intercepts, and the moments behind totals and effect sizes.

    Parameters and columns run along the first axis, and resamples along the last.
    """

    def __init__(
        self, partable: ParameterTable, structure: Structure, scaling: Scaling, n: int, has_gaps: bool
    ) -> None:
        model, place = partable.model, structure.place
        self.structure, self.scaling, self.has_gaps = structure, scaling, has_gaps
        self.entry_scales = scaling.entry_scales(structure)
        # Plain regressions take the sample's variances, as SPSS does; so must products, which imply none.
        is_constrained = structure.regressions is None and not model.products
        self.uses_implied = has_gaps or bool(model.indicators) or is_constrained
        self.unbiasing = 1.0 if self.uses_implied else n / (n - 1)
        self.centres_latents = bool(partable.product_indicators)

        pairs = [(v, v) for v in model.variables] + [(y, v) for y in model.equations for v in model.arrows]
        pairs = list({covariance_key(*pair): pair for pair in pairs + _multiplied(model)}.values())
        hidden = [Parameter((name,), "~", CONSTANT).key for name in model.equations] * partable.has_means
        keys: list[Key] = list(dict.fromkeys([p.key for p in partable.reported] + hidden))
        averaged = list(model.arrows) if model.products else []
        self.means = [(column, place[(name,)]) for column, name in enumerate(averaged, len(keys))]
        keys += map(mean_key, averaged)
        self.n_parameters = len(keys)
        self.partials = self._partials(model)
        keys += [*map(residual_key, model.equations), *self.partials]
        keys += [covariance_key(*pair) for pair in pairs]
        self.index = {key: column for column, key in enumerate(keys)}
        self.pairs = np.array([[place[(one,)], place[(other,)]] for one, other in pairs]).T
        self.residuals = [structure.entry.get(((name,), "~~", (name,))) for name in model.equations]
        self.is_fixed = np.zeros(len(keys), bool)
        self.is_fixed[: len(partable.reported)] = [p.value is not None for p in partable.reported]

        self.copies = np.array(
            [(self.index[key], e) for key, e in structure.entry.items() if key in self.index]
        ).T
        self.spills = [
            (self.index[(p.lhs, "~", lower)], structure.entry[p.key], weight)
            for p in partable.reported
            if p.is_slope and p.key in structure.entry
            for lower, weight in scaling.expansion(canonical(p.rhs)).items()
            if 0 < len(lower) < len(p.rhs)
        ]
        self.mixed = self._mixed_products(partable)
        self.constants = np.array([scaling.expansion(node).get(CONSTANT, 0.0) for node in structure.nodes])
        self.intercepts = [
            (column, place[key[0]])
            for key, column in self.index.items()
            if key[1:] == ("~", CONSTANT) and structure.has_free_means
        ]

    def _partials(self, model: Model) -> dict[Key, list[int]]:
        """The nodes behind each `unexplained_key`, with the mediator last."""
        structure, found = self.structure, {}
        terms = {y: [canonical(p.rhs) for p in slopes] for y, slopes in model.equations.items()}
        for m, y in (arrow for arrow in model.arrows.edges if arrow[0] in terms):
            others = [term for term in terms[y] if m not in term]
            if not set(terms[m]) < set(others):
                continue
            further, causes = set(others) - set(terms[m]), nx.ancestors(model.arrows, m)
            if any(causes & nx.ancestors(model.arrows, name) for term in further for name in term):
                continue  # one of several mediators
            # Implied moments know only of the covariances that the model frees.
            if not self.uses_implied or all(
                any(Parameter(term, op, (m,)).key in structure.entry for op in ("~", "~~"))
                for term in further
            ):
                found[unexplained_key(m, y)] = [structure.place[term] for term in (CONSTANT, *others, (m,))]
        return found

    def _mixed_products(self, partable: ParameterTable) -> list[tuple[int, int, int]]:
        """In F:w the product indicators centre w. The slope of F is moved back to where w is 0."""
        structure, model, found = self.structure, partable.model, []
        if self.centres_latents and not structure.has_free_means:
            raise ModelError(
                "semmed does not support fixed, equal or latent intercepts beside a latent product, "
                "whose factors are centred. Leave the intercepts free, or use scale scores."
            )
        for p in partable.reported:
            latent, observed = (
                [n for n in p.rhs if (n in model.indicators) == kind] for kind in (True, False)
            )
            if not (p.is_slope and latent and observed and p.key in structure.entry):
                continue
            key, node = (p.lhs, "~", (latent[0],)), structure.place[(observed[0],)]
            if key in structure.entry and structure.is_own[structure.entry[key]]:
                found.append((self.index[key], structure.entry[p.key], node))
            elif abs(self.scaling.centres[node]) > 1e-10 * self.scaling.scales[node]:
                raise ModelError(
                    f"The product '{term_name(p.rhs)}' needs a free slope of '{latent[0]}' in the "
                    "equation of "
                    f"'{p.lhs[0]}'. Add it, or centre '{observed[0]}' with `center`."
                )
        return found

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        """The parameters' columns alone, linear in theta. Right for models without latent variables.

        The means are those of the sample that set the inner units.
        """
        entries, centres = self._scaled(theta), self.scaling.centres
        columns = self._spread(entries, self.n_parameters)
        for column, node in self.intercepts:
            paths = self.structure.incoming[node]
            paths = paths[self.structure.column[paths] > 0]
            shifts = (self.constants - centres)[self.structure.column[paths]]
            columns[column] += centres[node] + np.tensordot(shifts, entries[paths], 1)
        for column, node in self.means:
            columns[column] = centres[node]
        return columns

    def _scaled(self, theta: np.ndarray) -> np.ndarray:
        values = self.structure.entry_values(theta)
        values *= self.entry_scales.reshape(-1, *[1] * (theta.ndim - 1))
        return values

    def _spread(self, entries: np.ndarray, size: int) -> np.ndarray:
        columns = np.zeros((size, *entries.shape[1:]), entries.dtype)
        columns[self.copies[0]] = entries[self.copies[1]]
        for column, entry, weight in self.spills:
            columns[column] += weight * entries[entry]
        return columns

    def columns(self, theta: np.ndarray, moments: np.ndarray, from_model: bool = False) -> np.ndarray:
        """All columns. Means and variances come from `moments` where it has them, unless `from_model`."""
        structure, scales = self.structure, self.scaling.scales
        entries = self._scaled(theta)
        columns = self._spread(entries, len(self.index))
        implied = moments
        if self.uses_implied or from_model:
            fixed = np.moveaxis(moments[: structure.n_fixed, : structure.n_fixed], -1, 0)
            implied = np.moveaxis(structure.implied(theta.T, fixed), 0, -1)
        if structure.has_free_means:
            means = self._means(entries, (implied if self.has_gaps or from_model else moments)[0])
            for column, node in self.intercepts:
                columns[column] = means[node] - self._explained(entries, means, node)
            for column, entry, node in self.mixed:
                columns[column] -= entries[entry] * means[node]
        for column, node in self.means:
            columns[column] = means[node] if structure.has_free_means else scales[node] * implied[0, node]
        for key, nodes in self.partials.items():
            left = _last_pivot(implied[np.ix_(nodes, nodes)])
            columns[self.index[key]] = left * self.unbiasing * scales[nodes[-1]] ** 2
        one, other = self.pairs
        covariances = implied[one, other] - implied[0, one] * implied[0, other]
        columns[-len(one) :] = covariances * (self.unbiasing * scales[one] * scales[other])[:, None]
        for column, residual in enumerate(self.residuals, self.n_parameters):
            columns[column] = 0 if residual is None else self.unbiasing * entries[residual]
        return columns

    def _means(self, entries: np.ndarray, inner: np.ndarray) -> np.ndarray:
        """Each node's mean, less the constant that shifting its factors has put into it."""
        structure, scaling, k = self.structure, self.scaling, self.structure.n_observed
        means = np.zeros((len(structure.nodes), entries.shape[1]), entries.dtype)
        means[1:k] = (scaling.centres - self.constants)[1:k, None] + scaling.scales[1:k, None] * inner[1:k]
        for node in () if self.centres_latents else structure.order:
            if node >= k:
                means[node] = self._explained(entries, means, node)
        return means

    def _explained(self, entries: np.ndarray, means: np.ndarray, node: int) -> np.ndarray:
        paths = self.structure.incoming[node]
        return np.einsum("ib,ib->b", entries[paths], means[self.structure.column[paths]])

    def derivatives(self, theta: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Columns by parameters. A complex step is exact to rounding, unlike a difference."""
        steps = np.eye(len(theta)) * (1j * _COMPLEX_STEP)
        parts = np.array_split(steps, len(theta) * len(self.structure.nodes) ** 2 // 500_000 + 1, axis=1)
        moved = (self.columns(theta[:, None] + part, moments[..., None], from_model=True) for part in parts)
        return np.hstack([part.imag for part in moved]) / _COMPLEX_STEP
