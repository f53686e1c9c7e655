"""Where a counterfactual effect and its standard error come from, in this fit's numbers."""

from collections.abc import Iterator

import numpy as np

from semmed.effects.estimand import Estimand
from semmed.effects.integration.contrast import Contrast, contrast
from semmed.effects.integration.means import Mean
from semmed.effects.integration.worlds import Potential
from semmed.effects.slopes import Point
from semmed.errors import listing
from semmed.estimate.derivatives import central_differences
from semmed.inference.analysis import Analysis
from semmed.inference.methods import delta
from semmed.present.text import families
from semmed.present.text.blocks import Block, Formula, Heading, Items, Paragraph, Table
from semmed.present.text.numbers import p_clause, percent

_CONTRASTS = {
    "ratio": ("log(A / B)", r"\log(A / B)"),
    "odds_ratio": ("log(A / (1 - A)) - log(B / (1 - B))", r"\log\frac{A}{1 - A} - \log\frac{B}{1 - B}"),
}
_STEP = 1e-3  # in standard errors


def counterfactual_steps(analysis: Analysis, path: Estimand, point: Point, level: float) -> Iterator[Block]:
    """The numbered steps from two means, A and B, to their contrast f, its standard error and its test."""
    effect = path.at(point)
    assert isinstance(effect, Contrast)
    yield Heading(f"{path.title} at {analysis.described(point)}" if point else path.title)
    yield _settings(analysis, path)
    yield from _means(analysis, effect)
    yield from _effect(analysis, path, effect)
    if not effect.support:
        yield Paragraph("Every parameter is fixed, so the effect has no sampling error.")
        return
    yield Paragraph("4. The gradient D says how far f moves with each estimate.")
    yield _gradient(analysis, effect)
    yield from _test(analysis, path, effect, level)


def _settings(analysis: Analysis, path: Estimand) -> Paragraph:
    x = path.arrows[0][0]
    x0, x1 = (analysis.described({x: path.columns[end]}) for end in ("x0", "x1"))
    if analysis.tracer.scale == "link":
        compared = f"mean linear predictor of {path.outcome}"
    else:
        compared = families.quantity(analysis, path.outcome, path.columns.get("category"))
    if len(path.arrows) > 1:
        settings = f"In A, every arrow sees {x1}. In B, this path alone sees {x0}."
    else:
        settings = f"In A, this arrow alone sees {x1}. In B, every arrow sees {x0}."
    return Paragraph(f"1. The effect compares the {compared} in two settings. {settings}")


def _means(analysis: Analysis, effect: Contrast) -> Iterator[Block]:
    """Step 2: how each mediator and the covariates are averaged over, and the two means that result."""
    yield Paragraph(
        "2. In each setting, the outcome's equation is averaged over what the setting leaves open."
    )
    first = effect.means[0]
    items = list(dict.fromkeys(_averaging(analysis, first, mediator) for mediator in first.world.mediators))
    if first.rows.data:
        items.append(f"The result is averaged over the sample's rows of {listing(sorted(first.rows.data))}.")
    yield Items(items or ["Here it leaves nothing open."])
    for name, mean in zip("AB", effect.means, strict=True):
        number = f"{analysis.value(contrast([(1.0, mean)], 'difference')):.5g}"
        yield Formula(f"{name} = {number}", f"{name} = \\text{{{number}}}")


def _averaging(analysis: Analysis, mean: Mean, mediator: Potential) -> str:
    name = mediator.name
    if mediator.family:
        return families.filled_in(mediator.family.words.averaging, analysis, name)
    variance_column = mean.world.covariances.get((name, name))
    if variance_column is None:
        return f"{name} enters linearly, so its expected value serves."
    variance = analysis.estimates.values[variance_column]
    return f"{name} is normal about its equation, with variance {variance:.5g}, and is integrated out."


def _effect(analysis: Analysis, path: Estimand, effect: Contrast) -> Iterator[Block]:
    scale = analysis.tracer.scale
    name = "difference" if scale == "link" else families.scale_name(analysis, path.outcome, scale)
    if effect.is_logarithm:
        name = f"log {name}"
    yield Paragraph(f"3. The effect f is the {name}.")
    text, latex = _CONTRASTS.get(scale, ("A - B", "A - B"))
    value = analysis.value(effect)
    yield Formula(f"f = {text} = {value:.5g}", f"f = {latex} = \\text{{{value:.5g}}}")


def _gradient(analysis: Analysis, effect: Contrast) -> Table:
    """A table of the effect's derivative by each estimate that it depends on, by central differences."""
    estimates = analysis.estimates
    names = {estimates.index[p.key]: p.name for p in analysis.partable.reported}
    rows = []
    for column in effect.support:
        se = float(np.linalg.norm(estimates.root[column]))
        axis = np.eye(1, len(estimates.values), column)
        step = _STEP * (se or 1.0)
        derivative = central_differences(lambda points: effect(points.T), estimates.values, step, axis)[0]
        rows.append(
            [names[column], *(f"{number:.5g}" for number in (estimates.values[column], se, derivative))]
        )
    return Table("The gradient", ["Parameter", "Estimate", "SE", "D"], rows, [False, True, True, True])


def _test(analysis: Analysis, path: Estimand, effect: Contrast, level: float) -> Iterator[Block]:
    """Steps 5 and 6: the standard errors of first and second order, and the test and interval."""
    first_order = delta(effect, analysis.uncertainty, 0)
    second_order = delta(effect, analysis.uncertainty, 1)
    lower, upper = second_order.limits(level)
    yield Paragraph(
        f"5. With Σ from `vcov`, the first-order variance D′ΣD gives SE = {first_order.se:.4g} "
        f"(method='delta1'). A term for the curvature of f makes it {second_order.se:.4g} (method='delta2')."
    )
    text = (
        f"6. So z = f / SE = {second_order.statistic:.2f}, {p_clause(float(second_order.p))}, and the "
        f"{percent(level)} interval is [{lower:.4g}, {upper:.4g}]."
    )
    if effect.is_logarithm:
        ratio = np.exp(analysis.value(effect))
        text += f" As a ratio, the effect is {ratio:.4g} [{np.exp(lower):.4g}, {np.exp(upper):.4g}]."
    if len(path.arrows) > 1:
        text += " An indirect effect is skewed, so report a bootstrap interval."
    yield Paragraph(text)
