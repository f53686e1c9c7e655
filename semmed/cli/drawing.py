"""Flags for the look of a diagram."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated

from semmed.cli.flags import Arguments, flag
from semmed.cli.values import assignments, listed, values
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

    def look(self, has_diagram: bool, has_report: bool) -> Arguments:
        """The arguments of `Fit.diagram`."""
        if not has_diagram:
            self._refuse_idle_flags(has_report)
        if self.column_names and self.display_name:
            raise OptionError("--column-names leaves no room for --display-name. Give one of the two.")
        names = False if self.column_names else self._display_names()
        steps = assignments("--move", self.move, "m=0,20")
        return {
            "covariates": self.show_covariates,
            "covariances": self.show_covariances,
            "omit": listed(self.omit),
            "names": names,
            "move": {name: values([step]) for name, step in steps.items()},
        }

    def _refuse_idle_flags(self, has_report: bool) -> None:
        """Without a diagram, only a report can use some of these flags."""
        for field in fields(Drawing):
            is_for_reports = field.name in _OF_REPORTS
            if getattr(self, field.name) and not (is_for_reports and has_report):
                outputs = "--diagram or --report" if is_for_reports else "--diagram"
                raise OptionError(
                    f"--{field.name.replace('_', '-')} is for {outputs}. Add that, or leave it out."
                )

    def _display_names(self) -> dict[str, str]:
        names = {}
        for text in self.display_name or ():
            name, _, shown = text.partition("=")  # the text may hold a further =
            if not shown.strip():
                raise OptionError(f"--display-name takes NAME=TEXT, such as x=Support, not '{text}'.")
            names[name.strip()] = shown.strip()
        return names
