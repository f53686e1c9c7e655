"""Where the variables stand: columns in causal order, textbook heights, and the rest by search."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress, pairwise

import networkx as nx
import numpy as np

from semmed.model import paths
from semmed.model.parameters import Term
from semmed.present.diagrams.geometry import (
    LABEL_FONT,
    LINE_HEIGHT,
    NODE_FONT,
    Shape,
    cross,
    grown,
    hits,
    rectangle,
    text_size,
    wrapped,
)
from semmed.present.diagrams.places import shelved, textbook_heights, untangled
from semmed.present.diagrams.sketch import Link, Sketch

STRAND_PITCH = LABEL_FONT * LINE_HEIGHT  # so that each line of a label lies on its strand
_STEP = 12.0  # points between the heights that the search tries
_SHIFTS = _STEP * np.array([0, 1, -1, 2, -2, 3, -3, 5, -5, 8, -8, 12, -12, 18, -18])[:, None]
_SEARCH_CELLS = 12_000_000  # about how many cells of arrays the search may compute


def unplaced(sketch: Sketch, term: Term) -> Shape:
    """A node's shape at the origin, tall enough for the arrows on either side."""
    text = wrapped(sketch.texts[term])
    width, height = text_size(text, NODE_FONT)
    arrows = [link for link in sketch.links if link.kind == "regression"]
    leaving = port_heights([link for link in arrows if link.source == term]).sum()
    arriving = port_heights([link for link in arrows if link.target == term]).sum()
    ports = max(leaving, arriving)
    is_latent = sketch.model.is_latent(term)
    if is_latent:
        size = [max(1.3 * width + 18, 62), max(1.45 * height + 18, ports + 12)]
    else:
        size = [max(width + 14, 30), max(height + (12 if ports else 7), ports + 4)]
    return Shape(text, is_latent, np.array(size), np.zeros(2))


def port_heights(links: list[Link]) -> np.ndarray:
    """The room that each link needs on a node's side."""
    counts = [len(link.dashed) for link in links]
    return np.array([8 if count == 1 else STRAND_PITCH * (count - 1) + 11 for count in counts], float)


