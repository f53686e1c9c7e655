"""What every way to fit shares: the steps from a model, data and options to a Fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from semmed.arguments import names
from semmed.data.sources import Source
from semmed.errors import logging_warnings
from semmed.estimate.request import estimator_of, settled
from semmed.inference.analysis import Analysis
from semmed.model.parameters import Model
from semmed.options.fitting import Options
from semmed.present.origin import Origin, as_code
from semmed.present.saving import resolved
from semmed.results.fit import Fit

_NO_PART_OF_THE_RESULT = ("n_jobs", "progress")


@dataclass(frozen=True)
class Call:
    """One call of a public function that fits, apart from its data."""

    function: str
    arguments: Mapping[str, object]  # those that state the model, as a report repeats them
    options: Mapping[str, object]
    usual_se: str = "ml"
    model_file: os.PathLike[str] | None = None
    shows_range: bool = False  # MODMED's table over the moderator's range
    as_process: bool = False  # the tables that PROCESS prints unasked


def names_by_role(**roles: object) -> dict[str, list[str]]:
    return {role: names(given) for role, given in roles.items()}


def as_arguments(roles: Mapping[str, list[str]]) -> dict[str, str | list[str]]:
    """The roles as a user would write them: one name stands without a list."""
    return {
        role: given[0] if len(given) == 1 and role != "covariates" else given for role, given in roles.items()
    }


def fitted(model: Model, source: Source, call: Call) -> Fit:
    options = settled(Options.of(call.function, call.options))
    warnings: list[str] = []
    with logging_warnings(warnings):
        estimator = estimator_of(model, source, options, call.usual_se)
    origin = Origin(
        _code(call, source, options),
        tuple(warnings),
        shows_range=call.shows_range,
        inputs=_files([*source.parts, call.model_file]),
        as_process=call.as_process,
    )
    return Fit(Analysis(estimator), origin)


def _files(inputs: Sequence[object]) -> tuple[Path, ...]:
    """The inputs that are files. They are resolved now, since the working folder may change."""
    return tuple(resolved(path) for path in inputs if isinstance(path, str | os.PathLike))


def _code(call: Call, source: Source, options: Options) -> str:
    """Python that repeats the fit, with the options that the user gave and the seed that was used."""
    argument, stand_in = ("data", "data") if source.n is None else ("cov", "matrix")
    if isinstance(source.data, str | os.PathLike):
        stand_in = repr(os.path.basename(source.data))
    lines = [f"{argument}={stand_in}"]
    for name, value in {**call.arguments, **options.given}.items():
        is_empty = value is None or (isinstance(value, list | tuple | dict) and not value)
        if not is_empty and name not in _NO_PART_OF_THE_RESULT:
            lines.append(f"{name}={as_code(value)}")
    return f"semmed.{call.function}(\n    " + ",\n    ".join(lines) + ",\n)"
