"""The commands that plan a study."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import semmed
from semmed.cli.flags import Arguments, flag
from semmed.cli.option_flags import PlanFlags
from semmed.cli.output import PICTURES, Format, Target, check_outputs, save, show
from semmed.cli.values import listed, values, values_by_name
from semmed.errors import OptionError

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Population:
    coefficients: Annotated[
        list[str] | None,
        typer.Argument(help="Population values: a1=0.39 b1=medium.", metavar="LABEL=VALUE..."),
    ] = None
    coefficient: Annotated[
        list[str] | None, flag("A population value, as a flag: a1=0.39.", "--coefficient", "--coefficients")
    ] = None
    model: Annotated[str, flag("0 to 5, syntax, or a file with syntax.")] = "0"
    at: Annotated[list[str] | None, flag("A moderator's value: w=1.")] = None

    def arguments(self) -> Arguments:
        stated = [*(self.coefficients or ()), *(self.coefficient or ())]
        coefficients = values_by_name("A coefficient", stated, "a1=0.39")
        if not coefficients:
            raise OptionError("Give the population's coefficients, such as: a1=0.39 b1=medium")
        return {
            "coefficients": coefficients,
            "model": _number_syntax_or_file(self.model),
            "at": values_by_name("--at", self.at, "w=1"),
        }


def _number_syntax_or_file(text: str) -> int | str | Path:
    if text.isdecimal():
        return int(text)
    return text if "~" in text else Path(text)


def power(
    population: Population,
    options: PlanFlags,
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
    check_outputs(format, [Target("--plot", plot, PICTURES)], inputs=[population.model])
    arguments: Arguments = population.arguments() | options | {"n": values(n), "reps": reps}
    if test:
        arguments["test"] = listed(test)
    table = semmed.power(**arguments)
    if plot:
        save(plot, lambda: semmed.plot_power(table), [population.model])
    _show("Power" if table.attrs["value"] else "Type I error", table, format)


def sample_size(
    population: Population,
    options: PlanFlags,
    test: Annotated[list[str], flag("An interval method, joint or causal_steps; several with commas.")],
    power: Annotated[float, flag("The power to reach.")] = 0.8,
    reps: Annotated[int | None, flag("Simulated studies near the answer.")] = None,
    max_n: Annotated[int, flag("Where the search gives up.")] = 100_000,
    format: Format = "text",
) -> None:
    """The number of cases that a study needs."""
    check_outputs(format)
    arguments: Arguments = population.arguments() | options | {"test": listed(test)}
    table = semmed.sample_size(power=power, reps=reps, max_n=max_n, **arguments)
    _show(f"Sample size with power {power:g}", table, format)


def _show(subject: str, table: "pd.DataFrame", format: str) -> None:
    about = table.attrs
    title = f"{subject} for {about['effect']} (effect {about['value']:.4g}, alpha {about['alpha']:g})"
    if format not in ("csv", "json"):  # the title says the path and the point
        table = table.drop(columns=[name for name in table if name == "path" or name.startswith("at_")])
    show(semmed.table(table, title), format)
