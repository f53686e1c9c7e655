"""The report's sliders. Every value that they can show is computed here, so the page only looks it up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np
from markupsafe import Markup

from semmed.effects.estimand import Estimand
from semmed.effects.probes import Probes
from semmed.effects.slopes import Point
from semmed.present.diagrams import export
from semmed.present.diagrams.look import Look
from semmed.present.diagrams.scene import laid_out
from semmed.present.diagrams.tate import strand, tate, tate_arrows
from semmed.present.summary.summary import Summary
from semmed.present.text.families import null_in_words
from semmed.present.text.numbers import decimals_for, fixed
from semmed.present.text.prose import intervals_in_words

_STEP_COUNTS = (100, 40, 20, 8, 4)  # of each slider; the first that keeps the page small enough is taken
_MOST_CELLS = 2500
_COUNTERFACTUAL_COST = 25  # cells that a counterfactual effect counts for

Strands = list[list[tuple[str, bool]]]
"""For each simple slope of one arrow and each setting of the sliders: its label, and whether it is dashed."""


@dataclass(frozen=True)
class Control:
    """One slider. Its positions are `first`, `first + size`, and so on: one for each of its `values`."""

    name: str
    values: Sequence[object]
    texts: list[str]
    start: int = 0
    first: float = 0.0
    size: float = 1.0

    def _position(self, place: int) -> str:
        return f"{self.first + self.size * place:.12g}"

    @property
    def min(self) -> str:
        return self._position(0)

    @property
    def max(self) -> str:
        return self._position(len(self.values) - 1)

    @property
    def value(self) -> str:
        return self._position(self.start)

    @property
    def step(self) -> str:
        return f"{self.size:g}"


def _control(probes: Probes, name: str, most_steps: int) -> Control:
    """A moderator's slider, with up to `most_steps` steps of 1, 2 or 5 times a power of ten.

    The steps are in the moderator's own units. One without a range has a position for each level.
    """
    if not probes.has_range(name):
        levels = probes.by_rule(name, "sd")
        return Control(name, levels, [probes.shown(name, level) for level in levels])
    low, high = probes.span(name)
    least = (high - low) / most_steps
    power = int(np.floor(np.log10(least)))
    round_sizes = (float(f"{digit}e{power}") for digit in (1, 2, 5, 10))
    size = next(size for size in round_sizes if size >= least)
    multiples = np.arange(np.ceil(low / size - 1e-9), np.floor(high / size + 1e-9) + 1)
    values = [round(float(multiple * size), -power) + 0.0 for multiple in multiples]  # never -0.0
    start = int(np.argmin(np.abs(np.array(values) - probes.typical(name))))
    return Control(name, values, [f"{value:.12g}" for value in values], start, values[0], size)


def _controls(probes: Probes, estimands: Sequence[Estimand]) -> dict[str, Control]:
    """A slider for each moderator, as fine as the page can hold; none if the coarsest are too many."""
    moderators = list(dict.fromkeys(name for estimand in estimands for name in estimand.moderators))
    for most_steps in _STEP_COUNTS:
        controls = {name: _control(probes, name, most_steps) for name in moderators}
        cells = 0
        for estimand in estimands:
            settings = prod(len(controls[name].values) for name in estimand.moderators)
            cells += settings * (_COUNTERFACTUAL_COST if estimand.move else 1)
        if cells <= _MOST_CELLS:
            return controls
    return {}


class Sliders:
    """The sliders of one group or level, with the Tate diagram and the table of effects that they move."""

    def __init__(self, summary: Summary, asked: Look) -> None:
        listed = summary.listed
        standardize = summary.request.standardize
        self.summary = summary
        self.analysis = summary.analysis
        self.look = Look(standardize=standardize, level=summary.level, names=asked.names)
        self.arrows = tate_arrows(self.analysis, self.look)
        without_paths = listed.direct if summary.tracer.names_scale else listed.moderated_arrows
        self.effects = summary.tracer.standardized(listed.indirect or without_paths, standardize)
        self.method = summary.indirect_method if listed.indirect else "delta1"
        slopes = [slope for arrow in self.arrows for slope in arrow]
        self.controls = _controls(self.analysis.probes, [*self.effects, *slopes])

    def _settings(self, estimand: Estimand) -> list[Point]:
        """Every point that the sliders can show for this effect, with the last moderator varying fastest."""
        values = [self.controls[name].values for name in estimand.moderators]
        return [dict(zip(estimand.moderators, setting, strict=True)) for setting in product(*values)]

    def _start(self, estimand: Estimand) -> Point:
        controls = [self.controls[name] for name in estimand.moderators]
        return {control.name: control.values[control.start] for control in controls}

    def _lookup(self, estimand: Estimand, cells: Sequence[object]) -> dict[str, object]:
        """An effect's `cells`, in the order of `_settings`, with the places of the sliders that pick one."""
        return {"sliders": [list(self.controls).index(name) for name in estimand.moderators], "cells": cells}

    def _cells(self, estimand: Estimand, point: Point) -> list[str]:
        """The estimate, its limits and whether it is significant, as the table shows them."""
        row = self.analysis.row(estimand, point, self.method, self.summary.level)
        numbers = [fixed(value, decimals_for(row.se)) for value in (row.estimate, row.lower, row.upper)]
        if not row.is_tested:
            return [*numbers, row.verdict]
        return [*numbers, "yes" if row.is_significant else "no"]

    def _strands(self, arrow: Sequence[Estimand]) -> Strands:
        return [
            [strand(self.analysis, slope, point, self.look) for point in self._settings(slope)]
            for slope in arrow
        ]

    def _diagram(self, strands: Sequence[Strands]) -> Markup:
        """Laid out for the longest text that each label can get, so that moving a slider makes no overlap."""
        (sketch,) = tate(self.analysis, lambda slope: [self._start(slope)], self.look)
        roomy = []
        for link, of_arrow in zip(sketch.links, strands, strict=True):
            longest = [max((text for text, _ in of_slope), key=len) + " " for of_slope in of_arrow]
            roomy.append(replace(link, label="\n".join(longest)))
        scene = laid_out(replace(sketch, links=roomy))
        scene.labels = {
            number: replace(label, text=sketch.links[number].label) for number, label in scene.labels.items()
        }
        return Markup(export.svg(scene, "Tate diagram at the values of the sliders"))

    def for_page(self) -> dict[str, object]:
        """What the template shows at first, and under "lookup" all that the page's script can put there."""
        strands = [self._strands(arrow) for arrow in self.arrows]
        of_slopes = {
            f"{number}-{place}": self._lookup(slope, strands[number][place])
            for number, arrow in enumerate(self.arrows)
            for place, slope in enumerate(arrow)
        }
        diagram = self._diagram(strands)
        of_effects = [
            self._lookup(effect, [self._cells(effect, point) for point in self._settings(effect)])
            for effect in self.effects
        ]
        intervals = intervals_in_words(self.analysis, self.method, self.summary.level)
        return {
            "block": self.summary.description.block_title,
            "controls": list(self.controls.values()),
            "diagram": diagram,
            "caption": f"{self.summary.scale_in_words} With {intervals}".lstrip(),
            "null": null_in_words(self.effects[0]) if self.effects else "zero",
            "rows": [
                (effect.title.replace(" -> ", " → "), self._cells(effect, self._start(effect)))
                for effect in self.effects
            ],
            "lookup": {
                "texts": [control.texts for control in self.controls.values()],
                "strands": of_slopes,
                "effects": of_effects,
            },
        }
