"""The commands that need no data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import semmed
from semmed.cli.flags import assignments, flag, listed, value, values
from semmed.cli.output import PICTURES, Format, check_outputs, save, show
from semmed.errors import OptionError

Tests = Annotated[list[str], flag("An interval method, joint or causal_steps; several with commas.")]


@dataclass
class Plan:
    coefficients: Annotated[
        list[str] | None,
        typer.Argument(help="Population values: a1=0.39 b1=medium.", metavar="LABEL=VALUE..."),
    ] = None
    coefficient: Annotated[
        list[str] | None, flag("The same, as a flag.", "--coefficient", "--coefficients")
    ] = None
    model: Annotated[str, flag("0 to 5, syntax, or a file with syntax.")] = "0"
    at: Annotated[list[str] | None, flag("A moderator's value: w=1.")] = None
    effect: Annotated[str, flag("indirect, index, direct, total, total_indirect or a := label.")] = "indirect"
    x: Annotated[str | None, flag("The cause, if there are several.", "--x")] = None
    y: Annotated[str | None, flag("The outcome, if there are several.", "--y")] = None
    through: Annotated[list[str] | None, flag("The path's mediators, in order.")] = None
    moderator: Annotated[str | None, flag("Whose index, if there are several.")] = None
    two_groups: Annotated[bool, flag("The cause is two equal groups, coded -1 and 1.", "--two-groups")] = (
        False
    )
    repeated: Annotated[bool, flag("Each case is measured in two conditions.", "--repeated")] = False
    reliability: Annotated[list[str] | None, flag("A variable's reliability: m=0.8.")] = None
    family: Annotated[list[str] | None, flag("A binary or count variable: y=logit.")] = None
    base_rate: Annotated[list[str] | None, flag("Its share of events, or its mean count: y=0.3.")] = None
    dispersion: Annotated[list[str] | None, flag("Of a negbin variable: y=0.5.")] = None
    cluster_size: Annotated[list[str] | None, flag("Cases in each cluster; N then counts clusters.")] = None
    icc: Annotated[list[str] | None, flag("Intraclass correlations: 0.2, or x=0.1,m=0.2,y=0.3.")] = None
    between: Annotated[list[str] | None, flag("Variables that are constant within clusters: x,m.")] = None
    random: Annotated[list[str] | None, flag("Variances of slopes: a1=0.1,b1=0.1,a1~~b1=0.05.")] = None
    scope: Annotated[str | None, flag("The effect within or between clusters.")] = None
    boot: Annotated[int, flag("Resamples in each simulated study.")] = 1000
    alpha: Annotated[float, flag("The two-sided level of the test.")] = 0.05
    seed: Annotated[int, flag("It repeats the result.")] = 0
    n_jobs: Annotated[int | None, flag("Workers. Results never depend on it.")] = None
    progress: Annotated[bool | None, flag("A bar on long work.")] = None

    def arguments(self) -> dict[str, Any]:
        def numbers(name: str, texts: list[str] | None, example: str) -> dict[str, Any]:
            return {key: value(text) for key, text in assignments(name, listed(texts), example).items()}

        sizes, icc = values(self.cluster_size), values(self.icc)
        given = vars(self) | {
            "cluster_size": sizes[0] if len(sizes) == 1 else sizes or None,
            "icc": icc[0] if list(map(type, icc)) == [float] else numbers("--icc", self.icc, "m=0.2") or None,
            "between": listed(self.between) or None,
            "random": numbers("--random", self.random, "a1=0.1") or None,
            "coefficients": numbers(
                "A coefficient", [*(self.coefficients or ()), *(self.coefficient or ())], "a1=0.39"
            ),
            "model": int(self.model)
            if self.model.isdecimal()
            else self.model
            if "~" in self.model
            else Path(self.model),
            "at": numbers("--at", self.at, "w=1"),
            "through": listed(self.through),
            "reliability": numbers("--reliability", self.reliability, "m=0.8") or None,
            "family": assignments("--family", listed(self.family), "y=logit") or None,
            "base_rate": numbers("--base-rate", self.base_rate, "y=0.3") or None,
            "dispersion": numbers("--dispersion", self.dispersion, "y=0.5") or None,
        }
        del given["coefficient"]
        if not given["coefficients"]:
            raise OptionError("Give the population's coefficients, such as: a1=0.39 b1=medium")
        return given


def _title(what: str, table: Any) -> str:
    return (
        f"{what} for {table.attrs['effect']} (effect {table.attrs['value']:.4g}, alpha "
        f"{table.attrs['alpha']:g})"
    )


def _show(what: str, table: Any, format: Format) -> None:
    title = _title(what, table)
    if format not in ("csv", "json"):  # the title says the path and the point
        table = table.drop(columns=[name for name in table if name == "path" or name.startswith("at_")])
    show(semmed.table(table, title), format)


def power(
    plan: Plan,
    n: Annotated[list[str], flag("Sample sizes: 50,100,200.", "--n")],
    test: Annotated[
        list[str] | None,
        flag("An interval method, joint or causal_steps. By default percentile; in clusters, montecarlo."),
    ] = None,
    reps: Annotated[int, flag("Simulated studies.")] = 1000,
    format: Format = "text",
    plot: Annotated[
        str | None, flag("Write the power curve: svg, png or pdf.", panel="Output", metavar="OUT")
    ] = None,
) -> None:
    """Power, or the Type I error, by simulation."""
    check_outputs(format, {"--plot": (plot, PICTURES)}, [plan.model])
    arguments: dict[str, Any] = plan.arguments() | ({"test": listed(test)} if test else {})
    table = semmed.power(n=values(n), reps=reps, **arguments)
    if plot:
        save(plot, lambda: semmed.plot_power(table), [plan.model])
    _show("Power" if table.attrs["value"] else "Type I error", table, format)


def sample_size(
    plan: Plan,
    test: Tests,
    power: Annotated[float, flag("The power to reach.")] = 0.8,
    reps: Annotated[int | None, flag("Simulated studies near the answer.")] = None,
    max_n: Annotated[int, flag("Where the search gives up.")] = 100_000,
    format: Format = "text",
) -> None:
    """The number of cases that a study needs."""
    check_outputs(format, {}, [])
    table = semmed.sample_size(test=listed(test), power=power, reps=reps, max_n=max_n, **plan.arguments())
    _show(f"Sample size with power {power:g}", table, format)


def product(
    estimates: Annotated[list[str], flag("Two or more: 0.39,-0.88.", "--estimates", "--estimate")],
    ses: Annotated[list[str], flag("Their standard errors: 0.19,0.19.", "--ses", "--se")],
    corr: Annotated[float, flag("The correlation of the estimates.")] = 0.0,
    level: Annotated[float, flag("The confidence level.")] = 0.95,
    method: Annotated[str, flag("product, prodclin, montecarlo, delta1, delta2 or goodman.")] = "product",
    seed: Annotated[int, flag("For montecarlo.")] = 0,
    format: Format = "text",
) -> None:
    """An interval for a product, from estimates and standard errors alone."""
    check_outputs(format, {}, [])
    table = semmed.product_interval(
        values(estimates), values(ses), corr=corr, level=level, method=method, seed=seed
    )
    show(
        semmed.table(table, f"The product, with its {100 * level:.6g}% interval by method '{method}'"), format
    )
