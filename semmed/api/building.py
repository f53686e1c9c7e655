"""What every way to fit shares: the options, and the steps from a model and data to a Fit."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict

from semmed.api.ordered import needs_conditioning, ordered_and_estimator
from semmed.api.samples import check_levels, sample_of
from semmed.arguments import choice, known_options, names, switch, whole
from semmed.data import levels
from semmed.data.files.encoding import read_text
from semmed.data.gaps import warn_of_unmeasured_levels
from semmed.data.sample import Sample
from semmed.errors import ModelError, OptionError, logging_warnings, warn
from semmed.estimate.choice import estimator_for
from semmed.estimate.estimator import Estimator
from semmed.estimate.settings import Settings
from semmed.inference.analysis import Analysis
from semmed.model.checks import warn_of_missing_lower_terms
from semmed.model.defaults import with_unit_variances
from semmed.model.families import with_families
from semmed.model.groups import with_equalities
from semmed.model.integration import for_integration
from semmed.model.ordered import given_observed_causes
from semmed.model.origins import warn_of_fixed_lower_slopes, warn_of_restricted_lower_terms
from semmed.model.parameters import Model
from semmed.model.parser import parse
from semmed.model.unrelated_causes import warn_of_unrelated_causes
from semmed.present.origin import Origin, as_code
from semmed.present.saving import resolved
from semmed.results.fit import Fit
from semmed.workers import Workers, fixed_seed

Names = str | Sequence[str]

_MISSING = {"listwise": "listwise", "fiml": "fiml", "fiml.x": "fiml.x", "ml": "fiml", "ml.x": "fiml.x"}
_MISSING |= {"impute": "impute", "pairwise": "pairwise"}


class Options(TypedDict, total=False):
    estimator: str
    ordered: bool | Names
    se: str
    boot: int
    seed: Any
    engine: str
    missing: str
    imputations: int
    auxiliary: Names
    imputed_by: str | None
    fixed_x: bool
    std_lv: bool
    family: Mapping[str, str] | None
    categorical: Names
    coding: Mapping[str, str]
    reference: Mapping[str, Any]
    levels: Mapping[str, Sequence[Any]]
    center: bool | Names
    cluster: str | None
    group: str | None
    group_equal: Names
    group_partial: Names
    weights: str | None
    strata: str | None
    n_jobs: int | None
    progress: bool | None
    sep: str | None
    decimal: str | None
    encoding: str | None
    header: int | None
    sheet: str | int | None
    na_values: Any
    names: Names | None
    footer: int | None


def model_from(syntax: Any) -> Model:
    if isinstance(syntax, str) and "~" not in syntax and len(syntax) < 250 and os.path.isfile(syntax):
        raise ModelError(
            f"'{syntax}' is a file's name, not a model. To read the model from it, pass Path(name)."
        )
    return parse(read_text(Path(syntax)) if isinstance(syntax, os.PathLike) else syntax)


def cast_of(**roles: Any) -> dict[str, list[str]]:
    return {role: names(given) for role, given in roles.items()}


def as_given(cast: dict[str, list[str]]) -> dict[str, Any]:
    return {
        role: given[0] if len(given) == 1 and role != "covariates" else given for role, given in cast.items()
    }


def fitted(
    function: str,
    call: dict[str, Any],
    model: Model,
    source: Any,
    se: str,
    given: Mapping[str, Any],
    read: Callable[..., Sample] = sample_of,
    model_file: os.PathLike[str] | None = None,
    **origin: Any,
) -> Fit:
    known_options(function, given, Options.__annotations__)
    options = {name: value for name, value in given.items() if value is not None}
    options["seed"] = fixed_seed(given.get("seed", 0))
    if "levels" in options:
        options["levels"] = levels.checked(options["levels"])
    missing = _MISSING[choice("missing", options.get("missing", "listwise"), _MISSING)]
    check_levels(model, options, call.get("n"))
    model = with_families(model, options.get("family"))
    model = replace(model, fixed_x=switch("fixed_x", options.get("fixed_x", True)))
    warnings: list[str] = []
    with logging_warnings(warnings):
        model, estimator_kind = ordered_and_estimator(model, options, source, call.get("n"))
        if estimator_kind == "lms":
            model = for_integration(model)
            # Without a latent product there is nothing to integrate, and plain maximum likelihood runs.
            estimator_kind = "lms" if model.integrates else "ml"
    model = with_unit_variances(model) if switch("std_lv", options.get("std_lv", False)) else model
    with logging_warnings(warnings):
        model = _with_equalities(model, options)
    needs_ml = (
        "fiml" in missing or model.ordered or model.group_equal or options.keys() & {"weights", "strata"}
    )
    settings = Settings(
        estimator=estimator_kind,
        se=options.get("se", "hc0" if estimator_kind == "mlr" else "ml" if needs_ml else se),
        boot=whole("boot", options.get("boot", 5000), 0),
        seed=options["seed"],
        engine=options.get("engine", "auto"),
        imputations=whole("imputations", options.get("imputations", 50), 2),
        workers=Workers(options.pop("n_jobs", None), options.pop("progress", None)),
    )
    with logging_warnings(warnings):
        warn_of_missing_lower_terms(model)
        sample = read(model, source, call.get("n"), options, missing)
        if needs_conditioning(model, sample):
            model = given_observed_causes(model)
            if missing == "pairwise":  # a row must now have its causes
                sample = read(model, source, call.get("n"), options, missing)
        warn_of_unmeasured_levels(model, sample)
        estimator = estimator_for(model, sample, settings)
        _warn_of_origins(estimator)
        if read is sample_of:  # other readers make columns that no syntax could name
            warn_of_unrelated_causes(estimator.partable, sample.categories)
    code = _code(function, call | options, source, sample.has_rows)
    inputs = _files([*source, model_file] if isinstance(source, list | tuple) else [source, model_file])
    return Fit(Analysis(estimator), Origin(code, tuple(warnings), inputs=inputs, **origin))


def _files(sources: Sequence[Any]) -> tuple[Path, ...]:
    """Resolved now, since the working folder may have changed by the time that a report is written."""
    return tuple(resolved(own) for own in sources if isinstance(own, str | os.PathLike))


def _with_equalities(model: Model, options: dict[str, Any]) -> Model:
    equal, partial = (
        [name for name in names(options.get(option)) if name] for option in ("group_equal", "group_partial")
    )
    if (equal or partial) and "group" not in options:
        raise OptionError("`group_equal` and `group_partial` are about groups. Name their column as `group`.")
    if partial and not equal:
        warn("`group_partial` lists exceptions to `group_equal`, so it does nothing without that.")
    return with_equalities(model, equal, partial)


def _warn_of_origins(estimator: Estimator) -> None:
    sample = estimator.sample
    if clustering := estimator.clustering():
        warn_of_fixed_lower_slopes(clustering.random)
    recoded = {name: f"at the mean of '{name}', which is centred" for name in sample.centres}
    for category in sample.categories.values():
        recoded |= dict.fromkeys(category.indicators, f"where the codes of '{category.name}' are all 0")
    origins = {name: f"where '{name}' is {sample.in_own_units(name, 0.0):g}" for name in sample.columns}
    tables = [(own.model, own.partable.reported) for own in estimator.blocks if sample.groups]
    if not estimator.models_clusters:
        whole = estimator.model, estimator.partable.reported
        warn_of_restricted_lower_terms(tables or [whole], origins | recoded, recoded)


def _code(function: str, arguments: dict[str, Any], source: Any, has_rows: bool) -> str:
    option, stand_in = ("data", "data") if has_rows else ("cov", "matrix")
    is_file = isinstance(source, str | os.PathLike)
    shown = [f"{option}={repr(os.path.basename(source)) if is_file else stand_in}"]
    for name, value in arguments.items():
        if value is not None and not (isinstance(value, list | tuple | dict) and not value):
            shown.append(f"{name}={as_code(value)}")
    return f"semmed.{function}(\n    " + ",\n    ".join(shown) + ",\n)"
