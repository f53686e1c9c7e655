"""What the user asks of a diagram, and what that makes of each variable's name."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from semmed.arguments import choice, names, proportion
from semmed.effects.estimand import Standardize
from semmed.effects.probes import At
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
_HOW_TO_MOVE = f"`move` maps a node to its step right and up, in points up to {_FARTHEST}: {{'m': (0, 20)}}."


@dataclass(frozen=True)
class Look:
    """The options of a diagram, as the user gave them."""

    at: At = None
    labels: str | None = None
    standardize: Standardize | None = None
    covariances: bool = False
    level: float = 0.95
    covariates: bool = False
    omit: str | Sequence[str] | None = None
    names: Mapping[str, str] | Literal[False] | None = None
    move: Mapping[str, Sequence[float]] | None = None

    def check(self, kind: str, variables: Collection[str]) -> None:
        """Refuse options that this `kind` of diagram does not take, and names that are no `variables`."""
        used = KINDS[choice("kind", kind, KINDS)]
        proportion("level", self.level)
        for name in ("at", "labels", "standardize", "covariances"):
            if name not in used and getattr(self, name) not in (None, False):
                raise OptionError(
                    f"`{name}` has no effect on a {kind} diagram. Leave it out, or choose another kind."
                )
        texts = {} if self.names is None or self.names is False else self.names
        if not isinstance(texts, Mapping) or not all(map(_is_text, texts.values())):
            raise OptionError("`names` maps variables to text, such as {'x': 'Support'}, or is False.")
        for option, listed in (("names", texts), ("omit", names(self.omit))):
            for name in listed:
                if name not in variables:
                    hint = suggestion(str(name), variables)
                    raise OptionError(f"`{option}` has '{name}', which is not in the model. {hint}")

    def moves(self, drawn: Collection[Term]) -> dict[Term, np.ndarray]:
        """The step of each node that `move` names."""
        if self.move is None:
            return {}
        if not isinstance(self.move, Mapping):
            raise OptionError(_HOW_TO_MOVE)
        return {_node_named(name, drawn): _checked_step(step) for name, step in self.move.items()}


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _node_named(name: str, drawn: Collection[Term]) -> Term:
    term = (name,) if (name,) in drawn else canonical(tuple(str(name).split(":")))
    if term not in drawn:
        hint = suggestion(str(name), [":".join(node) for node in drawn])
        raise OptionError(f"`move` has '{name}', which is no node of this diagram. {hint}")
    return term


def _checked_step(given: Sequence[float]) -> np.ndarray:
    try:
        step = np.array(given, float).reshape(2)
    except (TypeError, ValueError):
        raise OptionError(_HOW_TO_MOVE) from None
    if not (np.abs(step) <= _FARTHEST).all():
        raise OptionError(_HOW_TO_MOVE)
    return step


class Naming:
    """The display name of each variable, and which are left out."""

    def __init__(self, model: Model, analysis: Analysis | None, look: Look) -> None:
        categories = analysis.sample.categories if analysis else {}
        self.owners = {
            column: name for name, category in categories.items() for column in category.indicators
        }
        labels = analysis.sample.variable_labels if analysis and look.names is not False else {}
        # A file's label serves only if it is short, and no other variable would read the same.
        uses = Counter([*labels.values(), *(name for name in model.variables if name not in labels)])
        self.texts = {name: text for name, text in labels.items() if len(text) <= _SHORT and uses[text] == 1}
        self.texts |= look.names or {}
        covariates = model.roles.covariates if model.roles and not look.covariates else ()
        self.covariates = [name for name in covariates if name in model.variables]
        known = (*model.variables, *self.owners)
        self.omitted = [name for name in names(look.omit) if name in known and name not in covariates]

    def __call__(self, name: str) -> str:
        """A level's indicator keeps its level after the display name of its variable."""
        owner = self.owners.get(name, name)
        return plain(self.texts.get(name) or self.texts.get(owner, owner) + name[len(owner) :])

    def hides(self, *variables: str) -> bool:
        return any(self.owners.get(name, name) in (*self.covariates, *self.omitted) for name in variables)

    def note(self) -> str:
        lines = []
        if self.covariates:
            noun = "Covariates" if len(self.covariates) > 1 else "Covariate"
            lines.append(f"{noun}, not drawn: {listing(map(self, self.covariates), most=30)}.")
        if self.omitted:
            lines.append(f"In the model, but not drawn: {listing(map(self, self.omitted), most=30)}.")
        return "\n".join(lines)
