"""What a diagram shows: nodes, links and their labels, with no place yet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

import numpy as np
import pandas as pd

from semmed.arguments import choice
from semmed.inference.analysis import Analysis
from semmed.model import paths
from semmed.model.parameters import Model, Parameter, Term, canonical
from semmed.present.diagrams.look import Look, Naming
from semmed.present.text.escaping import plain
from semmed.present.text.families import coefficient_units
from semmed.present.text.numbers import bounded, decimals_for, fixed

LinkKind = Literal["regression", "loading", "covariance", "moderation"]


@dataclass(frozen=True)
class Link:
    """An arrow to a node or, for a moderator, to the link of that number. Each strand is dashed or not."""

    source: Term
    target: Term | int
    kind: LinkKind
    label: str = ""
    dashed: tuple[bool, ...] = (False,)

    @property
    def target_node(self) -> Term:
        assert not isinstance(self.target, int)
        return self.target

    @property
    def target_link(self) -> int:
        assert isinstance(self.target, int)
        return self.target


@dataclass
class Sketch:
    """One panel of a diagram: the text of each node, and the links. A link's number is its place."""

    model: Model
    naming: Naming
    texts: dict[Term, str] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    caption: str = ""
    title: str = ""  # of its panel
    level: str = ""  # of a two-level fit
    moves: dict[Term, np.ndarray] = field(default_factory=dict)

    def node(self, term: Term) -> Term:
        self.texts.setdefault(canonical(term), " × ".join(map(self.naming, term)))
        return canonical(term)

    def add(
        self,
        source: Term,
        target: Term | int,
        kind: LinkKind,
        label: str = "",
        dashed: Sequence[bool] = (False,),
    ) -> int:
        """Add a link with its nodes, and return its number."""
        start = self.node(source)
        end = target if isinstance(target, int) else self.node(target)
        self.links.append(Link(start, end, kind, label, tuple(dashed)))
        return len(self.links) - 1


def starred(row: Mapping[str, float], level: float) -> str:
    """An estimate with two decimals, or as many as show a small one, and a star if it is significant."""
    size = max(abs(row["estimate"]), row["se"])
    text = fixed(row["estimate"], decimals_for(size, 2))
    rounds_to_zero = not text.strip("-0.")
    text = text.replace("-", "" if rounds_to_zero else "−")
    return f"{text}*" if row["p"] < 1 - level else text


def _caption(analysis: Analysis, look: Look, what: str) -> str:
    scale = {
        None: f"Unstandardized {what}",
        "xy": f"Standardized {what}",
        "y": f"{what.capitalize()} in SDs of the outcome",
    }
    units = "\n".join(map(plain, coefficient_units(analysis).split("\n")))
    return f"{scale[look.standardize]}. * p < {bounded(1 - look.level, 6).rstrip('0')}{units}"


def blank(model: Model, analysis: Analysis | None, look: Look, numbers: str = "") -> Sketch:
    """An empty sketch with its note, which says what `numbers` the labels are and what is left out."""
    naming = Naming(model, analysis, look)
    lines = [_caption(analysis, look, numbers) if analysis and numbers else "", naming.note()]
    return Sketch(model, naming, caption="\n".join(filter(None, lines)))


def _estimates(analysis: Analysis, look: Look) -> pd.DataFrame:
    # A scope between clusters can have slopes that only the scope within reports.
    slopes = [p for p in analysis.partable.model.parameters if p.is_slope]
    parameters = {p.key: p for p in (*slopes, *analysis.partable.reported)}
    return analysis.coefficients(None, look.level, look.standardize, list(parameters.values()))


def statistical(model: Model, analysis: Analysis | None, look: Look) -> Sketch:
    """A node for each term, and an arrow for each slope and loading that is not fixed at zero."""
    allowed = ("estimates", "labels", "both", "none") if analysis else ("labels", "none")
    shown = choice("labels", look.labels or allowed[0], allowed)
    estimates = _estimates(analysis, look) if analysis and shown in ("estimates", "both") else None
    sketch = blank(model, analysis, look, "" if estimates is None else "estimates")

    def label(p: Parameter) -> str:
        name = plain(p.label or "") if shown in ("labels", "both") else ""
        if estimates is not None:
            return " = ".join(filter(None, (name, starred(estimates.loc[p.name], look.level))))
        return f"{p.value:g}" if shown == "labels" and not name and p.value is not None else name

    def drawn(parameters: Sequence[Parameter]) -> list[Parameter]:
        return [p for p in parameters if p.value != 0 and not sketch.naming.hides(*p.lhs, *p.rhs)]

    for p in drawn((analysis.partable.model if analysis else model).parameters):
        if p.is_slope:
            sketch.add(p.rhs, p.lhs, "regression", label(p))
        elif p.op == "=~":
            sketch.add(p.lhs, p.rhs, "loading", label(p))
    reported = drawn(analysis.partable.reported if analysis else model.parameters)
    covariances = [p for p in reported if p.op == "~~" and p.lhs != p.rhs]
    explained = {(name,) for name in chain(model.equations, *model.indicators.values())}
    if look.covariances:
        for p in covariances:
            sketch.add(p.lhs, p.rhs, "covariance", label(p))
    elif any({p.lhs, p.rhs} <= explained for p in covariances):
        sketch.caption = f"{sketch.caption}\nResidual covariances are not drawn.".lstrip()
    return sketch


def theory(model: Model, naming: Naming) -> list[paths.Arrow]:
    """The arrows of conceptual and Tate diagrams."""
    whole = replace(model, roles=replace(model.roles, covariates=())) if model.roles else model
    return [
        (x, y)
        for x, y in paths.core_arrows(whole)
        if x not in (model.constants or ()) and not naming.hides(x, y)
    ]


def conceptual(model: Model, analysis: Analysis | None, look: Look) -> Sketch:
    """A moderator points at its arrow, and a second moderator in the same product at that pointer."""
    sketch = blank(model, analysis, look)
    numbers = {(x, y): sketch.add((x,), (y,), "regression") for x, y in theory(model, sketch.naming)}
    pointers: dict[tuple[str, int], int] = {}
    for arrow, terms in paths.moderations(model).items():
        for moderators in terms:
            if arrow not in numbers or sketch.naming.hides(*moderators):
                continue
            target = numbers[arrow]
            for name in sorted(set(moderators), key=model.variables.index):
                if (name, target) not in pointers:
                    pointers[name, target] = sketch.add((name,), target, "moderation")
                target = pointers[name, target]
    return sketch
