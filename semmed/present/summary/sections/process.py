"""What the summary of `process` adds, because PROCESS prints it unasked."""

from dataclasses import replace

from semmed.errors import SemmedError
from semmed.inference.interactions import interaction_tests
from semmed.inference.significance import total_effect_regression
from semmed.model import paths
from semmed.present.summary.sections.effects import add_with_intervals
from semmed.present.summary.sections.regions import add_regions, first_curves
from semmed.present.summary.summary import Summary, with_standardized
from semmed.present.text.equations import equation_table
from semmed.present.text.interactions import interactions_table


def tests_of_equations(summary: Summary) -> None:
    """Tests of the products or, without any, the regression that leaves out the mediators."""
    if not summary.origin.as_process:
        return
    if summary.model.products:
        tests = summary.data["interaction_tests"] = interaction_tests(summary.analysis).reset_index(
            names="product"
        )
        summary.blocks.append(interactions_table(tests))
        return
    for _, outcome in paths.ends(summary.model, (), ()):
        _add_total_effect_model(summary, outcome)


def _add_total_effect_model(summary: Summary, outcome: str) -> None:
    regression = total_effect_regression(summary.analysis, outcome)
    if not regression:
        return
    coefficients = with_standardized(regression, summary.level, summary.request.standardize)
    slopes = [p.name for p in regression.partable.reported if p.op == "~"]
    summary.data["total_effect_model"] = coefficients.loc[slopes].reset_index(names="parameter")
    table = equation_table(regression, outcome, coefficients, summary.level)
    summary.blocks.append(replace(table, title=f"Total effect model. {table.title}"))


def second_order_index(summary: Summary) -> None:
    if not (summary.origin.as_process and summary.listed.moderated_paths):
        return
    try:
        indices = summary.tracer.indices(summary.listed.indirect, order=2)
    except SemmedError:  # most models have none
        return
    add_with_intervals(summary, "second_order_index", "Index of moderated moderated mediation", indices)


def regions_of_arrows(summary: Summary) -> None:
    """The Johnson-Neyman regions of single arrows, beside those of a moderated indirect effect.

    Without such an effect, the summary's own regions are already those of the arrows.
    """
    if not (summary.origin.as_process and summary.listed.moderated_paths):
        return
    analysis = summary.analysis.on_link
    curves = first_curves(summary, analysis, summary.listed.moderated_arrows, "delta1", "regions of arrows")
    scale = ", on the scale of their coefficients" if summary.tracer.names_scale else summary.unstandardized
    heading = f"Johnson-Neyman regions of single arrows{scale}"
    add_regions(summary, "johnson_neyman_arrows", heading, analysis, curves)
