"""Columns that the user multiplied by hand, which the model would take for predictors of their own."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from semmed.errors import DataError, quoted, warn
from semmed.model.categories import Category
from semmed.model.levels import TwoLevels
from semmed.model.parameters import Model, Term
from semmed.model.writer import write_term

_SCREENED_CASES = 300  # enough to show a product, however large the sample
_LEAST_CASES = 12  # with fewer, chance makes products
_LEAST_SHARE = 0.8  # that a product must explain, of what the factors alone leave unexplained
_MOST_DECIMALS = 6  # values with more count as not rounded


class _Candidate(NamedTuple):
    """A column that may be the product of two factors. All three are places among the screened columns."""

    unexplained: float  # the share that the product leaves, of what the factors alone leave
    product: int
    first: int
    second: int


def warn_of_handmade_products(
    model: Model,
    columns: Mapping[str, np.ndarray],
    categories: Mapping[str, Category],
    imputing: bool = False,
) -> None:
    """Warn of each predictor that is the product of two others. Refuse one that would have to be imputed."""
    if model.roles and not model.roles.covariates:
        return
    variable_of = {name: name for name in model.arrows if name in columns and model.arrows.out_degree(name)}
    variable_of |= {name: category.name for category in categories.values() for name in category.indicators}
    names = list(variable_of)
    suspects = [i for i, name in enumerate(names) if name in model.graph and not model.is_endogenous((name,))]
    if len(names) < 2 or not suspects:
        return
    values = _screened(np.array([columns[name] for name in names]))
    if values.shape[1] < _LEAST_CASES:
        return
    values, terms = _with_products_of_model(model, values, variable_of)

    # With a factor coded -1 and 1, x is also xw times w. The column written last is then the product.
    candidates = sorted(
        _candidates(values, suspects),
        key=lambda candidate: (round(candidate.unexplained, 2), -candidate.product),
    )
    reported: list[set[str]] = []
    for _, product, first, second in candidates:
        factors = terms[first] + terms[second]
        involved = {names[product], *factors}
        # Skip a column among its own factors, and the same columns again in other roles.
        if names[product] in factors or any(involved >= earlier for earlier in reported):
            continue
        if not _is_product(values[product], values[first], values[second]):
            continue
        reported.append(involved)
        is_imputed = imputing and any(np.isnan(columns[name]).any() for name in involved)
        _report(model, names[product], factors, tuple(variable_of[name] for name in factors), is_imputed)


def _with_products_of_model(
    model: Model, values: np.ndarray, variable_of: dict[str, str]
) -> tuple[np.ndarray, list[Term]]:
    """Append the model's own products, which can be factors too: each raw, and of centred columns.

    `values` has shape (columns, cases). The result has more such rows, and the term that each holds.
    """
    names = list(variable_of)
    terms: list[Term] = [(name,) for name in names]
    for term in model.products:
        places_by_factor = [
            [i for i, name in enumerate(names) if variable_of[name] == factor] for factor in term
        ]
        for places in itertools.product(*places_by_factor):
            raw = values[list(places)]
            centred = raw - raw.mean(axis=1, keepdims=True)
            values = np.vstack([values, raw.prod(axis=0), centred.prod(axis=0)])
            product = tuple(names[i] for i in places)
            terms += [product, product]
    return values, terms


def _report(model: Model, column: str, factors: Term, variables: Term, is_imputed: bool) -> None:
    """Say that `column` is a product. `factors` are columns, and `variables` their names in the model."""
    has_mediator = model.is_endogenous(variables)
    if model.roles and not has_mediator and model.roles.x not in variables:
        return  # a curve in the covariates changes no effect of x
    written = write_term(variables)
    if isinstance(model, TwoLevels) or (model.ordered and has_mediator):
        way_out = "This fit takes no such product, so define the effects at other values with :=."
    elif model.roles:
        way_out = f"Leave it out, and choose a `model` with that product, or write {written} in syntax."
    else:
        way_out = f"Write {written} in its place, or use a numbered model with it."
    opening = f"Column '{column}' is the product of {quoted(factors)}"
    if is_imputed:
        raise DataError(
            f"{opening}, and there are missing values in them. The imputer would fill it as a predictor of "
            f"its own, at odds with its factors, which biases the slopes. {way_out}"
        )
    if has_mediator:
        harm = (
            "Effects then hold only where the other factor is zero, and their standard errors can be far "
            "too small."
        )
    elif len(set(variables)) == 1:
        harm = f"Effects of '{variables[0]}' then leave that curve out; those of other predictors hold."
    else:
        harm = "Effects then hold only where the other factor is zero."
    warn(f"{opening}, but the model takes it for a predictor of its own. {harm} {way_out}")


def _screened(values: np.ndarray) -> np.ndarray:
    """A few hundred complete cases, among them some of each rare value. The shape is (columns, cases)."""
    values = values[:, ~np.isnan(values).any(axis=0)]
    n_cases = values.shape[1]
    if n_cases < 2 * _SCREENED_CASES:
        return values
    step = n_cases // _SCREENED_CASES
    if step % 2 == 0:
        step += 1  # an odd step keeps both halves of a design whose rows alternate
    regular = np.arange(0, n_cases, step)
    # Where a column seldom departs from its median in those cases, add some cases in which it does.
    are_unusual = values != np.median(values[:, regular], axis=1, keepdims=True)
    rare = [
        np.flatnonzero(is_unusual)[:_LEAST_CASES]
        for is_unusual in are_unusual
        if is_unusual[regular].sum() < _LEAST_CASES
    ]
    return values[:, np.unique(np.concatenate([regular, *rare]))]


def _row_dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", left, right)


def _without(rows: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The residuals of each row on one vector of length 1."""
    return rows - np.outer(rows @ direction, direction)


