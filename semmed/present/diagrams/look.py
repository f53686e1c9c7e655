"""What the user asks of a diagram, and what that makes of each variable's name."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semmed.arguments import choice, names, proportion
from semmed.effects.estimand import Standardize
from semmed.errors import OptionError, listing, suggestion
from semmed.inference.analysis import Analysis
from semmed.model.parameters import Model, Term, canonical
from semmed.present.text.escaping import plain

KINDS = {
    "statistical": ("labels", "standardize", "covariances"),
    "conceptual": (),
    "tate": ("at", "standardize"),
}
_SHORT = 32  # letters; a longer variable label is usually the question's wording
_FARTHEST = 1000  # points


@dataclass(frozen=True)
class Look:
    at: Any = None
    labels: str | None = None
    standardize: Standardize | None = None
    covariances: bool = False
    level: float = 0.95
    covariates: bool = False
    omit: Any = None
    names: Any = None
    move: Any = None

    def check(self, kind: str, variables: Collection[str]) -> None:
        used = KINDS[choice("kind", kind, KINDS)]
        proportion("level", self.level)
        for name in ("at", "labels", "standardize", "covariances"):
            if name not in used and getattr(self, name) not in (None, False):
                raise OptionError(
                    f"`{name}` has no effect on a {kind} diagram. Leave it out, or choose another kind."
                )
        given = {} if self.names is None or self.names is False else self.names
        if not isinstance(given, Mapping) or not all(
            isinstance(t, str) and t.strip() for t in given.values()
        ):
            raise OptionError("`names` maps variables to text, such as {'x': 'Support'}, or is False.")
        for option, own in (("names", given), ("omit", names(self.omit))):
            for name in (name for name in own if name not in variables):
                raise OptionError(
                    f"`{option}` has '{name}', which is not in the model. {suggestion(str(name), variables)}"
                )

    def moves(self, drawn: Collection[Term]) -> dict[Term, np.ndarray]:
        how = f"`move` maps a node to its step right and up, in points up to {_FARTHEST}: {{'m': (0, 20)}}."
        if not isinstance(given := {} if self.move is None else self.move, Mapping):
            raise OptionError(how)
        found = {}
        for name, step in given.items():
            term = (name,) if (name,) in drawn else canonical(tuple(str(name).split(":")))
            if term not in drawn:
                known = suggestion(str(name), [":".join(own) for own in drawn])
                raise OptionError(f"`move` has '{name}', which is no node of this diagram. {known}")
            try:
                found[term] = np.array(step, float).reshape(2)
            except (TypeError, ValueError):
                raise OptionError(how) from None
            if not (np.abs(found[term]) <= _FARTHEST).all():
                raise OptionError(how)
        return found


class Naming:
    """The display name of each variable, and which are left out."""

    def __init__(self, model: Model, analysis: Analysis | None, look: Look) -> None:
        sample = analysis.sample if analysis else None
        self.owners = {
            column: name
            for name, own in (sample.categories if sample else {}).items()
            for column in own.indicators
        }
        labels = sample.variable_labels if sample and look.names is not False else {}
        counts = Counter([*labels.values(), *(name for name in model.variables if name not in labels)])
        self.texts = {
            name: text for name, text in labels.items() if len(text) <= _SHORT and counts[text] == 1
        }
        self.texts |= look.names or {}
        covariates = model.roles.covariates if model.roles and not look.covariates else ()
        self.covariates = [name for name in covariates if name in model.variables]
        self.omitted = [
            n for n in names(look.omit) if n in (*model.variables, *self.owners) and n not in covariates
        ]

    def __call__(self, name: str) -> str:
        owner = self.owners.get(name, name)
        return plain(self.texts.get(name) or self.texts.get(owner, owner) + name[len(owner) :])

    def hides(self, *variables: str) -> bool:
        return any(self.owners.get(name, name) in (*self.covariates, *self.omitted) for name in variables)

    def note(self) -> str:
        covariates, omitted = (listing(map(self, own), most=30) for own in (self.covariates, self.omitted))
        lines = (
            [f"Covariate{'s' * (len(self.covariates) > 1)}, not drawn: {covariates}."] if covariates else []
        )
        return "\n".join(lines + ([f"In the model, but not drawn: {omitted}."] if omitted else []))
