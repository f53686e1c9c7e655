"""The report's sliders. Every value that they can show is computed here, so the page only looks it up."""

from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
from markupsafe import Markup

from semmed.effects.estimands import Estimand
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.present.diagrams import export
from semmed.present.diagrams.look import Look
from semmed.present.diagrams.scene import laid_out
from semmed.present.diagrams.tate import strand, tate, tate_arrows
from semmed.present.text.families import null_value
from semmed.present.text.numbers import decimals_for, fixed
from semmed.present.text.prose import verdict
from semmed.present.text.summary import Summary

_MOST_CELLS = 2500
_INTEGRATED = 25  # cells that a counterfactual effect counts for, as it costs more


def _control(analysis: Analysis, name: str, most: int) -> dict[str, Any]:
    """Round steps in the moderator's own units; for groups, their numbers."""
    probes = analysis.probes
    if not probes.has_range(name):
        values, first, step, start = probes.by_rule(name, "sd"), 0.0, 1.0, 0
        texts = [probes.shown(name, value) for value in values]
    else:
        low, high = probes.span(name)
        power = int(np.floor(np.log10((high - low) / most)))
        step = next(
            size for digit in (1, 2, 5, 10) if (size := float(f"{digit}e{power}")) >= (high - low) / most
        )
        multiples = np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
        values = [round(float(k * step), -power) + 0.0 for k in multiples]
        first, start = values[0], int(np.argmin(np.abs(np.array(values) - probes.typical(name))))
        texts = [f"{value:.12g}" for value in values]
    ends = {"min": f"{first:.12g}", "max": f"{first + step * (len(values) - 1):.12g}", "step": f"{step:g}"}
    return {
        "name": name,
        "values": values,
        "texts": texts,
        "start": start,
        "value": f"{first + step * start:.12g}",
        **ends,
    }


class Sliders:
    def __init__(self, summary: Summary, names: Any = None) -> None:
        self.summary, self.analysis, standardize = summary, summary.analysis, summary.request.standardize
        self.look = Look(standardize=standardize, level=summary.level, names=names)
        self.arrows = tate_arrows(self.analysis, self.look)
        self.effects = self.analysis.tracer.standardized(
            summary.indirect or (summary.direct if summary.model.families else summary.moderated_arrows),
            standardize,
        )
        self.method = summary.indirect_method if summary.indirect else "delta1"
        estimands = [*self.effects, *(slope for slopes in self.arrows for slope in slopes)]
        moderators = list(dict.fromkeys(name for estimand in estimands for name in estimand.moderators))
        self.controls: dict[str, dict[str, Any]] = {}
        for most in (100, 40, 20, 8, 4):
            controls = {name: _control(self.analysis, name, most) for name in moderators}
            cells = (
                prod(len(controls[name]["values"]) for name in q.moderators)
                * (_INTEGRATED if "x0" in q.columns else 1)
                for q in estimands
            )
            if sum(cells) <= _MOST_CELLS:
                self.controls = controls
                break

    def _grid(self, estimand: Estimand) -> list[Point]:
        values = [self.controls[name]["values"] for name in estimand.moderators]
        return [dict(zip(estimand.moderators, own, strict=True)) for own in product(*values)]

    def _start(self, estimand: Estimand) -> Point:
        return {
            name: self.controls[name]["values"][self.controls[name]["start"]] for name in estimand.moderators
        }

    def _lookup(self, estimand: Estimand, cells: list[Any]) -> dict[str, Any]:
        return {"sliders": [list(self.controls).index(name) for name in estimand.moderators], "cells": cells}

    def _row(self, estimand: Estimand, point: Point) -> list[str]:
        row = self.analysis.infer(estimand.at(point), self.method, self.summary.level)
        numbers = [fixed(row[name], decimals_for(row["se"])) for name in ("estimate", "lower", "upper")]
        answers = dict.fromkeys(("positive", "negative", "above 1", "below 1"), "yes")
        found = verdict(row, null_value(self.analysis))
        return [*numbers, (answers | {"not significant": "no"}).get(found, found)]

    def for_page(self) -> dict[str, Any]:
        strands = {
            f"{number}-{i}": self._lookup(
                slope, [strand(self.analysis, slope, point, self.look) for point in self._grid(slope)]
            )
            for number, slopes in enumerate(self.arrows)
            for i, slope in enumerate(slopes)
        }
        # Laid out for the longest text that each label can get, so that moving a slider makes no overlap.
        (sketch,) = tate(self.analysis, lambda slope: [self._start(slope)], self.look)
        longest = {
            key: max((text for text, _ in own["cells"]), key=len) + " " for key, own in strands.items()
        }
        roomy = [
            replace(link, label="\n".join(longest[f"{n}-{i}"] for i in range(len(link.dashed))))
            for n, link in enumerate(sketch.links)
        ]
        scene = laid_out(replace(sketch, links=roomy))
        scene.labels = {
            number: replace(label, text=sketch.links[number].label) for number, label in scene.labels.items()
        }
        effects = [self._lookup(q, [self._row(q, point) for point in self._grid(q)]) for q in self.effects]
        return {
            "controls": list(self.controls.values()),
            "diagram": Markup(export.svg(scene, "Tate diagram at the values of the sliders")),
            "rows": [(q.title.replace(" -> ", " → "), self._row(q, self._start(q))) for q in self.effects],
            "lookup": {
                "texts": [c["texts"] for c in self.controls.values()],
                "strands": strands,
                "effects": effects,
            },
        }
