"""The model itself: its fit, measurement and equations."""

from semmed.errors import ModelError
from semmed.inference.omnibus import omnibus
from semmed.present.summary.summary import Summary
from semmed.present.text import prose
from semmed.present.text.blocks import Heading, Paragraph
from semmed.present.text.equations import equation_table
from semmed.present.text.numbers import fixed


def _reported(summary: Summary, op: str) -> list[str]:
    return [p.name for p in summary.analysis.partable.reported if p.op == op]


def model_fit(summary: Summary) -> None:
    summary.data["fit_indices"] = summary.analysis.fit_indices()
    indices = summary.data["fit_indices"].to_dict()
    if indices.get("products_df", 0) > 0:
        summary.blocks += [Heading("Model fit"), Paragraph(prose.products_in_words(indices))]
    if indices.get("df", 0) > 0:
        summary.blocks += [Heading("Model fit"), Paragraph(f"{prose.fit_in_words(indices)}.")]
        if summary.description.caution_on_fit:
            summary.remark(summary.description.caution_on_fit)


def likelihood(summary: Summary) -> None:
    name = summary.description.likelihood_name
    if name:
        loglik, aic, bic = (fixed(summary.data["fit_indices"][key], 2) for key in ("loglik", "aic", "bic"))
        summary.blocks += [Heading("Model fit"), Paragraph(f"{name} = {loglik}, AIC = {aic}, BIC = {bic}.")]


def measurement(summary: Summary) -> None:
    if not summary.model.indicators:
        return
    analysis = summary.analysis
    loadings = summary.coefficients.loc[_reported(summary, "=~")]
    loadings = loadings.assign(standardized=analysis.coefficients(standardize="xy")["estimate"])
    summary.blocks.append(Heading("Measurement"))
    summary.add_table("loadings", "Loadings", loadings.reset_index(names="parameter"))
    summary.add_table(
        "reliability", "Reliability", analysis.reliability().rename_axis("factor").reset_index()
    )


def equations(summary: Summary) -> None:
    summary.data["coefficients"] = summary.coefficients.reset_index(names="parameter")
    summary.data["r_squared"] = summary.analysis.r_squared
    targets = summary.description.equations
    if targets:
        summary.blocks.append(Heading("Equations"))
    for target in targets:
        summary.blocks.append(equation_table(summary.analysis, target, summary.coefficients, summary.level))


def variances(summary: Summary) -> None:
    """The variances and covariances. With random effects, the residuals stand beside those instead."""
    names = _reported(summary, "~~")
    if not names or summary.description.clustering:
        return
    table = summary.coefficients.loc[names].reset_index(names="parameter")
    linear_equations = [target for target in summary.model.equations if not summary.model.family(target)]
    if len(names) == len(linear_equations):  # residual variances alone, which nobody tests
        table = table.drop(columns=["statistic", "p", "lower", "upper"])
    summary.blocks.append(summary.table("Variances and covariances of residuals and predictors", table))


def thresholds(summary: Summary) -> None:
    if summary.description.latent_responses:
        table = summary.coefficients.loc[_reported(summary, "|")].drop(columns=["statistic", "p"])
        summary.add_table("thresholds", "Thresholds", table.reset_index(names="parameter"))


def omnibus_tests(summary: Summary) -> None:
    if summary.analysis.sample.categories.keys().isdisjoint(summary.model.variables):
        return
    try:
        table = omnibus(summary.analysis.on(), (), (), summary.request.at)
    except ModelError as error:
        summary.remark(f"No omnibus test is shown. {error}")
        return
    statistic = "F or χ²" if summary.description.has_t_tests else "χ²"
    summary.add_table(
        "omnibus", "Omnibus tests", table, statistic, path="Tested", df_residual="F's second df"
    )
