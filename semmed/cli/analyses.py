"""The commands that fit a model to data."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import semmed
from semmed.cli.flag_groups import File, Fitting, Output, Reading, Roles
from semmed.cli.flags import (
    assignments,
    data_of,
    flag,
    listed,
)
from semmed.cli.macro import read_line
from semmed.cli.output import Format, check_outputs, show
from semmed.cli.reporting import analyse
from semmed.errors import OptionError


def demo(fitting: Fitting, output: Output) -> None:
    """Analyse real data: do voters' own politics colour where they place a candidate?"""
    voters = semmed.datasets.anes96()
    about = (
        "Does a voter's place from liberal to conservative (selfLR) shape where they see Clinton (ClinLR),\n"
        "through party identification (PID), and more so with education (educ)?\nData: "
        f"{voters.attrs['credit']}\n"
    )
    print(about, file=sys.stdout if output.format == "text" else sys.stderr)
    roles: dict[str, Any] = {"x": "selfLR", "m": "PID", "y": "ClinLR", "w": "educ", "model": 2}
    analyse(partial(semmed.mediate, voters, **roles, **fitting.arguments()), output, [])


def mediate(
    file: File,
    roles: Roles,
    reading: Reading,
    fitting: Fitting,
    output: Output,
    model: Annotated[int, flag("0 to 5, as in Preacher, Rucker and Hayes (2007).")] = 0,
    latent: Annotated[list[str] | None, flag("Make a role latent: Trust=t1,t2,t3.")] = None,
) -> None:
    """Simple or moderated mediation: Models 0 to 5."""
    factors = {
        name: listed([items]) for name, items in assignments("--latent", latent, "Trust=t1,t2,t3").items()
    }
    arguments = roles.arguments() | reading.arguments() | fitting.arguments()
    analyse(partial(semmed.mediate, data_of(file), model=model, latent=factors, **arguments), output, file)


def process(
    file: File,
    model: Annotated[int, flag("The PROCESS number.")],
    roles: Roles,
    reading: Reading,
    fitting: Fitting,
    output: Output,
) -> None:
    """A model by its PROCESS number."""
    arguments = roles.arguments() | reading.arguments() | fitting.arguments()
    analyse(partial(semmed.process, data_of(file), model=model, **arguments), output, file)


def modmed(
    file: File,
    line: Annotated[str, typer.Argument(help='Such as "dv=y/med=m/dvmodel=m w/mmodel=x/boot=5000".')],
    reading: Reading,
    fitting: Fitting,
    output: Output,
) -> None:
    """A model by the command line of the MODMED macro. Flags take precedence over the line."""
    from semmed.data.files.reader import read_table

    macro = read_line(line, lambda wanted: read_table(file[0], wanted, (), **reading.arguments()).header)
    output.vcov |= macro.shows_vcov
    arguments = macro.arguments | reading.arguments() | fitting.arguments()
    analyse(partial(semmed.modmed, data_of(file), **arguments), output, file, **macro.request)


def fit(
    model_file: Annotated[str, typer.Argument(help="A text file with the model in lavaan syntax.")],
    reading: Reading,
    fitting: Fitting,
    output: Output,
    file: Annotated[
        list[str] | None,
        typer.Argument(help="The data, unless --cov is given. Several files are imputations."),
    ] = None,
    cov: Annotated[str | None, flag("A covariance matrix, in place of the data.", metavar="FILE")] = None,
    n: Annotated[int | None, flag("The sample size behind --cov.", "--n")] = None,
) -> None:
    """Any recursive model in lavaan syntax."""
    arguments = reading.arguments() | fitting.arguments()
    analyse(
        partial(semmed.fit, Path(model_file), data_of(file), cov=cov, n=n, **arguments),
        output,
        [model_file, *(file or ()), cov],
    )


def compare(
    files: Annotated[
        list[str], typer.Argument(help="Two or more model files; then the data, unless --cov is given.")
    ],
    reading: Reading,
    fitting: Fitting,
    cov: Annotated[str | None, flag("A covariance matrix, in place of the data.", metavar="FILE")] = None,
    n: Annotated[int | None, flag("The sample size behind --cov.", "--n")] = None,
    format: Format = "text",
) -> None:
    """Test nested models against each other by the ratio of their likelihoods."""
    check_outputs(format, {}, [])
    # Imputations are the last files, with an ending that the first model's file lacks.
    endings = [Path(name).suffix.lower() for name in files]
    first = endings.index(endings[-1]) if endings.index(endings[-1]) > 1 else -1
    models, data = (files, None) if cov else (files[:first], data_of(files[first:]))
    if len(models) < 2:
        raise OptionError("Give two or more model files, and then the data: semmed compare A.txt B.txt FILE")
    arguments = reading.arguments() | fitting.arguments()
    table = semmed.compare(*(semmed.fit(Path(model), data, cov=cov, n=n, **arguments) for model in models))
    table = table.rename(index={f"fit {place}": model for place, model in enumerate(models, 1)})
    show(semmed.table(table, "Likelihood-ratio tests"), format)
