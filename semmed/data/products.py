"""Columns that the user multiplied by hand, which the model would take for causes of their own."""

from collections.abc import Iterator, Mapping
from itertools import product as combinations_of

import numpy as np

from semmed.errors import DataError, quoted, warn
from semmed.model.categories import Category
from semmed.model.levels import TwoLevels
from semmed.model.parameters import Model, Term
from semmed.model.writer import write_term

_SCREENED_ROWS = 300
_LEAST_ROWS = 12
_LEAST_SHARE = 0.8  # of what the factors alone leave unexplained


def warn_of_handmade_products(
    model: Model,
    columns: Mapping[str, np.ndarray],
    categories: Mapping[str, Category],
    imputing: bool = False,
) -> None:
    if model.roles and not model.roles.covariates:
        return
    variable = {name: name for name in model.arrows if name in columns and model.arrows.out_degree(name)}
    variable |= {name: c.name for c in categories.values() for name in c.indicators}
    names = list(variable)
    suspects = [i for i, name in enumerate(names) if name in model.graph and not model.is_endogenous((name,))]
    if len(names) < 2 or not suspects:
        return
    rows = _screened(np.array([columns[name] for name in names]))
    if rows.shape[1] < _LEAST_ROWS:
        return
    # The model's own products are factors too: raw, and of centred columns.
    factors: list[Term] = [(name,) for name in names]
    for term in model.products:
        for parts in combinations_of(*([i for i, n in enumerate(names) if variable[n] == f] for f in term)):
            own = rows[list(parts)]
            rows = np.vstack([rows, own.prod(axis=0), (own - own.mean(axis=1, keepdims=True)).prod(axis=0)])
            factors += [tuple(names[i] for i in parts)] * 2
    settled: list[set[str]] = []
    # With a factor coded -1 and 1, x is also xw times w. The column written last is then the product.
    for _, product, one, other in sorted(_candidates(rows, suspects), key=lambda c: (round(c[0], 2), -c[1])):
        term = factors[one] + factors[other]
        involved = {names[product], *term}
        if names[product] in term or any(involved >= known for known in settled):
            continue
        if not _is_product(rows[product], rows[one], rows[other]):
            continue
        settled.append(involved)
        has_gaps = imputing and any(np.isnan(columns[name]).any() for name in involved)
        _report(model, names[product], term, tuple(variable[name] for name in term), has_gaps)


def _report(model: Model, column: str, factors: Term, variables: Term, is_imputed: bool) -> None:
    """`factors` are columns, and `variables` what they stand for in the model."""
    has_mediator = model.is_endogenous(variables)
    if model.roles and not has_mediator and model.roles.x not in variables:
        return  # a curve in the covariates changes no effect of the cause
    written = write_term(variables)
    way_out = f"Write {written} in its place, or use a numbered model with it."
    if isinstance(model, TwoLevels) or (model.ordered and has_mediator):
        way_out = "This fit takes no such product, so define the effects at other values with :=."
    elif model.roles:
        way_out = f"Leave it out, and choose a `model` with that product, or write {written} in syntax."
    opening = f"Column '{column}' is the product of {quoted(factors)}"
    if is_imputed:
        raise DataError(
            f"{opening}, and there are gaps in them. The imputer would fill it as a cause of its own, at "
            f"odds with its factors, which biases the slopes. {way_out}"
        )
    if len(set(variables)) == 1 and not has_mediator:
        harm = f"Effects of '{variables[0]}' then leave that curve out; those of other causes hold."
    else:
        harm = "Effects then hold only where the other factor is zero"
        harm += ", and their errors can be far too small." if has_mediator else "."
    warn(f"{opening}, but the model takes it for a cause of its own. {harm} {way_out}")


def _screened(rows: np.ndarray) -> np.ndarray:
    """A few hundred complete cases, among them some of each rare value."""
    rows = rows[:, ~np.isnan(rows).any(axis=0)]
    if rows.shape[1] < 2 * _SCREENED_ROWS:
        return rows
    # An odd step keeps both halves of a design whose rows alternate.
    picks = np.arange(0, rows.shape[1], rows.shape[1] // _SCREENED_ROWS | 1)
    unusual = rows != np.median(rows[:, picks], axis=1, keepdims=True)
    rare = [np.flatnonzero(own)[:_LEAST_ROWS] for own in unusual if own[picks].sum() < _LEAST_ROWS]
    return rows[:, np.unique(np.concatenate([picks, *rare]))]


def _candidates(rows: np.ndarray, suspects: list[int]) -> Iterator[tuple[float, int, int, int]]:
    """The share of a suspect that a pair's product leaves unexplained, beyond the pair itself, if small."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    for one, factor in enumerate(scaled):
        products = scaled[one:] * factor
        products -= products.mean(axis=1, keepdims=True)
        size = np.einsum("ij,ij->i", products, products)
        rest, products = (part - np.outer(part @ factor, factor) for part in (scaled, products))
        others, targets = rest[one:], rest[suspects]
        lengths = np.linalg.norm(others, axis=1, keepdims=True)
        others = others / np.where(lengths > 1e-6, lengths, np.inf)
        products -= np.einsum("ij,ij->i", products, others)[:, None] * others
        left = np.einsum("ij,ij->i", targets, targets) - (others @ targets.T) ** 2
        spread = np.einsum("ij,ij->i", products, products)[:, None]
        usable = (left > 1e-10) & (spread > 1e-10 * size[:, None])
        shares = (products @ targets.T) ** 2 / np.where(usable, left * spread, np.inf)
        for other, place in np.argwhere(shares > _LEAST_SHARE):
            yield 1 - shares[other, place], suspects[place], one, one + other


def _is_product(column: np.ndarray, one: np.ndarray, other: np.ndarray) -> bool:
    """Whether the column is the product of shifted and scaled factors, but for rounding."""
    a, b = one - one.mean(), other - other.mean()
    design = np.column_stack([np.ones(len(a)), a / a.std(), b / b.std(), a * b / (a.std() * b.std())])
    weights, _, rank, _ = np.linalg.lstsq(design, column, rcond=1e-9)
    if len(np.unique(design, axis=0)) <= rank:
        # So few cells fit any column, as with the codes of one nominal variable: ask for the very product.
        if np.array_equal(one, other):
            return False  # the square of one Helmert code is the code before it
        forms = [form for form in (one * other, a * b, a * other, one * b) if form.std() > 0]
        return any(np.corrcoef(column, form)[0, 1] > 0.999 for form in forms)
    slopes = (
        (weights[1] + weights[3] * design[:, 2]) / a.std(),
        (weights[2] + weights[3] * design[:, 1]) / b.std(),
    )
    rounding = _grid(column) ** 2 * (len(np.unique(column)) > 4) + sum(
        np.mean(slope**2) * (_grid(factor) % 1) ** 2
        for slope, factor in zip(slopes, (one, other), strict=True)
    )
    return bool(np.var(column - design @ weights) < rounding / 4 + 1e-6 * weights[3] ** 2)


def _grid(values: np.ndarray) -> float:
    """The last decimal place that the values use, or 0 if they are not rounded."""
    for decimals in range(7):
        if np.allclose(values, np.round(values, decimals), rtol=1e-7, atol=1e-9):
            return 10.0**-decimals
    return 0.0
