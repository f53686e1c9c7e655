"""A model from its syntax, which may be in a file."""

import os
from pathlib import Path

from semmed.data.files.encoding import read_text
from semmed.errors import ModelError
from semmed.model.parameters import Model
from semmed.model.parser import parse

_LONGEST_FILE_NAME = 250


def model_from(syntax: object) -> Model:
    """Parse syntax that is given as text, or as the Path of a file. A file's name as text is refused."""
    if isinstance(syntax, os.PathLike):
        return parse(read_text(Path(syntax)))
    could_be_name = isinstance(syntax, str) and "~" not in syntax and len(syntax) < _LONGEST_FILE_NAME
    if could_be_name and os.path.isfile(str(syntax)):
        raise ModelError(
            f"'{syntax}' is a file's name, not a model. To read the model from it, pass Path(name)."
        )
    return parse(syntax)
