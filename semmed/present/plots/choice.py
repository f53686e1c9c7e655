"""From what the user asked of `plot` to the panels that answer it."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from semmed import limits
from semmed.arguments import choice, proportion
from semmed.effects.quantities import Quantity
from semmed.errors import ModelError, OptionError
from semmed.inference.inquiry import Course, Inquiry
from semmed.inference.methods import method_name
from semmed.model import paths
from semmed.present.plots import curves, distribution, slopes

_OPTIONS = {
    "band": ("moderator", "through", "effect", "method", "simultaneous"),
    "slopes": (),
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


def plot(inquiry: Inquiry, kind: str, asked: Asked, ax: Any) -> Axes:
    proportion("level", asked.level)
    for name in set(_OPTIONS["band"]) - set(_OPTIONS[choice("kind", kind, _OPTIONS)]):
        if getattr(asked, name):
            raise OptionError(f"`{name}` has no effect on a plot of kind '{kind}'. Leave it out.")
    if kind == "slopes":
        return slopes.draw(inquiry, _arrows(inquiry, asked), asked.at, ax)
    effect = asked.effect or (
        "indirect" if kind == "sensitivity" or inquiry.has_indirect_paths() else "direct"
    )
    quantities = inquiry.questions.of_kind(effect, asked.x, asked.y, asked.through)
    if kind == "band":
        return curves.bands(inquiry, _courses(inquiry, quantities, asked), ax)
    limits.PANELS.check(len(cases := inquiry.cases(quantities, asked.at)))
    if kind == "distribution":
        return distribution.draw(inquiry, cases, asked.level, ax)
    return curves.sensitivity(inquiry, cases, method_name(asked.method, inquiry.evidence), asked.level, ax)


def _arrows(inquiry: Inquiry, asked: Asked) -> list[paths.Arrow]:
    if asked.x or asked.y:
        return list(dict.fromkeys(q.arrows[0] for q in inquiry.questions.direct(asked.x, asked.y)))
    if not inquiry.model.equations:
        raise ModelError("The model has no regression, so it has no slopes to plot.")
    return list(paths.moderations(inquiry.model)) or paths.core_arrows(inquiry.model)


def _courses(inquiry: Inquiry, quantities: list[Quantity], asked: Asked) -> list[Course]:
    ranged = [
        name for quantity in quantities for name in quantity.moderators if inquiry.probes.has_range(name)
    ]
    if not (moderator := asked.moderator or next(iter(ranged), None)):
        raise ModelError(
            "A band follows an effect along a moderator with a range of values, and this effect has none. "
            "Choose another `effect`, or plot 'slopes' or 'distribution'."
        )
    cases = [
        (quantity, point)
        for quantity in inquiry.moderated_by(quantities, moderator)
        for point in inquiry.probes.points(
            [name for name in quantity.moderators if name != moderator], asked.at
        )
    ]
    limits.PANELS.check(len(cases))
    method = asked.method or "delta2"
    return [
        inquiry.course(q, moderator, point, method, asked.level, asked.simultaneous) for q, point in cases
    ]
