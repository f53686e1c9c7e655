"""The commands that fit models in lavaan syntax."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import semmed
from semmed.cli.flags import flag
from semmed.cli.option_flags import FitFlags, ReadFlags
from semmed.cli.output import Format, check_outputs, show
from semmed.cli.reporting import Output, analyse
from semmed.cli.values import data_of
from semmed.errors import OptionError

Matrix = Annotated[str | None, flag("A covariance matrix, in place of the data.", metavar="FILE")]
MatrixSize = Annotated[int | None, flag("The sample size behind --cov.", "--n")]


def fit(
    model_file: Annotated[str, typer.Argument(help="A text file with the model in lavaan syntax.")],
    reading: ReadFlags,
    fitting: FitFlags,
    output: Output,
    file: Annotated[
        list[str] | None,
        typer.Argument(help="The data, unless --cov is given. Several files are imputations."),
    ] = None,
    cov: Matrix = None,
    n: MatrixSize = None,
) -> None:
    """Any recursive model in lavaan syntax."""
    run = partial(semmed.fit, Path(model_file), data_of(file), cov=cov, n=n, **reading, **fitting)
    analyse(run, output, inputs=[model_file, *(file or ()), cov])


def compare(
    files: Annotated[
        list[str], typer.Argument(help="Two or more model files; then the data, unless --cov is given.")
    ],
    reading: ReadFlags,
    fitting: FitFlags,
    cov: Matrix = None,
    n: MatrixSize = None,
    format: Format = "text",
) -> None:
    """Test nested models against each other by the ratio of their likelihoods."""
    check_outputs(format)
    n_models = len(files) if cov else _place_of_data(files)
    models = files[:n_models]
    data = data_of(files[n_models:])
    if len(models) < 2:
        raise OptionError("Give two or more model files, and then the data: semmed compare A.txt B.txt FILE")
    fits = [semmed.fit(Path(model), data, cov=cov, n=n, **reading, **fitting) for model in models]
    file_names = {f"fit {place}": model for place, model in enumerate(models, 1)}
    show(semmed.table(semmed.compare(*fits).rename(index=file_names), "Likelihood-ratio tests"), format)


def _place_of_data(files: list[str]) -> int:
    """The data are the last file; or, as imputations, the last files with an ending that the models lack."""
    endings = [Path(name).suffix.lower() for name in files]
    first_alike = endings.index(endings[-1])
    return first_alike if first_alike > 1 else len(files) - 1
