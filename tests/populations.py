"""Awkward simulated populations whose true effects come from interventions.

Causes are correlated, skewed or two-valued and far from zero, and the moderators go with the mediators'
residuals. Each residual is exactly uncorrelated with the predictors of its equation, and measurement errors
are exactly independent, so a correct fit returns the truth with no sampling error.
"""

from dataclasses import dataclass, field
from itertools import combinations, product
from math import prod

import numpy as np
import pandas as pd

# The right-hand sides of M's and Y's equations, from the templates in Hayes (2013).
PROCESS_EQUATIONS = {
    1: (None, "x*w"),
    2: (None, "x*w + x*z"),
    3: (None, "x*w*z"),
    4: ("x", "x + m"),
    5: ("x", "x*w + m"),
    6: ("x", "x + m"),
    7: ("x*w", "x + m"),
    8: ("x*w", "x*w + m"),
    9: ("x*w + x*z", "x + m"),
    10: ("x*w + x*z", "x*w + x*z + m"),
    11: ("x*w*z", "x + m"),
    12: ("x*w*z", "x*w*z + m"),
    13: ("x*w*z", "x*w + m"),
    14: ("x", "x + m*w"),
    15: ("x", "x*w + m*w"),
    16: ("x", "x + m*w + m*z"),
    17: ("x", "x*w + x*z + m*w + m*z"),
    18: ("x", "x + m*w*z"),
    19: ("x", "x*w*z + m*w*z"),
    20: ("x", "x*w + m*w*z"),
    21: ("x*w", "x + m*z"),
    22: ("x*w", "x*w + m*z"),
    28: ("x*w", "x*z + m*z"),
    29: ("x*w", "x*w + x*z + m*z"),
    58: ("x*w", "x + m*w"),
    59: ("x*w", "x*w + m*w"),
    60: ("x*w + x*z", "x + m*w"),
    61: ("x*w + x*z", "x*w + m*w"),
    62: ("x*w + x*z", "x*z + m*w"),
    63: ("x*w + x*z", "x*w + x*z + m*w"),
    64: ("x*w", "x + m*w + m*z"),
    65: ("x*w", "x*w + m*w + m*z"),
    66: ("x*w", "x*z + m*w + m*z"),
    67: ("x*w", "x*w + x*z + m*w + m*z"),
    68: ("x*w*z", "x + m*w"),
    69: ("x*w*z", "x*w*z + m*w"),
    70: ("x*w", "x + m*w*z"),
    71: ("x*w", "x*w*z + m*w*z"),
    72: ("x*w*z", "x + m*w*z"),
    73: ("x*w*z", "x*w*z + m*w*z"),
    74: ("x", "x*m"),
    75: ("x*w + x*z", "x + m*w + m*z"),
    76: ("x*w + x*z", "x*w + x*z + m*w + m*z"),
}
COVARIATES = ["c1", "c2"]
TWO_VALUES = {"x": (1.0, 3.0), "w": (0.0, 1.0), "z": (-1.0, 1.0)}


def terms(formula):
    """Each term of "x*w + m" as a tuple of factors: x, w, x:w and m."""
    crossed = [part.strip().split("*") for part in formula.split("+")]
    found = (term for names in crossed for k in range(len(names)) for term in combinations(names, k + 1))
    return list(dict.fromkeys(tuple(sorted(term)) for term in found))


def moderators_in(*formulas):
    return {name: name for name in "wz" if any(name in (formula or "") for formula in formulas)}


def mediation_equations(first, second, mediators=("m",), serial=False):
    """A formula for each mediator and the outcome, in which m stands for every mediator in turn."""
    if first is None:
        return {"y": second}
    equations = {m: " + ".join([first, *mediators[: i * serial]]) for i, m in enumerate(mediators)}
    return equations | {"y": " + ".join(second.replace("m", m) for m in mediators)}