class Arrangement:
    """The column, `x` and `y` of each variable of a sketch, in points, with y upwards.

    A factor's own indicators form a strip beside it: outside in the outer columns, else above or below.
    Factors whose indicators covary stand level, on the `shelf`. A variable that only moderates gets its place
    later, from the Scene.

    All other variables are `nodes`. Arrays have an entry for each of them, and `sources` and `targets` one
    for each of the `arrows` between them. A strip's `side` is 0 above its factor, and 1 below. `label` is the
    largest width and height of an arrow's label.
    """

    def __init__(self, sketch: Sketch) -> None:
        self.shapes = {term: unplaced(sketch, term) for term in sketch.texts}
        self.has_pointers = any(link.kind == "moderation" for link in sketch.links)
        one_way = [link for link in sketch.links if link.kind in ("regression", "loading")]
        self.label = np.max([text_size(link.label, LABEL_FONT) for link in one_way or sketch.links], axis=0)
        self.strips = _strips(one_way)
        items = set(chain(*self.strips.values()))
        self.arrows = [link for link in one_way if link.target not in items]
        linked = {
            end for link in sketch.links if link.kind != "moderation" for end in (link.source, link.target)
        }
        self.nodes = [term for term in sketch.texts if term in linked and term not in items]
        self.number = {term: number for number, term in enumerate(self.nodes)}
        self.sources = np.array([self.number[link.source] for link in self.arrows], dtype=np.intp)
        self.targets = np.array([self.number[link.target_node] for link in self.arrows], dtype=np.intp)

        self.shelf = shelved(sketch, self.strips)
        self.column = self._columns()
        if self.shelf:
            self.shelf.sort(key=lambda factor: self.column[self.number[factor]])
            in_order = untangled(sketch, [self.strips[factor] for factor in self.shelf])
            self.strips |= zip(self.shelf, in_order, strict=True)
        self._align_widths()
        self.size = np.array([self.shapes[term].size for term in self.nodes])
        self.strip_bounds = np.array(  # (nodes, sides, 4), from the node's centre
            [[self._strip_bounds(node, up) for up in (1, -1)] for node in range(len(self.nodes))]
        )
        self.x = self._across()
        self.cause, self.outcome = self._main_pair(sketch)
        self.pinned = self._pinned(sketch)
        self.y, self.side = self._searched()

    def _main_pair(self, sketch: Sketch) -> tuple[int, int]:
        """The numbers of the first predictor and outcome that are both nodes, or else 0 twice."""
        for x, y in paths.ends(sketch.model, (), ()):
            if (x,) in self.number and (y,) in self.number:
                return self.number[(x,)], self.number[(y,)]
        return 0, 0

    def _pinned(self, sketch: Sketch) -> dict[int, float]:
        """The heights that the search must leave alone."""
        if self.shelf:
            return {self.number[factor]: 0.0 for factor in self.shelf}
        heights = textbook_heights(sketch, self.nodes, self.column, self.x, self.size, self.label[1])
        stacked = Counter((self.column[node], height > 0) for node, height in heights.items())
        needs_search_for_room = self.strips and max(stacked.values(), default=0) > 1
        return {} if needs_search_for_room else heights

    def _columns(self) -> np.ndarray:
        """Each node as far left as its causes allow, but a first cause just before its first effect."""
        graph = nx.DiGraph(zip(self.sources, self.targets, strict=True))
        shelf = [self.number[factor] for factor in self.shelf]
        graph.add_nodes_from(shelf)
        along_shelf = [node for node in nx.topological_sort(graph) if node in shelf]
        graph.add_edges_from(pairwise(along_shelf))  # so that each has a column of its own
        column = np.zeros(len(self.nodes), int)
        for number, generation in enumerate(nx.topological_generations(graph)):
            column[generation] = number
        for node in graph:
            if not graph.in_degree(node) and graph.out_degree(node):
                column[node] = column[list(graph.successors(node))].min() - 1
        return column

    def _align_widths(self) -> None:
        """The boxes of one column, and those of one strip, get the same width."""
        columns = [list(compress(self.nodes, self.column == number)) for number in set(self.column)]
        for terms in [*columns, *self.strips.values()]:
            boxes = [self.shapes[term] for term in terms if not self.shapes[term].is_ellipse]
            widest = max((box.size[0] for box in boxes), default=0)
            for box in boxes:
                box.size[0] = widest

    def _outward(self, node: int) -> int:
        """-1 or 1 if the strip stands left or right of its factor, and 0 if above or below."""
        if self.nodes[node] in self.shelf:
            return 0
        if self.column[node] == self.column.max():
            return 1
        return -1 if self.column[node] == 0 else 0

    def _item_sizes(self, node: int) -> np.ndarray:
        return np.array([self.shapes[item].size for item in self.strips[self.nodes[node]]])

    def _strip(self, node: int, up: int, spread: float = 1.0) -> np.ndarray:
        """The centres of a factor's indicators, from its own centre: shape (indicators, 2).

        `up` is 1 for a row above the factor, and -1 below; a strip at its side or on the shelf has only one
        place. `spread` stretches the distances.
        """
        sizes = self._item_sizes(node)
        count = len(sizes)
        item_width, item_height = sizes.max(axis=0)
        factor_width, factor_height = self.size[node]
        ranks = np.arange(count) - (count - 1) / 2
        outward = self._outward(node)
        if outward:
            distance = (factor_width + item_width) / 2 + (42 + self.label[0] + 2 * count) * spread
            return np.column_stack([np.full(count, outward * distance), -ranks * (item_height + 12) * spread])
        if self.nodes[node] in self.shelf:
            item_width += 18  # room for the label of an arc between neighbours
            longest = max(len(self.strips[factor]) for factor in self.shelf)
            height = 30 + (40 + 4 * longest) * spread
        else:
            height = up * ((factor_height + item_height) / 2 + (36 + 4 * count) * spread)
        pitch = max(item_width + 8, 1.6 * self.label[0] + 14)
        return np.column_stack([ranks * pitch * spread, np.full(count, height)])

    def _strip_bounds(self, node: int, up: int) -> np.ndarray:
        """The rectangle around a node's strip, from the node's centre. It is all zeros without a strip."""
        if self.nodes[node] not in self.strips:
            return np.zeros(4)
        boxes = rectangle(self._strip(node, up), self._item_sizes(node))
        return np.r_[boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)]

    def _across(self) -> np.ndarray:
        """Each node's x: columns are as far apart as their labels, or else their strips, need."""
        busiest = np.bincount(self.targets).max(initial=0)
        gap = max(87 if self.has_pointers else 52, 40 + self.label[0]) + 7 * min(busiest, 12)
        x = np.zeros(len(self.nodes))
        for number in range(1, self.column.max() + 1):
            before = self.column == number - 1
            here = self.column == number
            for_labels = (self.size[before, 0].max() + self.size[here, 0].max()) / 2 + gap
            for_strips = max(self.strip_bounds[before, 0, 2].max(), self.size[before, 0].max() / 2)
            for_strips += max(-self.strip_bounds[here, 0, 0].min(), self.size[here, 0].max() / 2) + 24
            x[here] = x[before][0] + max(for_labels, for_strips)
        return x

    # The search for heights. `y` and `side` are (candidates, nodes), and each cost is a number per candidate.

    def _cost(self, y: np.ndarray, side: np.ndarray) -> np.ndarray:
        """How badly each candidate layout reads: shape (candidates,).

        `y` has the nodes' heights and `side` the sides of their strips, both with shape (candidates, nodes).
        """
        centres = np.stack([np.broadcast_to(self.x, y.shape), y], axis=-1)
        bodies = rectangle(centres, self.size)
        strips = self.strip_bounds[np.arange(len(self.nodes)), side] + np.tile(centres, 2)
        cost = self._cost_of_room(y, bodies, strips)
        for term in (*self._costs_of_arrows(centres, bodies, strips), *self._costs_of_looks(y, side)):
            cost += term
        return cost

    def _cost_of_room(self, y: np.ndarray, bodies: np.ndarray, strips: np.ndarray) -> np.ndarray:
        """Each candidate's cost for overlaps in a column, and a little for height and for a changed order.

        `y` has shape (candidates, nodes). `bodies` and `strips`, the rectangles of the nodes and of their
        strips, have shape (candidates, nodes, 4).
        """
        low = np.minimum(bodies[..., 1], strips[..., 1])
        high = np.maximum(bodies[..., 3], strips[..., 3])
        first, second = np.nonzero(np.triu(self.column[:, None] == self.column, 1))
        # For each two nodes of one column, how far they overlap, with a margin.
        depth = np.minimum(high[:, first] - low[:, second], high[:, second] - low[:, first]) + 16
        for_overlaps = np.where(depth > 0, 1000 + depth, 0).sum(axis=1)
        n_out_of_order = (y[:, first] < y[:, second]).sum(axis=1)
        cost = for_overlaps + 0.25 * n_out_of_order
        if self.shelf:  # the other nodes should not rise above it
            beneath = [node for node in range(len(self.nodes)) if node not in self.pinned]
            cost += np.maximum(high[:, beneath] - 20, 0).sum(axis=1)
        return cost + 0.011 * (high.max(axis=1) - low.min(axis=1))

    def _costs_of_arrows(
        self, centres: np.ndarray, bodies: np.ndarray, strips: np.ndarray
    ) -> Iterator[np.ndarray]:
        """The costs of arrows that are hard to follow, each with shape (candidates,).

        `centres` has shape (candidates, nodes, 2), and the rectangles `bodies` and `strips` have (candidates,
        nodes, 4). An arrow counts as straight, from its source's right side to its target's left.
        """
        sources = self.sources
        targets = self.targets
        y = centres[..., 1]
        lines = np.stack(
            [bodies[:, sources, 2], y[:, sources], bodies[:, targets, 0], y[:, targets]], axis=-1
        )

        # Passing near a node in a column between, through a strip, or across a strip's loadings.
        is_between = (self.column[sources, None] < self.column) & (self.column < self.column[targets, None])
        arrow, node = np.nonzero(is_between)
        yield 12 * hits(lines[:, arrow], grown(bodies[:, node], 40 if self.has_pointers else 14)).sum(axis=1)
        has_strip = self.strip_bounds.any(axis=(1, 2))
        yield 12 * hits(lines[:, :, None], grown(strips[:, None, has_strip], 16)).sum(axis=(1, 2))
        nodes = np.arange(len(self.nodes))
        arrow, node = np.nonzero((sources[:, None] != nodes) & (targets[:, None] != nodes) & has_strip)
        to_strips = np.concatenate([centres, (strips[..., :2] + strips[..., 2:]) / 2], axis=-1)
        yield 4 * cross(lines[:, arrow], to_strips[:, node]).sum(axis=1)

        # Crossing another arrow, meeting one at a narrow angle, or being steep.
        first, second = np.triu_indices(len(sources), 1)
        meet = (sources[first] == sources[second]) | (targets[first] == targets[second])
        yield 0.8 * cross(lines[:, first[~meet]], lines[:, second[~meet]]).sum(axis=1)
        angles = np.arctan2(lines[..., 3] - lines[..., 1], lines[..., 2] - lines[..., 0])
        wanted = 0.9 if self.has_pointers or len(sources) < 4 else 0.55
        narrowness = np.maximum(0, 1 - np.abs(angles[:, first[meet]] - angles[:, second[meet]]) / wanted)
        yield 4 * (narrowness**3).sum(axis=1)
        yield 0.5 * (angles**2).sum(axis=1)

    def _costs_of_looks(self, y: np.ndarray, side: np.ndarray) -> Iterator[np.ndarray]:
        """The costs of leaving the textbook look, each with shape (candidates,).

        In that look, predictor and outcome are level, mediators and strips stand above, and other predictors
        below. `y` and `side` have shape (candidates, nodes).
        """
        is_simple = len(self.arrows) <= len(self.nodes) + 1
        yield (y[:, self.cause] != y[:, self.outcome]) * (4.0 if is_simple else 0.4)
        mediators = np.intersect1d(self.sources, self.targets)
        yield 0.5 * (y[:, mediators] < y[:, [self.cause]]).sum(axis=1) + 0.1 * side.sum(axis=1)
        other_predictors = np.setdiff1d(self.sources, [*self.targets, self.cause])
        yield 0.6 * (y[:, other_predictors] > y[:, [self.cause]]).sum(axis=1)

    def _stacked(self, rng: np.random.Generator | None) -> np.ndarray:
        """A start: each column's nodes on top of each other, in the model's order or at random."""
        y = np.zeros(len(self.nodes))
        # Half the height that each node needs, with its strip and a margin.
        reach = np.maximum(self.size[:, 1] / 2, np.abs(self.strip_bounds[:, 0, 1::2]).max(axis=1)) + 14
        for number in set(self.column):
            nodes = np.flatnonzero(self.column == number)
            if rng:
                nodes = rng.permutation(nodes)
            y[nodes] = reach[nodes].sum() + reach[nodes] - 2 * np.cumsum(reach[nodes])
            if rng:
                y[nodes] += rng.normal(0, 60)
        y = np.round(y / _STEP) * _STEP
        y[list(self.pinned)] = list(self.pinned.values())
        return y

    def _candidates(self, node: int, y: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Layouts to try for a node: at other heights, swapped in its column, or with its strip flipped.

        `y` and `side` are the present layout, with shape (nodes,). The results are heights and sides with
        shape (candidates, nodes), of which the first is the present one.
        """
        is_node = np.arange(len(y)) == node
        in_column = self.column == self.column[node]
        # It may take along the nodes above it in its column, those below, or all that are level with it.
        companies = [in_column & (y >= y[node]), in_column & (y <= y[node]), y == y[node]]
        rows = [y + _SHIFTS * is_node, *(y + _SHIFTS[1:7] * company for company in companies)]
        for partner in np.flatnonzero(in_column):
            if partner > node:
                swapped = y.copy()
                swapped[node] = y[partner]
                swapped[partner] = y[node]
                rows.append(swapped[None])
        heights = np.vstack(rows)
        heights[:, list(self.pinned)] = list(self.pinned.values())
        sides = np.tile(side, (len(heights), 1))
        can_flip = self.nodes[node] in self.strips.keys() - self.shelf and not self._outward(node)
        if can_flip:
            return np.vstack([heights, heights]), np.vstack([sides, sides ^ is_node])
        return heights, sides

    def _improved(self, y: np.ndarray, sweeps: int) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost, heights and sides after giving each node in turn its best candidate, until none helps."""
        side = np.zeros(len(y), int)
        cost = np.inf
        # The first node always has its turn, so that the cost is known even if all are pinned.
        movable = [node for node in range(len(y)) if node not in self.pinned or self.strips or node == 0]
        for _ in range(sweeps):
            before = cost
            for node in movable:
                heights, sides = self._candidates(node, y, side)
                costs = self._cost(heights, sides)
                best = np.argmin(costs)
                y = heights[best]
                side = sides[best]
                cost = costs[best]
            if cost > before - 1e-6:
                break
        return cost, y, side

    def _searched(self) -> tuple[np.ndarray, np.ndarray]:
        """The best heights and sides from as many starts as a bounded amount of work allows."""
        rng = np.random.default_rng(0)
        cells_of_a_sweep = 40 * len(self.nodes) * (len(self.arrows) ** 2 + len(self.nodes) ** 2)
        most_starts = 1 if len(self.pinned) == len(self.nodes) else 10
        starts = int(np.clip(_SEARCH_CELLS / 6 / cells_of_a_sweep, 1, most_starts))
        sweeps = int(np.clip(_SEARCH_CELLS / cells_of_a_sweep, 2, 12))
        results = [self._improved(self._stacked(rng if start else None), sweeps) for start in range(starts)]
        _, y, side = min(results, key=lambda result: result[0])
        return y, side

    def placed(self, spread: float) -> dict[Term, Shape]:
        """The shapes of all but the moderators, with every distance stretched by `spread`."""
        shapes = {}
        for node, term in enumerate(self.nodes):
            centre = spread * np.array([self.x[node], self.y[node]])
            shapes[term] = replace(self.shapes[term], centre=centre)
            if term in self.strips:
                offsets = self._strip(node, -1 if self.side[node] else 1, spread)
                for item, offset in zip(self.strips[term], offsets, strict=True):
                    shapes[item] = replace(self.shapes[item], centre=centre + offset)
        return shapes


def _strips(links: list[Link]) -> dict[Term, list[Term]]:
    """Each factor's indicators that have no other arrow."""
    degree = Counter(end for link in links for end in (link.source, link.target))
    strips: dict[Term, list[Term]] = {}
    for link in links:
        if link.kind == "loading" and degree[link.target] == 1:
            strips.setdefault(link.source, []).append(link.target_node)
    return strips
