"""What a diagram shows: nodes, links and their labels, with no place yet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from semmed.arguments import choice, proportion
from semmed.effects.estimands import Estimand
from semmed.effects.slopes import Point
from semmed.errors import ModelError, OptionError, listing
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.model import paths
from semmed.model.parameters import Model, Parameter, Term, canonical
from semmed.present.figures import check_panels
from semmed.present.text.block_names import block_title, is_level
from semmed.present.text.escaping import plain
from semmed.present.text.families import coefficient_units
from semmed.present.text.numbers import bounded, decimals_for, fixed

KINDS = ("statistical", "conceptual", "tate")
_MOST_STRANDS = 12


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
    texts: dict[Term, str] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    caption: str = ""
    title: str = ""  # of its panel
    level: str = ""  # of a two-level fit

    def node(self, term: Term) -> Term:
        self.texts.setdefault(canonical(term), " × ".join(map(plain, term)))
        return canonical(term)

    def add(
        self, source: Term, target: Term | int, kind: str, label: str = "", dashed: Sequence[bool] = (False,)
    ) -> int:
        start, end = self.node(source), target if isinstance(target, int) else self.node(target)
        self.links.append(Link(start, end, kind, label, tuple(dashed)))
        return len(self.links) - 1


@dataclass(frozen=True)
class Look:
    at: Any = None
    labels: str | None = None
    standardize: str | None = None
    covariances: bool = False
    level: float = 0.95


def sketch(model: Model, analysis: Analysis | None, kind: str, look: Look) -> Sketch:
    choice("kind", kind, KINDS)
    proportion("level", look.level)
    used = {
        "statistical": ("labels", "standardize", "covariances"),
        "conceptual": (),
        "tate": ("at", "standardize"),
    }
    for name in ("at", "labels", "standardize", "covariances"):
        if name not in used[kind] and getattr(look, name) not in (None, False):
            raise OptionError(
                f"`{name}` has no effect on a {kind} diagram. Leave it out, or choose another kind."
            )
    if kind == "statistical":
        return _statistical(analysis.partable.model if analysis else model, analysis, look)
    if not model.equations:
        raise ModelError(
            f"A {kind} diagram shows regressions, and the model has none. Use kind='statistical'."
        )
    if kind == "conceptual":
        return _conceptual(model)
    if analysis is None:
        raise OptionError(
            "A Tate diagram shows estimates, so it needs a fitted model. Use kind='conceptual'."
        )
    return tate(analysis, lambda arrow: analysis.probes.points(arrow.moderators, look.at), look)


def sketches(blocks: Blocks, kind: str, look: Look) -> list[Sketch]:
    """A panel for each group, or for each level with the upper one on top. Groups share their theory."""
    has_levels = is_level(blocks.views[0])
    if kind == "conceptual" and not has_levels:
        return [sketch(blocks.whole.model, blocks.whole, kind, look)]

    def panel(view: Analysis) -> Sketch:
        if has_levels and kind != "statistical" and not view.model.equations:
            return Sketch(view.model)
        title = plain(block_title(view))
        return replace(sketch(view.model, view, kind, look), title=title, level=title * has_levels)

    found = blocks.each(panel)[:: -1 if has_levels else 1]
    if not any(own.links for own in found):
        raise ModelError("The model has no arrow to draw. Try kind='statistical' with covariances=True.")
    if empty := [own.title.lower() for own in found if own.title and not own.links]:
        next(own for own in found if own.links).caption += f"\nThere are no arrows {listing(empty)}."
    check_panels(len(found))
    return [own for own in found if own.links]


def starred(row: Any, level: float) -> str:
    """Two decimals, or as many as show a small estimate."""
    size = max(abs(row["estimate"]), row["se"])
    return fixed(row["estimate"], decimals_for(size, 2)).replace("-", "−") + "*" * bool(row["p"] < 1 - level)


def _caption(analysis: Analysis, look: Look, what: str) -> str:
    scale = {
        None: f"Unstandardized {what}",
        "xy": f"Standardized {what}",
        "y": f"{what.capitalize()} in SDs of the outcome",
    }
    units = "\n".join(map(plain, coefficient_units(analysis).split("\n")))
    return f"{scale[look.standardize]}. * p < {bounded(1 - look.level, 6).rstrip('0')}{units}"


def _statistical(model: Model, analysis: Analysis | None, look: Look) -> Sketch:
    allowed = ("estimates", "labels", "both", "none") if analysis else ("labels", "none")
    shown = choice("labels", look.labels or allowed[0], allowed)
    table = (
        analysis.coefficients(None, look.level, look.standardize)
        if analysis and shown in ("estimates", "both")
        else None
    )

    def label(p: Parameter) -> str:
        name = plain(p.label or (f"{p.value:g}" if p.value is not None and table is None else ""))
        parts = [name] * (shown in ("labels", "both")) + (
            [] if table is None else [starred(table.loc[p.name], look.level)]
        )
        return " = ".join(filter(None, parts))

    found = Sketch(
        analysis.model if analysis else model,
        caption="" if table is None or not analysis else _caption(analysis, look, "estimates"),
    )
    for p in (p for p in model.parameters if p.value != 0):
        if p.is_slope:
            found.add(p.rhs, p.lhs, "regression", label(p))
        elif p.op == "=~":
            found.add(p.lhs, p.rhs, "loading", label(p))
    for p in (analysis.partable.reported if analysis else model.parameters) if look.covariances else ():
        if p.op == "~~" and p.lhs != p.rhs and p.value != 0:
            found.add(p.lhs, p.rhs, "covariance", label(p))
    return found


def _conceptual(model: Model) -> Sketch:
    found = Sketch(model)
    numbers = {(x, y): found.add((x,), (y,), "regression") for x, y in paths.core_arrows(model)}
    for arrow, terms in paths.moderations(model).items():
        for term in terms:
            target = numbers[arrow]
            for name in sorted(set(term), key=model.variables.index):
                same = [
                    i for i, link in enumerate(found.links) if (link.source, link.target) == ((name,), target)
                ]
                target = same[0] if same else found.add((name,), target, "moderation")
    return found


def tate_arrows(analysis: Analysis, standardize: str | None) -> list[list[Estimand]]:
    """For each arrow of the theory its simple slope, or one for each level of a categorical cause."""
    tracer = analysis.on_link.tracer
    return [
        tracer.standardized(tracer.direct([x], [y]), standardize)
        for x, y in paths.core_arrows(analysis.model)
        if x not in (analysis.model.constants or ())
    ]


def strand(analysis: Analysis, slope: Estimand, point: Point, level: float) -> tuple[str, bool]:
    """The label of one simple slope, and whether its arrow is dashed."""
    row = analysis.infer(slope.at(point), "delta1", level)
    about = [slope.cause] * (slope.cause != slope.arrows[0][0])
    about += [f"{name} = {analysis.probes.shown(name, value)}" for name, value in point.items()]
    return plain(", ".join(about) + ": " * bool(about)) + starred(row, level), row["p"] >= 1 - level


def tate(analysis: Analysis, points: Callable[[Estimand], list[Point]], look: Look) -> Sketch:
    arrows = tate_arrows(analysis, look.standardize)
    found = Sketch(
        analysis.model,
        caption=_caption(analysis, look, "simple slopes") + "\nDashed arrows are not significant.",
    )
    for slopes in arrows:
        ((source, target),) = slopes[0].arrows
        strands = [strand(analysis, slope, point, look.level) for slope in slopes for point in points(slope)]
        lines, dashed = zip(*strands, strict=True)
        if len(lines) > _MOST_STRANDS:
            raise OptionError(
                f"The arrow {source} -> {target} has {len(lines)} simple slopes, and a Tate diagram holds "
                f"{_MOST_STRANDS}. Give fewer values in `at`."
            )
        found.add((source,), (target,), "regression", "\n".join(lines), dashed)
    return found
