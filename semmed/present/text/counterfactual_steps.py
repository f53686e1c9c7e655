"""Where a counterfactual effect and its error come from, in this fit's numbers."""

from collections.abc import Iterator

import numpy as np

from semmed.effects.estimands import Estimand
from semmed.effects.integration.contrast import Contrast, contrast
from semmed.effects.integration.means import Mean
from semmed.effects.integration.worlds import Version
from semmed.effects.slopes import Point
from semmed.errors import listing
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


def _over(version: Version, analysis: Analysis, mean: Mean) -> str:
    if version.family:
        return f"{version.name} is {version.family.kind}: each of its values is weighted by its probability."
    if (column := mean.world.covariances.get((version.name, version.name))) is None:
        return f"{version.name} enters linearly, so its expected value serves."
    return (
        f"{version.name} is normal about its equation, with variance "
        f"{analysis.estimates.values[column]:.5g}, and is integrated out."
    )


def _gradient(analysis: Analysis, effect: Contrast) -> Table:
    estimates, rows = analysis.estimates, []
    names = {estimates.index[p.key]: p.name for p in analysis.partable.reported}
    for column in effect.support:
        se, shifted = float(np.linalg.norm(estimates.root[column])), np.c_[estimates.values, estimates.values]
        shifted[column] += np.array([-1, 1]) * (step := _STEP * (se or 1.0))
        numbers = estimates.values[column], se, np.diff(effect(shifted))[0] / (2 * step)
        rows.append([names[column], *(f"{number:.5g}" for number in numbers)])
    return Table("The gradient", ["Parameter", "Estimate", "SE", "D"], rows, [False, True, True, True])


def counterfactual_steps(analysis: Analysis, path: Estimand, point: Point, level: float) -> Iterator[Block]:
    effect, x, scale = path.at(point), path.arrows[0][0], analysis.tracer.scale
    assert isinstance(effect, Contrast)
    x0, x1 = (analysis.described({x: path.columns[end]}) for end in ("x0", "x1"))
    yield Heading(path.title + f" at {analysis.described(point)}" * bool(point))
    what = families.quantity(analysis, path.outcome, path.columns.get("category"))
    what = f"mean linear predictor of {path.outcome}" if scale == "link" else what
    yield Paragraph(
        f"1. The effect compares the {what} in two settings. "
        + (
            f"In A, every arrow sees {x1}. In B, this path alone sees {x0}."
            if len(path.arrows) > 1
            else f"In A, this arrow alone sees {x1}. In B, every arrow sees {x0}."
        )
    )
    first = effect.means[0]
    held = listing(sorted(first.rows.data))
    yield Paragraph(
        "2. In each setting, the outcome's equation is averaged over what the setting leaves open."
    )
    mediators = [_over(v, analysis, first) for v in first.world.versions[:-1]]
    rows = [f"The result is averaged over the sample's rows of {held}."] * bool(held)
    yield Items([*dict.fromkeys(mediators), *rows] or ["Here it leaves nothing open."])
    for name, mean in zip("AB", effect.means, strict=True):
        number = f"{analysis.value(contrast([(1.0, mean)], 'difference')):.5g}"
        yield Formula(f"{name} = {number}", f"{name} = \\text{{{number}}}")
    text, latex = _CONTRASTS.get(scale, ("A - B", "A - B"))
    value, is_ratio = analysis.value(effect), effect.is_logarithm
    yield Paragraph(
        f"3. The effect f is the {'log ' * is_ratio}{families.scale_name(analysis, path.outcome)}."
        if scale != "link"
        else "3. The effect f is the difference."
    )
    yield Formula(f"f = {text} = {value:.5g}", f"f = {latex} = \\text{{{value:.5g}}}")
    if not effect.support:
        yield Paragraph("Every parameter is fixed, so the effect has no sampling error.")
        return
    yield Paragraph("4. The gradient D says how far f moves with each estimate.")
    yield _gradient(analysis, effect)
    plain, second = (delta(effect, analysis.uncertainty, order) for order in (0, 1))
    lower, upper = second.limits(level)
    yield Paragraph(
        f"5. With Σ from `vcov`, the first-order variance D′ΣD gives SE = {plain.se:.4g} (method='delta1'). "
        f"A term for the curvature of f makes it {second.se:.4g} (method='delta2')."
    )
    ratio = f" As a ratio, the effect is {np.exp(value):.4g} [{np.exp(lower):.4g}, {np.exp(upper):.4g}]."
    yield Paragraph(
        f"6. So z = f / SE = {second.statistic:.2f}, {p_clause(float(second.p))}, and the {percent(level)} "
        f"interval is [{lower:.4g}, {upper:.4g}].{ratio * is_ratio}"
        + " An indirect effect is skewed, so report a bootstrap interval."
        * (len(path.arrows) > 1)
    )
