"""Flags for the roles of a numbered model."""

from dataclasses import dataclass
from typing import Annotated

from semmed.cli.flags import Arguments, flag
from semmed.cli.values import listed


@dataclass
class Roles:
    x: Annotated[str, flag("The predictor.", "--x", metavar="NAME")]
    y: Annotated[str, flag("The outcome.", "--y", metavar="NAME")]
    m: Annotated[list[str] | None, flag("A mediator; repeat for several.", "--m", metavar="NAME")] = None
    w: Annotated[str | None, flag("The first moderator.", "--w", metavar="NAME")] = None
    z: Annotated[str | None, flag("The second moderator.", "--z", metavar="NAME")] = None
    covariate: Annotated[
        list[str] | None,
        flag("A covariate; repeat for several.", "--covariate", "--covariates", metavar="NAME"),
    ] = None

    def arguments(self) -> Arguments:
        return {
            "x": self.x,
            "y": self.y,
            "m": listed(self.m),
            "w": self.w,
            "z": self.z,
            "covariates": listed(self.covariate),
        }
