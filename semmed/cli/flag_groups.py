"""The groups of flags that every command for a fit takes."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import typer

from semmed.cli.drawing import Drawing
from semmed.cli.flags import (
    assignments,
    flag,
    listed,
    lists_by_name,
    value,
    values,
)
from semmed.cli.further import Further
from semmed.cli.output import Format
from semmed.errors import OptionError

File = Annotated[
    list[str],
    typer.Argument(
        help="The data: CSV, Excel, SPSS, Stata, SAS, R or parquet. Several files are imputations.",
        metavar="FILE",
    ),
]
_reading, _fitting, _asking, _output = (
    partial(flag, panel=p) for p in ("Reading", "Fitting", "Results", "Output")
)


@dataclass
class Roles:
    x: Annotated[str, flag("The cause.", "--x", metavar="NAME")]
    y: Annotated[str, flag("The outcome.", "--y", metavar="NAME")]
    m: Annotated[list[str] | None, flag("A mediator; repeat for several.", "--m", metavar="NAME")] = None
    w: Annotated[str | None, flag("The first moderator.", "--w", metavar="NAME")] = None
    z: Annotated[str | None, flag("The second moderator.", "--z", metavar="NAME")] = None
    covariate: Annotated[
        list[str] | None, flag("Repeat for several.", "--covariate", "--covariates", metavar="NAME")
    ] = None

    def arguments(self) -> dict[str, Any]:
        return {
            "x": self.x,
            "y": self.y,
            "m": listed(self.m),
            "w": self.w,
            "z": self.z,
            "covariates": listed(self.covariate),
        }


@dataclass
class Reading:
    sep: Annotated[str | None, _reading("One character, 'tab' or 'space'.")] = None
    decimal: Annotated[str | None, _reading("'.' or ','.")] = None
    encoding: Annotated[str | None, _reading("Such as utf-8 or cp1250.")] = None
    header: Annotated[str | None, _reading("The number of rows above the names, or 'none'.")] = None
    sheet: Annotated[str | None, _reading("A sheet's name, or its place counted from 0.")] = None
    na_values: Annotated[
        list[str] | None, _reading("A mark of missing values; repeat for several.", "--na-values", "--na")
    ] = None
    names: Annotated[str | None, _reading("Column names for a file that has none, such as x,m,y.")] = None

    footer: Annotated[int | None, _reading("The number of rows at the end that are no cases.")] = None
    na_values_of: Annotated[
        list[str] | None, _reading("Marks for one column alone: trust=8,9.", metavar="NAME=MARKS")
    ] = None

    def arguments(self) -> dict[str, Any]:
        if self.na_values and self.na_values_of:
            raise OptionError("Give either --na-values or --na-values-of, not both.")
        header = self.header and (False if self.header.lower() in ("none", "false") else value(self.header))
        marks = values(self.na_values) or lists_by_name("--na-values-of", self.na_values_of, "trust=8,9")
        given = {name: own for name, own in vars(self).items() if name != "na_values_of"}
        return given | {"header": header, "na_values": marks or None}


@dataclass
class Fitting:
    estimator: Annotated[
        str | None, _fitting("ml; mlr for robust errors and tests; lms for latent products.")
    ] = None
    ordered: Annotated[
        list[str] | None, _fitting("An ordered item, mediator or outcome, for WLSMV.", metavar="NAME")
    ] = None
    all_ordered: Annotated[bool, _fitting("All but the causes are ordered.", "--all-ordered")] = False
    se: Annotated[str | None, _fitting("Standard errors: ml, ols, or hc0 to hc3.")] = None
    boot: Annotated[int | None, _fitting("Resamples: 5000 by default.")] = None
    seed: Annotated[int | None, _fitting("0 by default.")] = None
    engine: Annotated[str | None, _fitting("auto, or semopy to refit resamples one by one.")] = None
    missing: Annotated[
        str | None, _fitting("listwise, impute, fiml, fiml.x for gaps in causes too, or pairwise for WLSMV.")
    ] = None
    imputations: Annotated[int | None, _fitting("With --missing impute: 50 by default.")] = None
    auxiliary: Annotated[list[str] | None, _fitting("A column that helps to impute.", metavar="NAME")] = None
    imputed_by: Annotated[
        str | None, _fitting("The column that numbers stacked imputations.", metavar="NAME")
    ] = None
    fixed_x: Annotated[bool | None, _fitting("Condition on the observed causes: the default.")] = None
    std_lv: Annotated[bool | None, _fitting("Give latent variables a variance of 1.", "--std-lv")] = None
    categorical: Annotated[
        list[str] | None, _fitting("A number column that holds groups.", metavar="NAME")
    ] = None
    coding: Annotated[
        list[str] | None, _fitting("Code groups: G=sequential, helmert or effect.", metavar="NAME=CODING")
    ] = None
    reference: Annotated[list[str] | None, _fitting("Such as G=control.", metavar="NAME=LEVEL")] = None
    levels: Annotated[
        list[str] | None,
        _fitting(
            "A column's values in order: trust=Low,High. The last of two is the event.", metavar="NAME=VALUES"
        ),
    ] = None
    center: Annotated[bool, _fitting("Centre the continuous factors of products.", "--center")] = False
    center_column: Annotated[list[str] | None, _fitting("Centre this column alone.", metavar="NAME")] = None
    cluster: Annotated[str | None, _fitting("A column of clusters.", metavar="NAME")] = None
    group: Annotated[str | None, _fitting("Fit the model in each group of this column.", metavar="NAME")] = (
        None
    )
    group_equal: Annotated[
        list[str] | None, _fitting("Equal in all groups, such as loadings,intercepts.", metavar="KIND")
    ] = None
    group_partial: Annotated[
        list[str] | None, _fitting("An exception to --group-equal, such as F=~x2.", metavar="PARAMETER")
    ] = None
    weights: Annotated[str | None, _fitting("A column of sampling weights.", metavar="NAME")] = None
    strata: Annotated[str | None, _fitting("A column of a survey's strata.", metavar="NAME")] = None
    family: Annotated[
        list[str] | None,
        _fitting(
            "NAME=logit, probit, poisson, negbin, ordered_logit or ordered_probit; repeat for several.",
            metavar="NAME=FAMILY",
        ),
    ] = None
    n_jobs: Annotated[int | None, _fitting("Workers. Results never depend on it.")] = None
    progress: Annotated[bool | None, _fitting("A bar on long work.")] = None

    def arguments(self) -> dict[str, Any]:
        if self.center and self.center_column:
            raise OptionError("Give either --center or --center-column, not both.")
        if self.ordered and self.all_ordered:
            raise OptionError("Give either --ordered or --all-ordered, not both.")
        given = {name: own for name, own in vars(self).items() if name != "all_ordered"} | {
            "ordered": self.all_ordered or listed(self.ordered) or None,
            "categorical": listed(self.categorical),
            "coding": assignments("--coding", self.coding, "group=helmert") or None,
            "reference": assignments("--reference", self.reference, "group=control") or None,
            "levels": lists_by_name("--levels", self.levels, "trust=Low,High") or None,
            "auxiliary": listed(self.auxiliary) or None,
            "group_equal": listed(self.group_equal) or None,
            "group_partial": listed(self.group_partial) or None,
            "center": listed(self.center_column) or self.center,
            "family": assignments("--family", self.family, "vote=logit") or None,
        }
        del given["center_column"]
        return {
            name: chosen
            for name, chosen in given.items()
            if chosen is not None and (chosen or name not in ("center", "categorical"))
        }


@dataclass
class Output(Drawing, Further):
    at: Annotated[list[str] | None, _asking("W=1,2 for each moderator; percentiles, process or range.")] = (
        None
    )
    method: Annotated[
        str | None, _asking("percentile, bc, bca, montecarlo, product, prodclin, delta1, delta2 or goodman.")
    ] = None
    test_method: Annotated[str | None, _asking("For tests and regions: delta2, delta1 or goodman.")] = None
    level: Annotated[float | None, _asking("The confidence level: 0.95 by default.")] = None
    standardize: Annotated[str | None, _asking("y or xy.")] = None
    x0: Annotated[
        list[str] | None, _asking("With a family: where the cause starts; or X=0.", "--x0", metavar="VALUE")
    ] = None
    x1: Annotated[
        list[str] | None, _asking("With a family: where the cause ends.", "--x1", metavar="VALUE")
    ] = None
    scale: Annotated[str | None, _asking("With a family: difference, ratio, odds_ratio or link.")] = None
    effect_sizes: Annotated[bool, _asking("Add the effect sizes.", "--effect-sizes")] = False
    sensitivity: Annotated[bool, _asking("Add the sensitivity analysis.", "--sensitivity")] = False
    tests: Annotated[bool, _asking("Add the six tests of mediation.", "--tests")] = False
    explain: Annotated[bool, _asking("Print the derivation in place of the summary.", "--explain")] = False
    format: Format = "text"
    report: Annotated[str | None, _output("Write a report: docx for Word, or html.", metavar="OUT")] = None
    diagram: Annotated[str | None, _output("Write a diagram: svg, png, pdf, dot or tex.", metavar="OUT")] = (
        None
    )
    diagram_kind: Annotated[
        str | None, _output("statistical, conceptual, or tate: the default with a moderator.")
    ] = None
    plot: Annotated[str | None, _output("Write a plot: svg, png or pdf.", metavar="OUT")] = None
    plot_kind: Annotated[str | None, _output("band, slopes, distribution, sensitivity or curves.")] = None
    only_group: Annotated[
        str | None, _output("The one group or level of the diagram, the plot and --explain.", metavar="NAME")
    ] = None
    lavaan: Annotated[str | None, _output("Write the model as lavaan syntax.", metavar="OUT")] = None
