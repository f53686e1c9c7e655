"""What the summary of `process` adds, because PROCESS prints it unasked."""

from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

from semmed.errors import SemmedError
from semmed.inference import significance
from semmed.inference.interactions import interaction_tests
from semmed.model import paths
from semmed.present.text import prose
from semmed.present.text.blocks import Heading, Items, Table, tabulated
from semmed.present.text.equations import equation_table

if TYPE_CHECKING:
    import pandas as pd

    from semmed.present.text.sections.draft import Draft
    from semmed.present.text.sections.effects import EffectSections

_MOST_REGIONS = 24


def interactions_table(tests: "pd.DataFrame") -> Table:
    statistic = "F" if tests["df_residual"].notna().any() else "χ²"
    headers = {"r2_change": "R² change", "statistic": statistic, "df_residual": "F's second df"}
    return tabulated("Highest-order interactions", tests, headers)


def after_equations(summary: "Draft") -> None:
    """Tests of the products or, without any, the regression that leaves out the mediators."""
    if summary.model.products:
        tests = interaction_tests(summary.analysis).reset_index(names="product")
        summary.data["interaction_tests"] = tests
        summary.blocks.append(interactions_table(tests))
        return
    for _, y in () if summary.model.families else paths.ends(summary.model, (), ()):
        if reduced := significance.total_effect_regression(summary.analysis, y):
            coefficients = reduced.coefficients(level=summary.level)
            if kind := summary.request.standardize:
                coefficients["standardized"] = reduced.coefficients(standardize=kind)["estimate"]
            slopes = [p.name for p in reduced.partable.reported if p.op == "~"]
            summary.data["total_effect_model"] = coefficients.loc[slopes].reset_index(names="parameter")
            table = equation_table(reduced, y, coefficients, summary.level)
            summary.blocks.append(replace(table, title=f"Total effect model. {table.title}"))


def second_order_index(summary: "EffectSections") -> None:
    try:
        indices = summary.tracer.indices(summary.indirect, 2)
    except SemmedError:  # most models have none
        return
    summary._with_intervals("second_order_index", "Index of moderated moderated mediation", indices)


def regions_of_arrows(summary: "EffectSections") -> None:
    if not any(q.moderators for q in summary.indirect):
        return  # the summary's own regions are then those of the arrows
    analysis, at = summary.analysis.on_link, summary.request.few_points
    every = (
        analysis.curve(arrow, name, point, "delta1", summary.level)
        for arrow in summary.moderated_arrows
        for name in filter(analysis.probes.has_range, arrow.moderators)
        for point in analysis.probes.points([other for other in arrow.moderators if other != name], at)
    )
    if not (curves := list(islice(every, _MOST_REGIONS))):
        return
    if next(every, None):
        summary.remarks.append("Only the first regions of arrows are listed. See `johnson_neyman`.")
    scale = ", on the scale of their coefficients" if summary.model.families else summary._unscaled
    summary.blocks += [
        Heading(f"Johnson-Neyman regions of single arrows{scale}"),
        Items([prose.region_in_words(analysis, curve) for curve in curves]),
    ]
    summary.data["johnson_neyman_arrows"] = summary._about(curves)