def _candidates(values: np.ndarray, suspects: list[int]) -> Iterator[_Candidate]:
    """Each suspect with a large squared partial correlation with a product ab, given a and b.

    `values` has shape (columns, cases). Any two of its rows can be a and b, and `suspects` are the places of
    those that may be products. For each a, all b from a on and all suspects are tried at once.
    """
    centred = values - values.mean(axis=1, keepdims=True)
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    for first, factor in enumerate(scaled):
        products = scaled[first:] * factor
        products -= products.mean(axis=1, keepdims=True)
        product_squares = _row_dots(products, products)

        # Take the first factor out of everything, and then each second factor out of its product.
        residuals = _without(scaled, factor)
        products = _without(products, factor)
        targets = residuals[suspects]
        lengths = np.linalg.norm(residuals[first:], axis=1, keepdims=True)
        seconds = residuals[first:] / np.where(lengths > 1e-6, lengths, np.inf)  # 0 for a copy of the first
        products -= _row_dots(products, seconds)[:, None] * seconds

        # The sums of squares that both factors leave. The shape is (second factors, suspects).
        left_of_target = _row_dots(targets, targets) - (seconds @ targets.T) ** 2
        left_of_product = _row_dots(products, products)[:, None]
        is_usable = (left_of_target > 1e-10) & (left_of_product > 1e-10 * product_squares[:, None])
        shares = (products @ targets.T) ** 2 / np.where(is_usable, left_of_target * left_of_product, np.inf)
        for offset, place in np.argwhere(shares > _LEAST_SHARE):
            yield _Candidate(1 - shares[offset, place], suspects[place], first, first + offset)


def _is_product(column: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the column is the product of shifted and scaled factors, but for rounding.

    All three have shape (cases,). The column is regressed on 1, a, b and ab, where a and b are the centred
    factors, each divided by its SD. It is a product if the residuals vary little more than rounding explains.
    """
    a = first - first.mean()
    b = second - second.mean()
    design = np.column_stack([np.ones(len(a)), a / a.std(), b / b.std(), a * b / (a.std() * b.std())])
    coefficients, _, rank, _ = np.linalg.lstsq(design, column, rcond=1e-9)
    if len(np.unique(design, axis=0)) <= rank:
        # So few cells fit any column, as with the codes of one nominal variable: ask for the very product.
        if np.array_equal(first, second):
            return False  # the square of one Helmert code is the code before it
        forms = [form for form in (first * second, a * b, a * second, first * b) if form.std() > 0]
        return any(np.corrcoef(column, form)[0, 1] > 0.999 for form in forms)

    # Rounding to a step h has the variance h² / 12. That of a factor reaches the column through its slope.
    # Whole factors (`% 1` makes their step 0), and a column with a few values, are taken to be exact.
    _, of_a, of_b, of_product = coefficients
    slope_of_first = (of_a + of_product * design[:, 2]) / a.std()
    slope_of_second = (of_b + of_product * design[:, 1]) / b.std()
    from_column = _rounding_step(column) ** 2 if len(np.unique(column)) > 4 else 0.0
    from_first = np.mean(slope_of_first**2) * (_rounding_step(first) % 1) ** 2
    from_second = np.mean(slope_of_second**2) * (_rounding_step(second) % 1) ** 2
    rounding_variance = (from_column + from_first + from_second) / 12
    residual_variance = np.var(column - design @ coefficients)
    return bool(residual_variance < 3 * rounding_variance + 1e-6 * of_product**2)


def _rounding_step(values: np.ndarray) -> float:
    """The last decimal place that the values use, such as 0.01, or 0 if they are not rounded."""
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(values, np.round(values, decimals), rtol=1e-7, atol=1e-9):
            return 10.0**-decimals
    return 0.0
