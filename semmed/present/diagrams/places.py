"""The places that readers expect: mediators in an arch over X and Y, and covarying indicators on a shelf."""

from collections.abc import Mapping, Sequence
from itertools import combinations, islice, permutations, product
from math import factorial, prod
from typing import Any

import numpy as np

from semmed.model import paths
from semmed.model.parameters import Term
from semmed.present.diagrams.geometry import Shape, arc
from semmed.present.diagrams.sketch import Sketch

_MOST_ORDERS = 5000


def textbook_heights(
    sketch: Sketch, nodes: Sequence[Term], column: np.ndarray, x: np.ndarray, size: np.ndarray, label: float
) -> dict[int, float]:
    """X and Y level. In each column the first mediators stand above them, and the others below.

    Along an arch no straight arrow meets a third box. A model without one X and one Y has no such places.
    """
    pairs = [pair for pair in paths.ends(sketch.model, (), ()) if not sketch.naming.hides(*pair)]
    if len(pairs) != 1:
        return {}
    owners = [sketch.naming.owners.get(term[0], term[0]) if len(term) == 1 else None for term in nodes]
    causes, outcomes = ([i for i, owner in enumerate(owners) if owner == end] for end in pairs[0])
    if not causes or not outcomes:
        return {}
    pitch = size[causes, 1].max() + 24
    found = {i: pitch * ((len(causes) - 1) / 2 - k) for k, i in enumerate(causes)} | {outcomes[0]: 0.0}
    mediators = [
        owners.index(name)
        for name in sketch.model.equations
        if name in paths.between(sketch.model, *pairs[0]) and name not in pairs[0] and name in owners
    ]
    if not mediators:
        return found
    width = x[outcomes[0]] - x[causes[0]]
    clear = (size[mediators, 1].max() + size[[*causes, *outcomes], 1].max()) / 2 + label + 20
    stages = sorted(set(column[mediators]))
    for place, stage in enumerate(stages, 1):
        own = [i for i in mediators if column[i] == stage]
        share, above = place / (len(stages) + 1), (len(own) + 1) // 2
        first = 4 * share * (1 - share) * width * (0.28 if len(stages) == 1 else 0.33)
        first = max(first * (len(own) < 3), clear) + found[causes[0]]
        for k, i in enumerate(own):
            step = (size[own, 1].max() + label + 22) * (above - 1 - k if k < above else k - above)
            found[i] = round(first + step) * (1 if k < above else -1)
    return found


def shelved(sketch: Sketch, strips: Mapping[Term, list[Term]]) -> list[Term]:
    """The factors whose indicators covary. Those stand in one row on top, so that their arcs meet nothing."""
    factor = {item: own for own, strip in strips.items() for item in strip}
    ends = [(link.source, link.target) for link in sketch.links if link.kind == "covariance"]
    found = {factor[end] for pair in ends if factor.keys() >= set(pair) for end in pair}  # type: ignore[index]
    return [own for own in strips if own in found]


def untangled(sketch: Sketch, strips: Sequence[list[Term]]) -> list[list[Term]]:
    """The order within each strip in which the fewest arcs cross; of those, the nearest to the model's."""
    given = {item: i for i, item in enumerate(item for strip in strips for item in strip)}
    arcs = [
        (given[link.source], given[link.target])
        for link in sketch.links
        if link.kind == "covariance" and link.source in given and link.target in given
    ]
    is_few = prod(factorial(len(strip)) for strip in strips) <= _MOST_ORDERS
    choices = (permutations(strip) if is_few else (strip, strip[::-1]) for strip in strips)
    orders = list(islice(product(*choices), _MOST_ORDERS))
    places = np.argsort([[given[item] for strip in order for item in strip] for order in orders], axis=1)
    spans, cost = np.sort(places[:, arcs], axis=-1), 1e-4 * np.abs(places - np.arange(len(given))).sum(axis=1)
    for one, other in combinations(spans.transpose(1, 2, 0), 2):
        for (a, b), (c, d) in ((one, other), (other, one)):
            cost += (a < c) & (c < b) & (b < d)
    return [list(strip) for strip in orders[int(np.argmin(cost))]]


def arcs_over(shelf: Mapping[Any, Shape], sketch: Sketch) -> dict[int, list[np.ndarray]]:
    """The covariances of indicators on the shelf, each higher than the shorter ones beneath it."""
    x = {item: shape.centre[0] for item, shape in shelf.items()}
    pairs = {
        number: sorted((link.source, link.target), key=x.__getitem__)
        for number, link in enumerate(sketch.links)
        if link.kind == "covariance" and link.source in x and link.target in x
    }

    def foot(item: Any, other: Any) -> np.ndarray:
        partners = [end for pair in pairs.values() if item in pair for end in pair if end != item]
        partners.sort(key=lambda end: (x[end] > x[item], -x[end]))
        pitch = min(11, shelf[item].size[0] / len(partners))
        return np.array(
            [x[item] + pitch * (partners.index(other) - (len(partners) - 1) / 2), shelf[item].bounds[3]]
        )

    found, spans = {}, list[tuple[float, float, float]]()
    for number, (one, other) in sorted(pairs.items(), key=lambda pair: x[pair[1][1]] - x[pair[1][0]]):
        start, end = foot(one, other), foot(other, one)
        beneath = [height for left, right, height in spans if left < end[0] and start[0] < right]
        height = max([max(beneath, default=0) + 19, 26 + 28 * bool(beneath)])
        spans.append((start[0], end[0], height))
        found[number] = [arc(start, end, height / 0.75, 0.0)]  # such a curve rises 3/4 of its bulge
    return found
