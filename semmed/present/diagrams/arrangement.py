"""Where the variables stand: columns in causal order, textbook heights, and the rest by search."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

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
_STEP = 12.0
_SEARCH_CELLS = 12_000_000


def unplaced(sketch: Sketch, term: Term) -> Shape:
    """Tall enough for the arrows on either side."""
    text = wrapped(sketch.texts[term])
    width, height = text_size(text, NODE_FONT)
    arrows = [link for link in sketch.links if link.kind == "regression"]
    ports = max(
        port_heights([link for link in arrows if getattr(link, end) == term]).sum()
        for end in ("source", "target")
    )
    if sketch.model.is_latent(term):
        return Shape(
            text,
            True,
            np.array([max(1.3 * width + 18, 62), max(1.45 * height + 18, ports + 12)]),
            np.zeros(2),
        )
    return Shape(
        text,
        False,
        np.array([max(width + 14, 30), max(height + (12 if ports else 7), ports + 4)]),
        np.zeros(2),
    )


def port_heights(links: list[Link]) -> np.ndarray:
    return np.array(
        [STRAND_PITCH * (len(link.dashed) - 1) + 8 + 3 * (len(link.dashed) > 1) for link in links]
    )


class Arrangement:
    """A factor's own indicators form a strip beside it: outside in the outer columns, else above or below."""

    def __init__(self, sketch: Sketch) -> None:
        arrows = [link for link in sketch.links if link.kind in ("regression", "loading")]
        degree = Counter(end for link in arrows for end in (link.source, link.target))
        self.shapes = {term: unplaced(sketch, term) for term in sketch.texts}
        self.strips: dict[Term, list[Term]] = {}
        for link in arrows:
            if link.kind == "loading" and degree[link.target] == 1 and isinstance(link.target, tuple):
                self.strips.setdefault(link.source, []).append(link.target)
        items = {item for strip in self.strips.values() for item in strip}
        self.arrows = [link for link in arrows if link.target not in items]
        covaried = {
            end for link in sketch.links if link.kind == "covariance" for end in (link.source, link.target)
        }
        self.nodes = [
            term for term in sketch.texts if (term in degree or term in covaried) and term not in items
        ]
        place: dict[Term | int, int] = {term: i for i, term in enumerate(self.nodes)}
        self.sources = np.array([place[link.source] for link in self.arrows], dtype=np.intp)
        self.targets = np.array([place[link.target] for link in self.arrows], dtype=np.intp)
        self.shelf = shelved(sketch, self.strips)
        self.column = self._columns()
        if self.shelf:
            self.shelf.sort(key=lambda term: self.column[place[term]])
            self.strips |= zip(
                self.shelf, untangled(sketch, [self.strips[own] for own in self.shelf]), strict=True
            )
        self.label = np.max([text_size(link.label, LABEL_FONT) for link in arrows or sketch.links], axis=0)
        self.has_pointers = any(link.kind == "moderation" for link in sketch.links)
        self._align_widths()
        self.size = np.array([self.shapes[term].size for term in self.nodes])
        # For each node and each side that its strip may take: the rectangle around the strip.
        self.strip_bounds = np.array(
            [[self._strip_bounds(i, side) for side in (1, -1)] for i in range(len(self.nodes))]
        )
        self.x = self._across()
        main = [
            (place[(x,)], place[(y,)])
            for x, y in paths.ends(sketch.model, (), ())
            if {(x,), (y,)} <= place.keys()
        ]
        self.cause, self.outcome = main[0] if main else (0, 0)
        self.pinned = {place[term]: 0.0 for term in self.shelf}
        if not self.shelf:
            self.pinned = textbook_heights(sketch, self.nodes, self.column, self.x, self.size, self.label[1])
            stacked = Counter((self.column[i], y > 0) for i, y in self.pinned.items())
            if self.strips and max(stacked.values(), default=0) > 1:  # strips need a search for room
                self.pinned = {}
        self.y, self.side = self._searched()

    def _columns(self) -> np.ndarray:
        graph, column = (
            nx.DiGraph(zip(self.sources, self.targets, strict=True)),
            np.zeros(len(self.nodes), int),
        )
        shelf = [self.nodes.index(term) for term in self.shelf]
        graph.add_nodes_from(shelf)
        graph.add_edges_from(
            list(pairwise(i for i in nx.topological_sort(graph) if i in shelf))
        )  # one per column
        for number, generation in enumerate(nx.topological_generations(graph)):
            column[generation] = number
        for node in (node for node in graph if not graph.in_degree(node) and graph.out_degree(node)):
            column[node] = column[list(graph.successors(node))].min() - 1
        return column

    def _align_widths(self) -> None:
        columns = [
            [term for term, own in zip(self.nodes, self.column, strict=True) if own == c]
            for c in set(self.column)
        ]
        for group in [*columns, *self.strips.values()]:
            boxes = [self.shapes[term] for term in group if not self.shapes[term].is_ellipse]
            for box in boxes:
                box.size[0] = max(other.size[0] for other in boxes)

    def _outward(self, node: int) -> int:
        """-1 or 1 if the strip stands left or right of its factor, and 0 if above or below."""
        if self.nodes[node] in self.shelf:
            return 0
        return 1 if self.column[node] == self.column.max() else -1 if self.column[node] == 0 else 0

    def _strip(self, node: int, side: int, spread: float = 1.0) -> np.ndarray:
        """The indicators' centres, from that of their factor."""
        sizes = np.array([self.shapes[item].size for item in self.strips[self.nodes[node]]]).max(axis=0)
        count, own = len(self.strips[self.nodes[node]]), self.size[node]
        ranks = np.arange(count) - (count - 1) / 2
        if outward := self._outward(node):
            distance = (own[0] + sizes[0]) / 2 + (42 + self.label[0] + 2 * count) * spread
            return np.column_stack([np.full(count, outward * distance), -ranks * (sizes[1] + 12) * spread])
        distance = (own[1] + sizes[1]) / 2 + (36 + 4 * count) * spread
        if self.nodes[node] in self.shelf:
            sizes = sizes + 18  # room for the label of an arc between neighbours
            side, distance = 1, 30 + (40 + 4 * max(len(self.strips[own]) for own in self.shelf)) * spread
        return np.column_stack(
            [ranks * max(sizes[0] + 8, 1.6 * self.label[0] + 14) * spread, np.full(count, side * distance)]
        )

    def _strip_bounds(self, node: int, side: int) -> np.ndarray:
        if self.nodes[node] not in self.strips:
            return np.zeros(4)
        sizes = np.array([self.shapes[item].size for item in self.strips[self.nodes[node]]])
        boxes = rectangle(self._strip(node, side), sizes)
        return np.r_[boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)]

    def _across(self) -> np.ndarray:
        busiest = np.bincount(self.targets).max(initial=0)
        gap = max(52 + 35 * self.has_pointers, 40 + self.label[0]) + 7 * min(busiest, 12)
        x = np.zeros(len(self.nodes))
        for number in range(1, self.column.max() + 1):
            before, here = self.column == number - 1, self.column == number
            bodies = (self.size[before, 0].max() + self.size[here, 0].max()) / 2 + gap
            strips = max(self.strip_bounds[before, 0, 2].max(), self.size[before, 0].max() / 2)
            strips += max(-self.strip_bounds[here, 0, 0].min(), self.size[here, 0].max() / 2) + 24
            x[here] = x[before][0] + max(bodies, strips)
        return x

    def _cost(self, y: np.ndarray, side: np.ndarray) -> np.ndarray:
        """Of each row of heights and strip sides."""
        s, t, nodes = self.sources, self.targets, np.arange(len(self.nodes))
        centres = np.stack([np.broadcast_to(self.x, y.shape), y], axis=-1)
        bodies, strips = rectangle(centres, self.size), self.strip_bounds[nodes, side] + np.tile(centres, 2)
        low, high = np.minimum(bodies[..., 1], strips[..., 1]), np.maximum(bodies[..., 3], strips[..., 3])
        i, j = np.nonzero(np.triu(self.column[:, None] == self.column, 1))
        depth = np.minimum(high[:, i] - low[:, j], high[:, j] - low[:, i]) + 16
        cost = np.where(depth > 0, 1000 + depth, 0).sum(axis=1) + 0.25 * (y[:, i] < y[:, j]).sum(axis=1)
        if self.shelf:
            beneath = [k for k in nodes if k not in self.pinned]
            cost += np.maximum(high[:, beneath] - 20, 0).sum(axis=1)
        cost += 0.011 * (high.max(axis=1) - low.min(axis=1))

        lines = np.stack([bodies[:, s, 2], y[:, s], bodies[:, t, 0], y[:, t]], axis=-1)
        edge, node = np.nonzero((self.column[s, None] < self.column) & (self.column < self.column[t, None]))
        cost += 12 * hits(lines[:, edge], grown(bodies[:, node], 14 + 26 * self.has_pointers)).sum(axis=1)
        has_strip = self.strip_bounds.any(axis=(1, 2))
        cost += 12 * hits(lines[:, :, None], grown(strips[:, None, has_strip], 16)).sum(axis=(1, 2))
        edge, node = np.nonzero((s[:, None] != nodes) & (t[:, None] != nodes) & has_strip)
        spokes = np.concatenate([centres, (strips[..., :2] + strips[..., 2:]) / 2], axis=-1)
        cost += 4 * cross(lines[:, edge], spokes[:, node]).sum(axis=1)
        e, f = np.triu_indices(len(s), 1)
        meet = (s[e] == s[f]) | (t[e] == t[f])
        cost += 0.8 * cross(lines[:, e[~meet]], lines[:, f[~meet]]).sum(axis=1)
        angles = np.arctan2(lines[..., 3] - lines[..., 1], lines[..., 2] - lines[..., 0])
        wanted = 0.9 if self.has_pointers or len(s) < 4 else 0.55
        cost += 4 * (np.maximum(0, 1 - np.abs(angles[:, e[meet]] - angles[:, f[meet]]) / wanted) ** 3).sum(
            axis=1
        )
        cost += 0.5 * (angles**2).sum(axis=1)

        # The textbook look: cause and outcome level, mediators above them and in line.
        mediators = np.intersect1d(s, t)
        cost += (y[:, self.cause] != y[:, self.outcome]) * (4.0 if len(s) <= len(y[0]) + 1 else 0.4)
        cost += 0.5 * (y[:, mediators] < y[:, [self.cause]]).sum(axis=1) + 0.1 * side.sum(axis=1)
        others = np.setdiff1d(s, [*t, self.cause])
        return cost + 0.6 * (y[:, others] > y[:, [self.cause]]).sum(axis=1)

    def _stacked(self, rng: np.random.Generator | None) -> np.ndarray:
        y = np.zeros(len(self.nodes))
        reach = np.maximum(self.size[:, 1] / 2, np.abs(self.strip_bounds[:, 0, 1::2]).max(axis=1)) + 14
        for number in set(self.column):
            own = np.flatnonzero(self.column == number)
            own = own if rng is None else rng.permutation(own)
            y[own] = reach[own].sum() + reach[own] - 2 * np.cumsum(reach[own])
            y[own] += 0 if rng is None else rng.normal(0, 60)
        y = np.round(y / _STEP) * _STEP
        y[list(self.pinned)] = list(self.pinned.values())
        return y

    def _moves(self, node: int, y: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The node at other heights, alone or with others; swapped in its column; its strip flipped."""
        nodes, column = np.arange(len(y)), self.column == self.column[node]
        shifts = _STEP * np.array([0, 1, -1, 2, -2, 3, -3, 5, -5, 8, -8, 12, -12, 18, -18])[:, None]
        groups = [column & (y >= y[node]), column & (y <= y[node]), y == y[node]]
        rows = [y + shifts * (nodes == node), *(y + shifts[1:7] * group for group in groups)]
        for one, other in combinations(np.flatnonzero(column), 2):
            if node == one:
                rows.append(np.where(nodes == one, y[other], np.where(nodes == other, y[one], y))[None])
        heights = np.vstack(rows)
        heights[:, list(self.pinned)] = list(self.pinned.values())
        sides = np.tile(side, (len(heights), 1))
        if self.nodes[node] in self.strips.keys() - self.shelf and not self._outward(node):
            return np.vstack([heights] * 2), np.vstack([sides, sides ^ (nodes == node)])
        return heights, sides

    def _searched(self) -> tuple[np.ndarray, np.ndarray]:
        rng, found = np.random.default_rng(0), []
        sweep = 40 * len(self.nodes) * (len(self.arrows) ** 2 + len(self.nodes) ** 2)
        most = 1 if len(self.pinned) == len(self.nodes) else 10
        for attempt in range(int(np.clip(_SEARCH_CELLS / 6 / sweep, 1, most))):
            y, side, cost = self._stacked(rng if attempt else None), np.zeros(len(self.nodes), int), np.inf
            for _ in range(int(np.clip(_SEARCH_CELLS / sweep, 2, 12))):
                before = cost
                for node in (i for i in range(len(y)) if i not in self.pinned or self.strips or not i):
                    heights, sides = self._moves(node, y, side)
                    best = np.argmin(costs := self._cost(heights, sides))
                    y, side, cost = heights[best], sides[best], costs[best]
                if cost > before - 1e-6:
                    break
            found.append((cost, y, side))
        return min(found, key=lambda result: result[0])[1:]

    def placed(self, spread: float) -> dict[Term, Shape]:
        """All but the moderators, with every distance stretched by `spread`."""
        found = {}
        for i, term in enumerate(self.nodes):
            centre = spread * np.array([self.x[i], self.y[i]])
            found[term] = replace(self.shapes[term], centre=centre)
            if term in self.strips:
                offsets = self._strip(i, 1 - 2 * self.side[i], spread)
                found |= {
                    item: replace(self.shapes[item], centre=centre + o)
                    for item, o in zip(self.strips[term], offsets, strict=True)
                }
        return found
