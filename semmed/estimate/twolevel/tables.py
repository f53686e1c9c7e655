"""The parameters of each level, with lavaan's defaults."""

from dataclasses import replace
from itertools import combinations

from semmed.data.clusters import Clusters
from semmed.data.sample import Sample
from semmed.errors import quoted, warn
from semmed.estimate.estimator import parameter_table
from semmed.model.defaults import ParameterTable, with_defaults
from semmed.model.parameters import CONSTANT, Model, Parameter, values_of_labels
from semmed.model.writer import write_term


def level_tables(levels: list[Model], sample: Sample) -> list[ParameterTable]:
    """The tables within and between clusters. A label that is fixed at one level is fixed at both."""
    separate = [parameter_table(level, sample) for level in levels]
    values = values_of_labels(p for table in separate for p in table.reported)
    tables = []
    for table in separate:
        reported = tuple(replace(p, value=values.get(p.label, p.value)) for p in table.reported)
        tables.append(replace(table, reported=reported))
    _warn_of_responses_at_level_1(tables[0].model, tables[1].model, sample)
    return _with_one_mean_each(tables)


def _warn_of_responses_at_level_1(within: Model, between: Model, sample: Sample) -> None:
    """A response at level 1 alone is taken to have independent residuals, which a centred one has not."""
    clusters = Clusters(sample.design.unit)
    names = [
        name for name in within.observed if within.is_endogenous((name,)) and name not in between.observed
    ]
    centred = [name for name in names if clusters.means_agree(sample.columns[name])]
    if centred and clusters.df_within:
        warn(
            f"{quoted(centred)} has the same mean in all clusters, as if centred within them. The standard "
            f"errors of its equation should then be {(sample.n / clusters.df_within) ** 0.5:.2f} times as "
            "large. Give the column as measured and name it at both levels, or use `multilevel`."
        )
    flat = [name for name in names if name not in centred]
    if flat:
        warn(
            f"{quoted(flat)} is not named at level 2, so it is taken not to differ between clusters. If it "
            f"does, the standard errors are wrong: add '{flat[0]} ~~ {flat[0]}' there."
        )


def warn_of_blended_causes(levels: list[Model], sample: Sample) -> None:
    """A cause at level 1 alone is not split, so what its cluster mean does passes for an effect within."""
    within, between = levels
    clusters = Clusters(sample.design.unit)
    for name in within.observed:
        if within.is_endogenous((name,)) or name in between.observed or name not in within.arrows:
            continue
        category = sample.categories.get(name)
        columns = [sample.columns[column] for column in (category.indicators if category else (name,))]
        if not any(map(clusters.plainly_differ, columns)):
            continue
        icc = max(map(clusters.intraclass_correlation, columns))
        targets = [target for target in within.arrows.successors(name) if target in between.variables]
        lines = "; ".join(f"{write_term((target,))} ~ {write_term((name,))}" for target in targets)
        warn(
            f"'{name}' is named at level 1 alone, but its clusters differ (ICC = {icc:.2f}). As in lavaan, "
            "it is then not split, so its slopes blend the effects within and between clusters, and can be "
            "far from either. For the effects within, name it at level 2 as well"
            + (f": {lines}" if lines else ".")
        )


def _with_one_mean_each(tables: list[ParameterTable]) -> list[ParameterTable]:
    """Unless stated, a variable of both levels has no intercept within clusters."""
    within, between = tables
    zero = {((name,), "~", CONSTANT) for name in between.model.observed}
    zero -= {p.key for p in within.model.parameters}
    return [replace(within, reported=tuple(p for p in within.reported if p.key not in zero)), between]


def independence(tables: list[ParameterTable]) -> list[ParameterTable]:
    """The baseline of the fit indices: only the causes covary."""
    baselines = []
    for table in tables:
        model = table.model
        variances = [Parameter((name,), "~~", (name,)) for name in model.observed]
        baseline = with_defaults(Model(tuple(variances)))
        reported = [p for p in baseline.reported if p.lhs not in table.fixed]
        if not model.fixed_x:
            exogenous = [name for name in model.observed if not model.is_endogenous((name,))]
            causes = [(name,) for name in exogenous if name in model.arrows]
            reported += [Parameter(first, "~~", second) for first, second in combinations(causes, 2)]
        baselines.append(replace(baseline, reported=tuple(reported), fixed=table.fixed))
    return _with_one_mean_each(baselines)


def with_zero_variance(table: ParameterTable, variance: Parameter) -> ParameterTable:
    """The table with this variance fixed at zero, and the free covariances of its variable too."""
    reported = [
        replace(p, value=0.0) if p.op == "~~" and variance.lhs in (p.lhs, p.rhs) and p.value is None else p
        for p in table.reported
    ]
    return replace(table, reported=tuple(reported))
