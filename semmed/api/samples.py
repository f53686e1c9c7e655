"""From `data` or `cov`, and the options that concern them, to a Sample."""

from dataclasses import fields
from typing import Any

from semmed import support
from semmed.arguments import as_list, column_name, names, whole
from semmed.data.coding import by_predictor, recoded
from semmed.data.files.reader import OVERRIDES
from semmed.data.imputations import ready_made, unstacked, with_gaps_of
from semmed.data.opening import opened
from semmed.data.preparation import from_covariance, from_rows
from semmed.data.sample import Sample
from semmed.data.sampling import DesignColumns
from semmed.data.table import Table
from semmed.errors import ModelError, OptionError, quoted
from semmed.model.levels import TwoLevels
from semmed.model.parameters import Model, term_name
from semmed.model.random_slopes import TWO_LEVELS_ONLY

_IMPUTED_ALREADY = "The data are imputed already. Leave `missing` out, or give the original rows."


def refuse_unsupported(method: str, options: Any, way_out: str, **more: Any) -> None:
    """For the estimators that take complete rows and linear equations, before the data are read."""
    asked = {name: names(options.get(name)) for name in ("group", "weights", "strata")} | more
    asked["fiml"] = options.get("missing") in ("fiml", "fiml.x", "ml", "ml.x")
    asked["fixed_x"] = options.get("fixed_x") is False
    support.require([method], [name for name, used in asked.items() if used])
    title = support.METHODS[method].title
    if options.get("family"):
        raise OptionError(
            f"`family` is not available with {title}, whose equations are linear. Leave it out."
        )
    if options.get("missing") == "impute":
        raise OptionError(
            f"missing='impute' is not available with {title}. {way_out}, and give the imputations as `data`."
        )


def check_levels(model: Model, options: dict[str, Any], n: int | None) -> None:
    if not isinstance(model, TwoLevels):
        return
    if 1 < len(as_list(options.get("cluster"))) < 5:
        raise OptionError(f"`cluster` takes the name of one column. {TWO_LEVELS_ONLY}")
    asked = {"products": model.products, "constraints": model.constraints, "center": options.get("center")}
    refuse_unsupported("twolevel", options, "Impute with a method for clusters", **asked)
    if n is not None or options.get("cluster") is None:
        raise OptionError(
            "Syntax with 'level:' needs rows of data, and their column of clusters as `cluster`."
        )


def sample_of(model: Model, source: Any, n: int | None, options: dict[str, Any], missing: str) -> Sample:
    overrides = {name: options[name] for name in OVERRIDES if name in options}
    categorical, center = names(options.get("categorical")), options.get("center", False)
    sampled = DesignColumns(*(column_name(own.name, options.get(own.name)) for own in fields(DesignColumns)))
    coding, reference = (by_predictor(name, options.get(name), model) for name in ("coding", "reference"))
    categorical += [*coding, *reference]
    orders = options.get("levels", {})
    imputed_by = column_name("imputed_by", options.get("imputed_by"))
    is_list = isinstance(source, list | tuple)
    asked = {"categorical": categorical, "levels": orders, "center": center, "fiml": "fiml" in missing}
    asked |= {**sampled.given, "products": model.products, "latent": model.indicators}

    def check_support(is_pooled: bool) -> None:
        kinds = {"families": model.families, "matrix": n, "pooled": is_pooled, "imputed": missing == "impute"}
        support.require(
            [kind for kind, own in kinds.items() if own], [name for name, own in asked.items() if own]
        )
        _check_imputing(model, options, missing, is_pooled)

    check_support(is_list or bool(imputed_by))
    if n is not None:
        needs_rows = {"family": model.families, "missing": missing == "impute", "imputed_by": imputed_by}
        for name in (name for name, own in needs_rows.items() if own):
            raise OptionError(f"`{name}` needs rows of data, not a covariance matrix. Give `data` instead.")
        return from_covariance(model, source, whole("n", n, 3), overrides)
    auxiliary = list(dict.fromkeys(names(options.get("auxiliary"))))
    ids = [name for name in (sampled.cluster, sampled.strata, sampled.group, imputed_by) if name]
    ids += [*categorical, *orders]

    def table_of(data: Any) -> Table:
        return opened(data, [*model.observed, *auxiliary, *names(imputed_by)], ids, overrides)

    def prepared(table: Table, missing: str = "imputed") -> Sample:
        sample = from_rows(
            model,
            table,
            categorical=categorical,
            levels=orders,
            center=center,
            sampled=sampled,
            missing=missing,
            auxiliary=auxiliary,
        )
        return recoded(sample, coding, reference)

    has_levels = isinstance(model, TwoLevels) or bool(model.multilevel)
    if is_list:
        if imputed_by:
            raise OptionError(
                "Give a list of imputations, or one stacked table with `imputed_by`, but not both."
            )
        sources = {str(number): own for number, own in enumerate(source, 1)}
        return ready_made(sources, lambda data: prepared(table_of(data)), has_levels)
    table = table_of(source)
    imputed_by = imputed_by or table.imputed_by
    if not imputed_by:
        return prepared(table, missing)
    check_support(is_pooled=True)  # only now is it known of an R file
    parts, original = unstacked(table, imputed_by)
    sample = ready_made(parts, prepared, has_levels)
    return sample if original is None else with_gaps_of(original, sample)


def _check_imputing(model: Model, options: dict[str, Any], missing: str, is_ready_made: bool) -> None:
    if is_ready_made and missing == "pairwise":
        raise OptionError(_IMPUTED_ALREADY)
    if missing != "impute":
        for name in (name for name in ("imputations", "auxiliary") if names(options.get(name))):
            raise OptionError(
                f"`{name}` is about semmed's own imputations. Add missing='impute', or leave it out."
            )
    elif is_ready_made:
        raise OptionError(_IMPUTED_ALREADY)
    elif products := [term_name(term) for term in model.products if model.is_latent(term)]:
        raise ModelError(
            f"The imputer does not model the latent product {quoted(products)}, and would shrink it. Use "
            "estimator='lms' with missing='fiml', or missing='listwise', or scale scores in place of the "
            "latent variables."
        )
