"""Flags for the look of a diagram."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from semmed.cli.flags import assignments, flag, listed, values
from semmed.errors import OptionError

_drawing = partial(flag, panel="Diagram")
_OF_REPORTS = ("display_name", "column_names", "move")


@dataclass
class Drawing:
    show_covariates: Annotated[bool, _drawing("Draw the covariates.", "--show-covariates")] = False
    show_covariances: Annotated[bool, _drawing("Draw the covariances.", "--show-covariances")] = False
    omit: Annotated[list[str] | None, _drawing("Variables to leave to the note.", metavar="NAME")] = None
    display_name: Annotated[list[str] | None, _drawing("What to call a variable.", metavar="NAME=TEXT")] = (
        None
    )
    column_names: Annotated[bool, _drawing("Ignore the file's variable labels.", "--column-names")] = False
    move: Annotated[
        list[str] | None, _drawing("A node's step right and up, in points.", metavar="NAME=0,20")
    ] = None

    def look(self, has_diagram: bool, has_report: bool = False) -> dict[str, Any]:
        """The arguments of `Fit.diagram`."""
        for name in (name for name in Drawing.__annotations__ if getattr(self, name)):
            if not has_diagram and not (has_report and name in _OF_REPORTS):
                outputs = "--diagram" + " or --report" * (name in _OF_REPORTS)
                raise OptionError(f"--{name.replace('_', '-')} is for {outputs}. Add that, or leave it out.")
        if self.column_names and self.display_name:
            raise OptionError("--column-names leaves no room for --display-name. Give one of the two.")
        names = {}
        for text in self.display_name or ():
            name, _, shown = text.partition("=")  # the text may hold a further =
            if not shown.strip():
                raise OptionError(f"--display-name takes NAME=TEXT, such as x=Support, not '{text}'.")
            names[name.strip()] = shown.strip()
        steps = assignments("--move", self.move, "m=0,20")
        return {
            "covariates": self.show_covariates,
            "covariances": self.show_covariances,
            "omit": listed(self.omit),
            "names": False if self.column_names else names,
            "move": {name: values([step]) for name, step in steps.items()},
        }
