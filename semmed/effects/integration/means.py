"""The outcome's mean in a World, for each row of covariates and each draw of the estimates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np

from semmed.data.sample import Sample
from semmed.effects.integration import quadrature
from semmed.effects.integration.worlds import Piece, Source, Version, World
from semmed.errors import ModelError
from semmed.estimate.estimates import Estimates

_CELLS = 24_000  # rows times draws at a time: few enough to stay in the processor's cache
_STEPS = 0.9 * 0.75 ** np.arange(10)
_TAIL = 1e-10
_MOST_TERMS = 20_000  # of a sum over counts; one that needs more is undefined

Columns = Mapping[int, np.ndarray]
"""Some columns of the estimates, each with its draws."""

Form = tuple[Any, dict[Source, Any]]
"""A number, plus a loading on each source that is still open."""


@dataclass(frozen=True, eq=False)
class Rows:
    """The distinct rows of some columns of the data, with weights that add up to 1."""

    data: Mapping[str, np.ndarray]
    weights: np.ndarray

    @classmethod
    def of(cls, sample: Sample, names: Sequence[str]) -> "Rows":
        if not names:
            return cls({}, np.ones(1))
        sample = sample.stacked
        table = np.array([sample.columns[name] for name in names])
        order = np.lexsort(table)
        table = table[:, order]
        starts = np.flatnonzero(np.r_[True, (table[:, 1:] != table[:, :-1]).any(axis=0)])
        weights = np.ones(len(order)) if sample.design.weights is None else sample.design.weights[order]
        data = dict(zip(names, np.ascontiguousarray(table[:, starts]), strict=True))
        return cls(data, np.add.reduceat(weights, starts) / weights.sum())

    def __len__(self) -> int:
        return len(self.weights)

    def part(self, which: Any) -> "Rows":
        return Rows({name: values[which] for name, values in self.data.items()}, self.weights[which])


class _Integral:
    """One World on a block of rows, down the first axis, and draws, along the second."""

    def __init__(self, world: World, rows: Rows, columns: Columns, category: int | None) -> None:
        self.world, self.rows, self.columns, self.category = world, rows, columns, category
        self.slopes = {
            v: {factors: self._sum(pieces) for factors, pieces in v.terms.items()} for v in world.versions
        }
        self.extra = {v: [columns[column] for column in v.extra] for v in world.versions}
        self.root = self._cholesky()

    def _sum(self, pieces: Sequence[Piece]) -> Any:
        same = sum(p.number * self.columns[p.column] for p in pieces if not p.data)
        if not (varying := [p for p in pieces if p.data]):
            return same
        data = np.array([p.number * prod(self.rows.data[name] for name in p.data) for p in varying])
        return data.T @ np.array([self.columns[p.column] for p in varying]) + same

    def _cholesky(self) -> dict[str, dict[str, Any]]:
        """Each residual's loadings on independent standard normals, which take the residuals' names."""
        root: dict[str, dict[str, Any]] = {}
        for name in self.world.residuals:
            own = root[name] = dict[str, Any]()
            for other, theirs in root.items():
                column = self.world.covariances.get((name, other))
                rest = 0.0 if column is None else self.columns[column]
                rest = rest - sum(own[k] * theirs[k] for k in own)
                own[other] = np.sqrt(rest) if other == name else rest / theirs[other]
        return root

    def mean(self, step: float) -> Any:
        names = [name for name in self.world.residuals if name in self.world.visited]
        if not names:
            return self._from(0, {}, {}, 1.0)
        nodes = zip(*quadrature.even_rule(step, 8.0), strict=True)
        found = 0.0
        for node in product(nodes, repeat=len(names)):
            if (weight := prod(w for _, w in node)) > 1e-16:
                normals: dict[Source, Any] = {
                    name: place for name, (place, _) in zip(names, node, strict=True)
                }
                found = found + weight * self._from(0, {}, normals, weight)
        return found

    def given(self, residuals: Mapping[str, np.ndarray]) -> Any:
        """The mean for known residuals of the linear mediators, one for each row."""
        normals: dict[Source, Any] = {}
        for name, loadings in self.root.items():
            earlier = sum(loading * normals[other] for other, loading in loadings.items() if other != name)
            normals[name] = (residuals[name][:, None] - earlier) / loadings[name]
        return self._from(0, {}, normals, 1.0)

    def _predictor(self, version: Version, values: Mapping[Version, Form]) -> Form:
        number, loadings = 0.0, dict[Source, Any]()
        for factors, slope in self.slopes[version].items():
            if not factors:
                number = number + slope
                continue
            # At most one factor is open.
            *closed, (last, own) = sorted((values[f] for f in factors), key=lambda form: len(form[1]))
            slope = prod((form[0] for form in closed), start=slope)
            number = number + slope * last
            for source, loading in own.items():
                loadings[source] = loadings.get(source, 0.0) + slope * loading
        return number, loadings

    def _from(self, place: int, values: dict[Version, Form], known: dict[Source, Any], weight: Any) -> Any:
        """The mean, given the versions before `place`, which have probability `weight`.

        `known` has the values of visited normals, and the predictors of open discrete versions.
        """
        v = self.world.versions[place]
        eta, loadings = self._predictor(v, values)
        if v is self.world.versions[-1]:
            return self._outcome(v, eta, loadings, known)
        if not v.family:
            for normal, loading in self.root.get(v.name, {}).items():
                if normal in known:
                    eta = eta + loading * known[normal]
                elif v.name not in self.world.visited:
                    loadings[normal] = loadings.get(normal, 0.0) + loading
            return self._from(place + 1, {**values, v: (eta, loadings)}, known, weight)
        if v not in self.world.visited:
            return self._from(place + 1, {**values, v: (-v.centre, {v: 1.0})}, {**known, v: eta}, weight)
        found, left, doubt, is_count = 0.0, 1.0, weight, v.family.kind == "count"
        outcomes = quadrature.outcomes(v.family, eta, self.extra[v], v.scores)
        for value, chance in islice(outcomes, _MOST_TERMS):
            left, reach = left - chance, weight * chance
            if is_count and not np.any(reach > 1e-18) and np.all(left > 0.5):
                continue
            term = chance * self._from(place + 1, {**values, v: (value - v.centre, {})}, known, reach)
            found = found + term
            if is_count:
                doubt = weight * (left + np.abs(term) / (1 + np.abs(found)))
                if not np.any(doubt > _TAIL):
                    break
        return np.where(doubt > 1e-7, np.nan, found) if is_count else found

    def _outcome(self, v: Version, eta: Any, loadings: dict[Source, Any], known: dict[Source, Any]) -> Any:
        normal = []
        for source, loading in loadings.items():
            if isinstance(source, str):
                normal.append(loading)
                continue
            assert source.family
            about = (source.family, known[source], self.extra[source], source.scores)
            if v.family:
                eta = eta + quadrature.log_mean_of_exp(*about, loading)
            else:
                eta = eta + loading * quadrature.expected(*about)
        if not v.family:
            return eta + v.centre
        variance = sum(loading**2 for loading in normal) if normal else None
        if self.category is None:
            return quadrature.mean_of_link(v.family, eta, variance)
        thresholds, k = self.extra[v], self.category
        if k == len(thresholds):
            return quadrature.mean_of_link(v.family, eta - thresholds[-1], variance)
        upto = quadrature.mean_of_link(v.family, thresholds[k] - eta, variance)
        return upto - quadrature.mean_of_link(v.family, thresholds[k - 1] - eta, variance) if k else upto


@dataclass(frozen=True, eq=False)
class Mean:
    """The outcome's mean in a World, or the probability of one `category`, averaged over `rows`.

    `step` is that of the grid over the visited residuals.
    """

    world: World
    rows: Rows
    category: int | None
    estimates: Estimates
    step: float = 1.0

    def __call__(self, columns: Columns) -> np.ndarray:
        found = np.zeros(len(next(iter(columns.values()))))
        for down, across, means in self._blocks(columns):
            found[across] += self.rows.weights[down] @ means
        return found

    def _blocks(self, columns: Columns) -> Iterator[tuple[slice, slice, np.ndarray]]:
        draws = len(next(iter(columns.values())))
        wide = min(draws, max(_CELLS // len(self.rows), 128))
        for first in range(0, len(self.rows), tall := max(_CELLS // wide, 1)):
            part = self.rows.part(down := slice(first, first + tall))
            for start in range(0, draws, wide):
                across = slice(start, start + wide)
                own = {column: values[across] for column, values in columns.items()}
                with np.errstate(all="ignore"):
                    means = _Integral(self.world, part, own, self.category).mean(self.step)
                yield down, across, np.broadcast_to(means, (len(part), min(wide, draws - start)))

    def _by_row(self, columns: Columns) -> np.ndarray:
        found = np.empty((len(self.rows), len(next(iter(columns.values())))))
        for down, across, means in self._blocks(columns):
            found[down, across] = means
        return found

    @property
    def _at_estimates(self) -> Columns:
        return {column: self.estimates.values[column].reshape(-1)[:1] for column in self.world.columns}

    @cached_property
    def value(self) -> np.ndarray:
        """At the estimates."""
        return self(self._at_estimates)

    def in_each_row(self) -> np.ndarray:
        """At the estimates."""
        return self._by_row(self._at_estimates)[:, 0]

    def given(self, rows: Rows, residuals: Mapping[str, np.ndarray]) -> float:
        """At the estimates, with each of these rows' own residuals in place of normal ones."""
        with np.errstate(all="ignore"):
            means = _Integral(self.world, rows, self._at_estimates, self.category).given(residuals)
        return float(rows.weights @ np.broadcast_to(means, (len(rows), 1))[:, 0])

    def settled(self) -> "Mean":
        """With the widest grid that a wider one confirms."""
        y, names = self.world.versions[-1], [n for n in self.world.residuals if n in self.world.visited]
        spread = [v.name for v in self.world.versions[:-1] if v.family and v.family.kind == "count"]
        if spread and not names and not np.isfinite(self.value).all():
            raise ModelError(
                f"The mean of '{y.name}' is infinite, or too large to sum, under the fitted equations: the "
                f"count '{spread[0]}' has too long a tail. Use log(1 + {spread[0]}) as a linear mediator."
            )
        if not names:
            return self
        few, before = self.rows.part(slice(None, None, len(self.rows) // 20 + 1)), np.full(1, np.nan)
        for step in _STEPS:
            found = replace(self, rows=few, step=step)._by_row(self._at_estimates)
            if np.all(np.abs(found - before) < 1e-6 * np.maximum(np.abs(found), 1.0)):
                return replace(self, step=step)
            before = found
        raise ModelError(
            f"The mean of '{y.name}' over '{names[0]}' does not settle: it is "
            "infinite, or the fitted equations are too steep. Use fewer products or serial arrows."
        )

    @cached_property
    def _ranked(self) -> np.ndarray:
        return np.argsort(self.in_each_row(), kind="stable")

    def thinned(self, size: int, columns: Columns, averages: np.ndarray) -> "Mean":
        """On so many rows, from the lowest to the highest, weighted to give the `averages` at some draws."""
        if size >= len(self.rows):
            return self
        few = self.rows.part(self._ranked[np.linspace(0, len(self.rows) - 1, size).round().astype(int)])
        table = replace(self, rows=few)._by_row(columns)
        kept = np.isfinite(table).all(axis=0) & np.isfinite(averages)
        # A wild draw must not outweigh the rest.
        sizes = np.maximum(np.abs(table[:, kept]).max(axis=0), 1e-300)
        weights = np.linalg.lstsq((table[:, kept] / sizes).T, averages[kept] / sizes, rcond=1e-9)[0]
        return replace(self, rows=replace(few, weights=weights))
