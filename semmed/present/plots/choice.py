"""From what the user asked of `plot` to the panels that answer it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from matplotlib.axes import Axes

from semmed import limits
from semmed.arguments import choice, proportion
from semmed.effects.estimand import Estimand
from semmed.effects.probes import At
from semmed.errors import Absent, OptionError
from semmed.inference.analysis import Analysis, Case, EffectCurve
from semmed.inference.blocks import Blocks
from semmed.inference.methods import method_name
from semmed.model import paths
from semmed.present.figures import GivenAxes
from semmed.present.plots import clusters, curves, distribution, means, slopes

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Asked:
    """The options of `plot`, as the user gave them."""

    moderator: str | None
    x: list[str]
    y: list[str]
    through: list[str]
    at: At
    effect: str | None
    method: str | None
    level: float
    simultaneous: bool


def _by_block(blocks: Blocks, question: Callable[[Analysis], Answer]) -> dict[Analysis, Answer]:
    answering, answers = blocks.answering(question)
    return dict(zip(answering.views, answers, strict=True))


def _estimands(view: Analysis, asked: Asked, usual: str) -> list[Estimand]:
    estimands = view.tracer.of_kind(asked.effect or usual, asked.x, asked.y, asked.through)
    view.tracer.check(estimands, asked.at)
    return estimands


def _cases(blocks: Blocks, asked: Asked, usual: str) -> dict[Analysis, list[Case]]:
    return _by_block(blocks, lambda view: view.cases(_estimands(view, asked, usual), asked.at))


def _usual_effect(blocks: Blocks) -> str:
    return "indirect" if any(view.has_indirect_paths() for view in blocks.views) else "direct"


def _band(blocks: Blocks, asked: Asked, ax: GivenAxes) -> Axes:
    usual = _usual_effect(blocks)
    return curves.bands(_by_block(blocks, lambda view: _along_moderator(view, asked, usual)), ax)


def _along_moderator(view: Analysis, asked: Asked, usual: str) -> list[EffectCurve]:
    """A curve for each effect that the moderator changes, at each probe point of its other moderators.

    Unless they were asked for, the kind of effect is `usual`, and the moderator the first with a range.
    """
    estimands = _estimands(view, asked, usual)
    moderators = [name for estimand in estimands for name in estimand.moderators]
    moderator = asked.moderator or next(filter(view.probes.has_range, moderators), None)
    if not moderator:
        raise Absent(
            "A band follows an effect along a moderator with a range of values, and this effect has none. "
            "Choose another `effect`, or plot its 'distribution'."
        )
    cases = [
        (estimand, point)
        for estimand in view.moderated_by(estimands, moderator)
        for point in view.probes.points(estimand.moderators_besides(moderator), asked.at)
    ]
    limits.PANELS.check(len(cases))
    method = asked.method or "delta2"
    return [
        view.curve(estimand, moderator, point, method, asked.level, asked.simultaneous)
        for estimand, point in cases
    ]


def _slopes(blocks: Blocks, asked: Asked, ax: GivenAxes) -> Axes:
    lines = _by_block(blocks, lambda view: slopes.cases(view, _arrows(view.on_link, asked), asked.at))
    return slopes.draw(lines, ax)


def _arrows(view: Analysis, asked: Asked) -> list[paths.Arrow]:
    """Those that were named, else the moderated ones, else those of the theory."""
    if asked.x or asked.y:
        return list(dict.fromkeys(slope.arrows[0] for slope in view.tracer.direct(asked.x, asked.y)))
    if not view.model.equations:
        raise Absent("The model has no regression, so it has no slopes to plot.")
    return list(paths.moderations(view.model)) or paths.core_arrows(view.model)


def _curves(blocks: Blocks, asked: Asked, ax: GivenAxes) -> Axes:
    cases = _by_block(blocks, lambda view: means.cases(view, asked.x, asked.y, asked.at))
    return means.draw(cases, asked.level, ax)


def _clusters(blocks: Blocks, asked: Asked, ax: GivenAxes) -> Axes:
    block = blocks.whole.description.block
    if block and block.is_level and block.name == "between":
        raise OptionError("Only the slopes within clusters are random. Leave `group` out.")
    kind = asked.effect or "indirect"
    return clusters.draw(blocks.whole, kind, asked.x, asked.y, asked.through, asked.at, asked.level, ax)


def _distribution(blocks: Blocks, asked: Asked, ax: GivenAxes) -> Axes:
    return distribution.draw(_cases(blocks, asked, _usual_effect(blocks)), asked.level, ax)


def _sensitivity(blocks: Blocks, asked: Asked, ax: GivenAxes) -> Axes:
    blocks.whole.estimator.require("sensitivity")
    cases = _cases(blocks, asked, "indirect")
    return curves.sensitivity(cases, method_name(asked.method, blocks.whole.uncertainty), asked.level, ax)


@dataclass(frozen=True)
class Kind:
    draw: Callable[[Blocks, Asked, GivenAxes], Axes]
    takes: tuple[str, ...]  # of the options that not every kind has


CHANGE = ("x0", "x1", "scale")
_OPTIONS = ("moderator", "through", "effect", "method", "simultaneous")
KINDS = {
    "band": Kind(_band, (*_OPTIONS, *CHANGE)),
    "slopes": Kind(_slopes, ()),
    "curves": Kind(_curves, ("x0",)),
    "clusters": Kind(_clusters, ("through", "effect", *CHANGE)),
    "distribution": Kind(_distribution, ("through", "effect", *CHANGE)),
    "sensitivity": Kind(_sensitivity, ("method",)),
}


def plot(blocks: Blocks, kind: str, asked: Asked, ax: GivenAxes) -> Axes:
    proportion("level", asked.level)
    chosen = KINDS[choice("kind", kind, KINDS)]
    given = [name for name in _OPTIONS if getattr(asked, name)]
    given += [name for name in CHANGE if getattr(blocks.whole.change, name) is not None]
    for name in given:
        if name not in chosen.takes:
            raise OptionError(f"`{name}` has no effect on a plot of kind '{kind}'. Leave it out.")
    return chosen.draw(blocks, asked, ax)