@dataclass
class Population:
    """Structural equations, and the causes and residuals of each member.

    A `point` maps variables to the values that they are set to. Effects are means over the members, per unit.
    """

    causes: dict
    slopes: dict = field(default_factory=dict)
    residuals: dict = field(default_factory=dict)

    def do(self, point):
        """Every variable, when those in `point` are set and the same residuals are pushed through."""
        values = self.causes | point
        for name in self.slopes:
            if name not in point:
                values[name] = self.respond(name, values)
        return values

    def respond(self, name, values):
        slopes = self.slopes[name].items()
        return (
            sum(slope * prod(values[factor] for factor in term) for term, slope in slopes)
            + self.residuals[name]
        )

    @property
    def data(self):
        return pd.DataFrame(self.do({}))

    def per_unit(self, name, point, outcome):
        """Between a variable's two values, or over one unit about the point: exact up to a quadratic."""
        levels, here = np.unique(self.causes[name]), point.get(name, self.causes[name])
        low, high = levels if len(levels) == 2 else (here - 0.5, here + 0.5)
        return np.mean((outcome(high) - outcome(low)) / (high - low))

    def total(self, point):
        return self.per_unit("x", point, lambda x: self.do(point | {"x": x})["y"])

    def along(self, path, point):
        """The change in X is passed down one path, and everything else stays as it was."""

        def outcome(x):
            still, moved = self.do(point), x
            for source, target in zip(path, path[1:], strict=False):
                moved = self.respond(target, still | {source: moved})
            return moved

        return self.per_unit("x", point, outcome)

    def index(self, path, moderator, point):
        return self.per_unit(moderator, point, lambda value: self.along(path, point | {moderator: value}))


def awkward_population(equations, seed, two_valued="", n=120):
    """`equations` maps each variable to its formula, in causal order. The covariates enter every one."""
    rng = np.random.default_rng(seed)
    names = ["x", "w", "z", *COVARIATES]
    shared = rng.normal(size=n)
    causes = {name: 0.6 * shared + rng.gamma(3, 0.5, n) + rng.choice([-6, 3, 8]) for name in names}
    for name in two_valued:
        causes[name] = np.take(TWO_VALUES[name], causes[name] > np.quantile(causes[name], 0.6))
    population = Population(causes)
    for target, formula in equations.items():
        values, own = population.do({}), terms(" + ".join([formula, *COVARIATES]))
        noise = rng.gamma(4, 0.5, n)
        if target == "y":
            unrelated = own + terms("x*w*z") + [(name,) for name in population.slopes]
        else:
            unrelated = own
            noise += 0.7 * causes["w"] - 0.5 * causes["z"] + 0.4 * sum(population.residuals.values())
        design = np.column_stack([np.ones(n), *(prod(values[name] for name in term) for term in unrelated)])
        noise -= design @ np.linalg.lstsq(design, noise, rcond=None)[0]
        population.slopes[target] = _slopes_about_the_means(own, values, rng)
        population.residuals[target] = noise + rng.uniform(3, 9)
    return population


def _slopes_about_the_means(own, values, rng):
    """Moderate slopes of centred factors, multiplied out, so that far means leave the variances alike."""
    slopes = dict.fromkeys([(), *own], 0.0)
    for term in own:
        slope = rng.choice([-1, 1]) * rng.uniform(0.3, 0.7) / len(term)
        for k in range(len(term) + 1):
            for kept in combinations(term, k):
                slopes[kept] += slope * prod(-values[name].mean() for name in term if name not in kept)
    return slopes


def measured(data, names):
    """The data with three indicators in place of each named column, and the `latent` argument for them.

    Each member appears once with each row of an orthogonal array of errors. The first loading is 1.
    """
    errors = _independent_signs(3 * len(names))
    rows = data.loc[data.index.repeat(len(errors))].reset_index(drop=True)
    columns = iter(np.tile(errors, (len(data), 1)).T)
    for name, (i, loading) in product(names, enumerate((1, 0.8, 1.3), 1)):
        rows[f"{name}_{i}"] = i + loading * rows[name] + (0.4 + 0.1 * i) * next(columns)
    return rows.drop(columns=list(names)), {name: [f"{name}_{i}" for i in (1, 2, 3)] for name in names}


def _independent_signs(count):
    """Columns of ±1 of which any four are independent, as the covariances of product indicators need."""
    masks, taken = [], {0}
    while len(masks) < count:
        masks.append(min(set(range(len(taken) + 1)) - taken))
        taken |= {int(np.bitwise_xor.reduce(some)) for k in (1, 2, 3) for some in combinations(masks, k)}
    runs = range(2 ** max(masks).bit_length())
    return np.array([[(-1) ** (run & mask).bit_count() for mask in masks] for run in runs])
