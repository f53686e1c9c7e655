"""What a diagram shows: nodes, links and their labels, with no place yet."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from semmed.arguments import choice
from semmed.inference.analysis import Analysis
from semmed.model import paths
from semmed.model.parameters import Model, Parameter, Term, canonical
from semmed.present.diagrams.look import Look, Naming
from semmed.present.text.escaping import plain
from semmed.present.text.families import coefficient_units
from semmed.present.text.numbers import bounded, decimals_for, fixed


@dataclass(frozen=True)
class Link:
    """An arrow to a node or, for a moderator, to the link of that number. Each strand is dashed or not."""

    source: Term
    target: Term | int
    kind: str
    label: str = ""
    dashed: tuple[bool, ...] = (False,)


@dataclass
class Sketch:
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
        self, source: Term, target: Term | int, kind: str, label: str = "", dashed: Sequence[bool] = (False,)
    ) -> int:
        start, end = self.node(source), target if isinstance(target, int) else self.node(target)
        self.links.append(Link(start, end, kind, label, tuple(dashed)))
        return len(self.links) - 1


def starred(row: Any, level: float) -> str:
    """Two decimals, or as many as show a small estimate."""
    size = max(abs(row["estimate"]), row["se"])
    text = fixed(row["estimate"], decimals_for(size, 2))
    return text.replace("-", "−" * bool(text.strip("-0."))) + "*" * bool(row["p"] < 1 - level)


def _caption(analysis: Analysis, look: Look, what: str) -> str:
    scale = {
        None: f"Unstandardized {what}",
        "xy": f"Standardized {what}",
        "y": f"{what.capitalize()} in SDs of the outcome",
    }
    units = "\n".join(map(plain, coefficient_units(analysis).split("\n")))
    return f"{scale[look.standardize]}. * p < {bounded(1 - look.level, 6).rstrip('0')}{units}"


def blank(model: Model, analysis: Analysis | None, look: Look, numbers: str = "") -> Sketch:
    """With its note, which says what `numbers` the labels are and what is left out."""
    naming = Naming(model, analysis, look)
    lines = [_caption(analysis, look, numbers) if analysis and numbers else "", naming.note()]
    return Sketch(model, naming, caption="\n".join(filter(None, lines)))


def statistical(model: Model, analysis: Analysis | None, look: Look) -> Sketch:
    allowed = ("estimates", "labels", "both", "none") if analysis else ("labels", "none")
    shown = choice("labels", look.labels or allowed[0], allowed)
    table = None
    if analysis and shown in ("estimates", "both"):
        # A scope between clusters can have slopes that only the scope within reports.
        slopes = (p for p in analysis.partable.model.parameters if p.is_slope)
        parameters = {p.key: p for p in (*slopes, *analysis.partable.reported)}
        table = analysis.coefficients(None, look.level, look.standardize, list(parameters.values()))

    def label(p: Parameter) -> str:
        name = plain(p.label or (f"{p.value:g}" if p.value is not None and table is None else ""))
        parts = [name] * (shown in ("labels", "both")) + (
            [] if table is None else [starred(table.loc[p.name], look.level)]
        )
        return " = ".join(filter(None, parts))

    found = blank(model, analysis, look, "" if table is None else "estimates")

    def drawn(parameters: Sequence[Parameter]) -> list[Parameter]:
        return [p for p in parameters if p.value != 0 and not found.naming.hides(*p.lhs, *p.rhs)]

    for p in drawn((analysis.partable.model if analysis else model).parameters):
        if p.is_slope:
            found.add(p.rhs, p.lhs, "regression", label(p))
        elif p.op == "=~":
            found.add(p.lhs, p.rhs, "loading", label(p))
    every = drawn(analysis.partable.reported if analysis else model.parameters)
    covariances = [p for p in every if p.op == "~~" and p.lhs != p.rhs]
    explained = {(name,) for name in chain(model.equations, *model.indicators.values())}
    if look.covariances:
        for p in covariances:
            found.add(p.lhs, p.rhs, "covariance", label(p))
    elif any({p.lhs, p.rhs} <= explained for p in covariances):
        found.caption = f"{found.caption}\nResidual covariances are not drawn.".lstrip()
    return found


def theory(model: Model, naming: Naming) -> list[paths.Arrow]:
    """The arrows of conceptual and Tate diagrams."""
    whole = replace(model, roles=replace(model.roles, covariates=())) if model.roles else model
    return [
        (x, y)
        for x, y in paths.core_arrows(whole)
        if x not in (model.constants or ()) and not naming.hides(x, y)
    ]


def conceptual(model: Model, analysis: Analysis | None, look: Look) -> Sketch:
    found = blank(model, analysis, look)
    numbers = {(x, y): found.add((x,), (y,), "regression") for x, y in theory(model, found.naming)}
    for arrow, terms in paths.moderations(model).items():
        for term in (term for term in terms if arrow in numbers and not found.naming.hides(*term)):
            target = numbers[arrow]
            for name in sorted(set(term), key=model.variables.index):
                same = [
                    i for i, link in enumerate(found.links) if (link.source, link.target) == ((name,), target)
                ]
                target = same[0] if same else found.add((name,), target, "moderation")
    return found
