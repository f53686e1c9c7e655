"""From `data` or `cov`, and the options that concern them, to a Sample."""

import os
from dataclasses import fields
from functools import partial
from typing import Any

from semmed.arguments import as_list, column_name, names, whole
from semmed.data.coding import by_predictor, recoded
from semmed.data.files.reader import OVERRIDES
from semmed.data.imputations import ready_made, unstacked, with_gaps_of
from semmed.data.preparation import from_covariance, from_rows
from semmed.data.sample import Sample
from semmed.data.sampling import DesignColumns
from semmed.errors import ModelError, OptionError, quoted
from semmed.estimate import support
from semmed.model.levels import TwoLevels
from semmed.model.parameters import Model, term_name
from semmed.model.random_slopes import TWO_LEVELS_ONLY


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
    imputed_by, is_list = (
        column_name("imputed_by", options.get("imputed_by")),
        isinstance(source, list | tuple),
    )
    asked = {"categorical": categorical, "center": center, "fiml": "fiml" in missing, **sampled.given}
    asked |= {"products": model.products, "latent": model.indicators}
    kinds = {
        "families": model.families,
        "matrix": n,
        "pooled": imputed_by or is_list,
        "imputed": missing == "impute",
    }
    support.require(
        [kind for kind, own in kinds.items() if own], [name for name, own in asked.items() if own]
    )
    _check_imputing(model, options, missing, bool(kinds["pooled"]))
    if n is not None:
        if needing := [
            name
            for name, own in (
                ("family", model.families),
                ("missing", kinds["imputed"]),
                ("imputed_by", imputed_by),
            )
            if own
        ]:
            raise OptionError(
                f"`{needing[0]}` needs rows of data, not a covariance matrix. Give `data` instead."
            )
        return from_covariance(model, source, whole("n", n, 3), overrides)

    def prepared(rows: Any, missing: str, overrides: dict[str, Any]) -> Sample:
        auxiliary = list(dict.fromkeys(names(options.get("auxiliary"))))
        sample = from_rows(
            model,
            rows,
            categorical=categorical,
            center=center,
            sampled=sampled,
            missing=missing,
            auxiliary=auxiliary,
            overrides=overrides,
        )
        return recoded(sample, coding, reference)

    if not kinds["pooled"]:
        return prepared(source, missing, overrides)
    if is_list and imputed_by:
        raise OptionError("Give a list of imputations, or one stacked table with `imputed_by`, but not both.")
    has_levels = isinstance(model, TwoLevels) or bool(model.multilevel)
    if imputed_by is None:
        sources = {str(number): own for number, own in enumerate(source, 1)}
        return ready_made(sources, partial(prepared, missing="imputed", overrides=overrides), has_levels)
    is_file = isinstance(source, str | os.PathLike)
    sources, original = unstacked(source, imputed_by, model.observed, overrides)
    left = {} if is_file else overrides
    sample = ready_made(sources, partial(prepared, missing="imputed", overrides=left), has_levels)
    return sample if original is None else with_gaps_of(original, sample, left)


def _check_imputing(model: Model, options: dict[str, Any], missing: str, is_ready_made: bool) -> None:
    if missing != "impute":
        for name in (name for name in ("imputations", "auxiliary") if names(options.get(name))):
            raise OptionError(
                f"`{name}` is about semmed's own imputations. Add missing='impute', or leave it out."
            )
    elif is_ready_made:
        raise OptionError("The data are imputed already. Leave `missing` out, or give the original rows.")
    elif products := [term_name(term) for term in model.products if model.is_latent(term)]:
        raise ModelError(
            f"The imputer does not model the latent product {quoted(products)}, and would shrink it. Use "
            "estimator='lms' with missing='fiml', or missing='listwise', or scale scores in place of the "
            "latent variables."
        )
