"""From what the user asked of `plot` to the panels that answer it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from semmed import limits
from semmed.arguments import choice, proportion
from semmed.effects.estimand import Estimand
from semmed.errors import Absent, OptionError
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.blocks import Blocks
from semmed.inference.methods import method_name
from semmed.model import paths
from semmed.present.plots import clusters, curves, distribution, means, slopes
from semmed.present.plots.grid import Case

_OPTIONS = {
    "band": ("moderator", "through", "effect", "method", "simultaneous"),
    "slopes": (),
    "curves": (),
    "clusters": ("through", "effect"),
    "distribution": ("through", "effect"),
    "sensitivity": ("method",),
}


@dataclass(frozen=True)
class Asked:
    moderator: str | None
    x: list[str]
    y: list[str]
    through: list[str]
    at: Any
    effect: str | None
    method: str | None
    level: float
    simultaneous: bool


def plot(blocks: Blocks, kind: str, asked: Asked, ax: Any) -> Axes:
    analysis = blocks.whole
    proportion("level", asked.level)
    for name in set(_OPTIONS["band"]) - set(_OPTIONS[choice("kind", kind, _OPTIONS)]):
        if getattr(asked, name):
            raise OptionError(f"`{name}` has no effect on a plot of kind '{kind}'. Leave it out.")
    used = {"slopes": (), "curves": ("x0",), "sensitivity": ()}.get(kind, ("x0", "x1", "scale"))
    if idle := [name for name, own in vars(analysis.change).items() if own is not None and name not in used]:
        raise OptionError(f"`{idle[0]}` has no effect on a plot of kind '{kind}'. Leave it out.")
    if kind == "clusters":
        block = analysis.description.block
        if block and block.is_level and block.name == "between":
            raise OptionError("Only the slopes within clusters are random. Leave `group` out.")
        named = asked.x, asked.y, asked.through
        return clusters.draw(analysis, asked.effect or "indirect", named, asked.at, asked.level, ax)

    def each(cases: Callable[[Analysis], list[Case]]) -> dict[Analysis, list[Case]]:
        kept, found = blocks.answering(cases)
        return dict(zip(kept.views, found, strict=True))

    if kind == "slopes":
        return slopes.draw(each(lambda view: slopes.cases(view, _arrows(view.on_link, asked), asked.at)), ax)
    if kind == "curves":
        return means.draw(each(lambda view: means.cases(view, asked.x, asked.y, asked.at)), asked.level, ax)
    analysis.estimator.require(*["sensitivity"] * (kind == "sensitivity"))
    is_mediated = kind == "sensitivity" or any(view.has_indirect_paths() for view in blocks.views)

    def estimands(view: Analysis) -> list[Estimand]:
        effect = asked.effect or ("indirect" if is_mediated else "direct")
        view.tracer.check(found := view.tracer.of_kind(effect, asked.x, asked.y, asked.through), asked.at)
        return found

    if kind == "band":
        return curves.bands(each(lambda view: _courses(view, estimands(view), asked)), ax)
    cases = each(lambda view: view.cases(estimands(view), asked.at))
    if kind == "distribution":
        return distribution.draw(cases, asked.level, ax)
    return curves.sensitivity(cases, method_name(asked.method, analysis.uncertainty), asked.level, ax)


def _arrows(analysis: Analysis, asked: Asked) -> list[paths.Arrow]:
    if asked.x or asked.y:
        return list(dict.fromkeys(q.arrows[0] for q in analysis.tracer.direct(asked.x, asked.y)))
    if not analysis.model.equations:
        raise Absent("The model has no regression, so it has no slopes to plot.")
    return list(paths.moderations(analysis.model)) or paths.core_arrows(analysis.model)


def _courses(analysis: Analysis, estimands: list[Estimand], asked: Asked) -> list[EffectCurve]:
    ranged = [
        name for estimand in estimands for name in estimand.moderators if analysis.probes.has_range(name)
    ]
    if not (moderator := asked.moderator or next(iter(ranged), None)):
        raise Absent(
            "A band follows an effect along a moderator with a range of values, and this effect has none. "
            "Choose another `effect`, or plot its 'distribution'."
        )
    cases = [
        (estimand, point)
        for estimand in analysis.moderated_by(estimands, moderator)
        for point in analysis.probes.points(
            [name for name in estimand.moderators if name != moderator], asked.at
        )
    ]
    limits.PANELS.check(len(cases))
    method = asked.method or "delta2"
    return [
        analysis.curve(q, moderator, point, method, asked.level, asked.simultaneous) for q, point in cases
    ]
