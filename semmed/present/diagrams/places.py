"""The places that readers expect: mediators in an arch over X and Y, and covarying indicators on a shelf."""

from collections.abc import Mapping, Sequence
from itertools import chain, islice, permutations, product
from math import factorial, prod

import numpy as np

from semmed.model import paths
from semmed.model.parameters import Term
from semmed.present.diagrams.geometry import Shape, arc
from semmed.present.diagrams.sketch import Sketch

_MOST_ORDERS = 5000


def textbook_heights(
    sketch: Sketch, nodes: Sequence[Term], column: np.ndarray, x: np.ndarray, size: np.ndarray, label: float
) -> dict[int, float]:
    """The heights of some nodes, by their numbers: X and Y level, and mediators above and then below them.

    Along an arch no straight arrow meets a third box. A model without one X and one Y has no such places.
    `column` is each node's stage from left to right, `x` its horizontal place, and `size`, of shape
    (nodes, 2), its width and height. `label` is the height of an arrow's label.
    """
    pairs = [pair for pair in paths.ends(sketch.model, (), ()) if not sketch.naming.hides(*pair)]
    if len(pairs) != 1:
        return {}
    owners = [sketch.naming.owners.get(term[0], term[0]) if len(term) == 1 else None for term in nodes]
    # A categorical X has a node for each of its indicators.
    causes, outcomes = ([i for i, owner in enumerate(owners) if owner == end] for end in pairs[0])
    if not causes or not outcomes:
        return {}
    pitch = size[causes, 1].max() + 24
    heights = {node: pitch * ((len(causes) - 1) / 2 - rank) for rank, node in enumerate(causes)}
    heights[outcomes[0]] = 0.0
    between = paths.between(sketch.model, *pairs[0])
    names = [name for name in sketch.model.equations if name in between and name not in pairs[0]]
    mediators = [owners.index(name) for name in names if name in owners]
    if not mediators:
        return heights
    width = x[outcomes[0]] - x[causes[0]]
    clearance = (size[mediators, 1].max() + size[[*causes, *outcomes], 1].max()) / 2 + label + 20
    stages = sorted(set(column[mediators]))
    for place, stage in enumerate(stages, 1):
        of_stage = [node for node in mediators if column[node] == stage]
        share = place / (len(stages) + 1)  # of the way from X to Y
        on_arch = 4 * share * (1 - share) * width * (0.28 if len(stages) == 1 else 0.33)
        nearest = max(on_arch if len(of_stage) < 3 else 0, clearance) + heights[causes[0]]
        spacing = size[of_stage, 1].max() + label + 22
        n_above = (len(of_stage) + 1) // 2
        for rank, node in enumerate(of_stage):
            if rank < n_above:
                heights[node] = round(nearest + spacing * (n_above - 1 - rank))
            else:
                heights[node] = -round(nearest + spacing * (rank - n_above))
    return heights


def shelved(sketch: Sketch, strips: Mapping[Term, list[Term]]) -> list[Term]:
    """The factors whose indicators covary. Those stand in one row on top, so that their arcs meet nothing."""
    factor_of = {item: factor for factor, strip in strips.items() for item in strip}
    pairs = [(link.source, link.target_node) for link in sketch.links if link.kind == "covariance"]
    with_arcs = {factor_of[item] for pair in pairs if factor_of.keys() >= set(pair) for item in pair}
    return [factor for factor in strips if factor in with_arcs]


def untangled(sketch: Sketch, strips: Sequence[list[Term]]) -> list[list[Term]]:
    """The order within each strip in which the fewest arcs cross; of those, the nearest to the model's."""
    given = {item: place for place, item in enumerate(chain(*strips))}
    arcs = [
        (given[link.source], given[link.target_node])
        for link in sketch.links
        if link.kind == "covariance" and link.source in given and link.target in given
    ]
    can_try_all = prod(factorial(len(strip)) for strip in strips) <= _MOST_ORDERS
    choices = (permutations(strip) if can_try_all else (strip, strip[::-1]) for strip in strips)
    orders = list(islice(product(*choices), _MOST_ORDERS))
    items_by_place = [[given[item] for item in chain(*order)] for order in orders]
    places = np.argsort(items_by_place, axis=1)  # (orders, items)
    spans = np.sort(places[:, arcs], axis=-1).transpose(1, 2, 0)  # (arcs, left and right end, orders)
    cost = 1e-4 * np.abs(places - np.arange(len(given))).sum(axis=1)
    # Two arcs cross if one starts under the other and ends beyond it.
    for (left, right), (inner, outer) in permutations(spans, 2):
        cost += (left < inner) & (inner < right) & (right < outer)
    return [list(strip) for strip in orders[int(np.argmin(cost))]]


def arcs_over(shelf: Mapping[Term, Shape], sketch: Sketch) -> dict[int, list[np.ndarray]]:
    """The covariances of indicators on the shelf, each higher than the shorter ones beneath it."""
    x = {item: shape.centre[0] for item, shape in shelf.items()}
    pairs = {
        number: sorted((link.source, link.target_node), key=x.__getitem__)
        for number, link in enumerate(sketch.links)
        if link.kind == "covariance" and link.source in x and link.target in x
    }

    def foot(item: Term, partner: Term) -> np.ndarray:
        """Where an arc leaves an item's top, in an order in which its arcs do not cross."""
        partners = [end for pair in pairs.values() if item in pair for end in pair if end != item]
        partners.sort(key=lambda end: (x[end] > x[item], -x[end]))
        pitch = min(11, shelf[item].size[0] / len(partners))
        offset = pitch * (partners.index(partner) - (len(partners) - 1) / 2)
        return np.array([x[item] + offset, shelf[item].bounds[3]])

    def width(number: int) -> float:
        left, right = pairs[number]
        return x[right] - x[left]

    arcs = {}
    drawn: list[tuple[float, float, float]] = []  # each arc's left end, right end and height
    for number in sorted(pairs, key=width):
        first, second = pairs[number]
        start = foot(first, second)
        end = foot(second, first)
        beneath = [height for left, right, height in drawn if left < end[0] and start[0] < right]
        height = max(max(beneath) + 19, 54) if beneath else 26
        drawn.append((start[0], end[0], height))
        arcs[number] = [arc(start, end, height / 0.75, 0.0)]  # such a curve rises 3/4 of its bulge
    return arcs
