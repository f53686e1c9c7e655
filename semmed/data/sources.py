"""From `data` or `cov`, and the options that concern them, to a Sample."""

from dataclasses import dataclass, replace

import pandas as pd

from semmed import support
from semmed.arguments import names, whole
from semmed.data import weighted
from semmed.data.coding import by_predictor, recoded
from semmed.data.imputations import ready_made, unstacked, with_missing_values_of
from semmed.data.opening import opened
from semmed.data.paired import RESHAPE, with_differences
from semmed.data.preparation import from_covariance, from_rows
from semmed.data.sample import Sample
from semmed.data.sampling import DesignColumns
from semmed.data.table import Table
from semmed.errors import DataError
from semmed.model.levels import TwoLevels
from semmed.model.paired import PairedRoles, paired_roles
from semmed.model.parameters import Model, Parameter
from semmed.options.fitting import Options


@dataclass(frozen=True)
class Source:
    """What the user gave to fit: a table, a file or a list of them; or, with `n`, a covariance matrix."""

    data: object
    n: int | None = None

    @property
    def parts(self) -> list[object]:
        """Each ready-made imputation of a list, or else the one table."""
        return list(self.data) if isinstance(self.data, list | tuple) else [self.data]

    @property
    def features(self) -> list[str]:
        if self.n is not None:
            return ["matrix", "matrix_frame"] if isinstance(self.data, pd.DataFrame) else ["matrix"]
        return ["pooled", "listed"] if isinstance(self.data, list | tuple) else []

    @property
    def ordered_columns(self) -> list[str]:
        """The columns of a DataFrame whose type is an ordered categorical."""
        if not isinstance(self.data, pd.DataFrame):
            return []
        return [str(name) for name, dtype in self.data.dtypes.items() if getattr(dtype, "ordered", False)]


def sample_of(model: Model, source: Source, options: Options) -> Sample:
    if source.n is not None:
        return from_covariance(model, source.data, whole("n", source.n, 3), options.overrides)
    roles = paired_roles(model)
    return _of_two_conditions(roles, source, options) if roles else _of_rows(model, source, options)


def _of_rows(model: Model, source: Source, options: Options) -> Sample:
    """The sample of one table, or of ready-made imputations, which come as a list or stacked in one table."""
    design = DesignColumns(options.cluster, options.group, options.weights, options.strata)
    coding = by_predictor("coding", options.coding, model)
    reference = by_predictor("reference", options.reference, model)
    categorical = [*options.categorical, *coding, *reference]
    levels = {name: list(values) for name, values in (options.levels or {}).items()}
    auxiliary = list(dict.fromkeys(options.auxiliary))
    wanted = [*model.observed, *auxiliary, *names(options.imputed_by)]
    ids = [name for name in (design.cluster, design.strata, design.group, options.imputed_by) if name]
    has_levels = isinstance(model, TwoLevels) or bool(model.multilevel)

    def table_of(data: object) -> Table:
        return opened(data, wanted, [*ids, *categorical, *levels], options.overrides)

    def prepared(table: Table, missing: str = "imputed") -> Sample:
        sample = from_rows(
            model,
            table,
            categorical=categorical,
            levels=levels,
            center=options.center,
            sampled=design,
            missing=missing,
            auxiliary=auxiliary,
        )
        return recoded(sample, coding, reference)

    if "listed" in source.features:
        numbered = {str(number): data for number, data in enumerate(source.parts, 1)}
        return ready_made(numbered, lambda data: prepared(table_of(data)), has_levels)
    table = table_of(source.data)
    imputed_by = options.imputed_by or table.imputed_by
    if not imputed_by:
        return prepared(table, options.missing)
    support.require(["pooled"], options.features)  # of an R file, it is known only now
    imputations, original = unstacked(table, imputed_by)
    sample = ready_made(imputations, prepared, has_levels)
    return sample if original is None else with_missing_values_of(original, sample)


def _of_two_conditions(roles: PairedRoles, source: Source, options: Options) -> Sample:
    """Read each condition's columns, and turn them into differences and means."""
    columns = [name for _, pair in roles.pairs for name in pair] + names(roles.w)
    # To the reader all columns are predictors of one factor, which is no column.
    factor = (roles.y,)
    slopes = [Parameter(factor, "~", (name,)) for name in columns]
    as_read = Model((*slopes, Parameter(factor, "=~", factor)), roles=roles)
    try:
        sample = _of_rows(as_read, source, replace(options, center=False))
    except DataError as error:
        if str(error).startswith(("The data have no column", "No row is complete")):
            raise DataError(f"{error} {RESHAPE}") from None
        raise
    centres = _centre_of_moderator(sample, roles.w, options)

    def differenced(part: Sample) -> Sample:
        centred = {name: part.columns[name] - centre for name, centre in centres.items()}
        return with_differences(replace(part, columns=part.columns | centred, centres=centres), roles)

    return replace(differenced(sample), imputations=tuple(map(differenced, sample.imputations)))


def _centre_of_moderator(sample: Sample, moderator: str | None, options: Options) -> dict[str, float]:
    """The mean by which a design with two conditions centres its moderator, by name; or nothing."""
    center = options.center
    if not isinstance(center, bool) and list(center) not in ([], [moderator]):
        support.require(["paired"], ["centred_difference"])
    if not center or moderator is None or moderator not in sample.columns:
        return {}
    if center is True and not sample.kind(moderator).has_range:
        return {}
    return {moderator: weighted.mean(sample.stacked.columns[moderator], sample.stacked.design.weights)}
