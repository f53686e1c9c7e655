"""Populations with families, and interventions on them by brute force. Nothing here calls semmed."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

FAMILIES = ("linear", "logit", "probit", "poisson", "negbin", "ordered_logit", "ordered_probit")
SCORES = np.array([1.0, 2.5, 6.0])


@dataclass
class Equation:
    family: str
    slopes: dict  # by term, such as "1", "x" or "x:m"
    cuts: tuple = (-0.3, 0.9)
    spread: float = 0.5  # a residual variance or a dispersion
    shares: dict = field(default_factory=dict)  # loadings on earlier variables' standard residuals

    def eta(self, values):
        terms = {t: b for t, b in self.slopes.items() if t != "1" or not self.family.startswith("ordered")}
        return sum(
            b * np.prod([values[f] for f in term.split(":") if f != "1"] or [1.0], axis=0)
            for term, b in terms.items()
        )

    def _below(self, eta):
        cdf = special.ndtr if "probit" in self.family else special.expit
        return cdf(np.subtract.outer(self.cuts, eta)) if "ordered" in self.family else cdf(-eta)[None]

    def value(self, values, name, chance):
        """By the inverse distribution function, so that a case keeps its luck under any intervention."""
        eta, u = self.eta(values), chance[name]
        if self.family == "linear":
            shared = sum(share * special.ndtri(chance[other]) for other, share in self.shares.items())
            return eta + np.sqrt(self.spread) * special.ndtri(u) + shared
        if self.family in ("poisson", "negbin"):
            mean, a = np.exp(eta), self.spread * (self.family == "negbin")
            p = (1 + a * mean) ** (-1 / a) if a else np.exp(-mean)
            count, left, k = np.zeros(len(u)), u - p, 0
            while (left > 1e-12).any():
                count += left > 1e-12
                p = p * mean * (1 + a * k) / ((k + 1) * (1 + a * mean))
                left, k = left - p, k + 1
            return count
        passed = (u > self._below(eta)).sum(axis=0)
        return SCORES[passed] if "ordered" in self.family else 1.0 * passed

    def mean(self, values, weights):
        """Of the outcome, or of each category's indicator."""
        eta = self.eta(values)
        if "ordered" in self.family:
            return np.diff(np.r_[0, self._below(eta) @ weights, 1])
        if self.family in ("logit", "probit"):
            return 1 - self._below(eta) @ weights
        return np.array([weights @ (eta if self.family == "linear" else np.exp(eta))])


def causes(u, v):
    """A skewed covariate, and a moderator that goes with it."""
    c = -np.log(1 - 0.95 * u) - 0.8
    return {"c": c, "w": 2 * v + 0.3 * c - 0.7}


def sample(equations, n, seed=0):
    rng = np.random.default_rng(seed)
    values = causes(*rng.random((2, n)))
    values["x"] = 1.0 * (rng.random(n) < special.expit(values["c"]))
    chance = {name: rng.random(n) for name in equations}
    for name, equation in equations.items():
        values[name] = equation.value(values, name, chance)
    return pd.DataFrame(values)


def syntax(equations):
    return "\n".join(f"{y} ~ {' + '.join(t for t in e.slopes if t != '1')}" for y, e in equations.items())


def families(equations):
    return {name: e.family for name, e in equations.items() if e.family != "linear"}


def as_fitted(equations, fit):
    """The population that has the fit's estimates as its parameters."""
    b, found = fit.coefficients()["estimate"], {}
    for y, e in equations.items():
        slopes = {term: b.get(f"{y} ~ {term}", 0.0) for term in e.slopes}
        spread = b.get(f"{y} ~~ {y}", b.get(f"{y} | dispersion", 0.0))
        shares = {o: b[f"{o} ~~ {y}"] / np.sqrt(b[f"{o} ~~ {o}"]) for o in e.shares}
        spread = spread - sum(s**2 for s in shares.values()) if shares else spread
        found[y] = Equation(e.family, slopes, (b.get(f"{y} | t1"), b.get(f"{y} | t2")), spread, shares)
    return found


def summed(equations, rows, x, x_for_m):
    """The outcome's mean with one mediator, by a plain sum over its values in each row."""
    (m, y), c = equations.values(), rows["c"].to_numpy()
    eta = m.eta({"x": np.full(len(c), x_for_m), "c": c})
    if m.family == "linear":
        z = np.linspace(-7, 7, 57)[:, None]
        values, chances = eta + np.sqrt(m.spread) * z, stats.norm.pdf(z) / 4
    elif m.family in ("poisson", "negbin"):
        values, mean, size = np.arange(100.0)[:, None], np.exp(eta), 1 / (m.spread or 1)
        is_poisson = m.family == "poisson"
        chances = (stats.poisson(mean) if is_poisson else stats.nbinom(size, size / (size + mean))).pmf(
            values
        )
    else:
        values = (SCORES if "ordered" in m.family else np.arange(2.0))[:, None]
        chances = np.diff(m._below(eta), axis=0, prepend=0, append=1)
    values, chances, c = (own.ravel() for own in np.broadcast_arrays(values, chances, c))
    return y.mean({"x": np.full(len(c), x), "m": values, "c": c}, chances / len(rows))


@cache
def _points(power):
    return stats.qmc.Sobol(5, seed=0).random_base2(power).T


def intervened(equations, usual, path=(), on_path=None, rows=None, power=15, **fixed):
    """The last variable's mean when x is `usual`, but `on_path` along `path`. `rows` has the covariates."""
    u = _points(power)
    if rows is None:
        values = causes(u[0], u[4])
    else:
        values = {name: rows[name].to_numpy()[(u[0] * len(rows)).astype(int)] for name in ("c", "w")}
    values |= {name: np.full(u.shape[1], float(v)) for name, v in {"x": usual, **fixed}.items()}
    *mediators, y = equations
    chance, carried = dict(zip(mediators, u[1:], strict=False)), {}
    if path:
        carried = {"x": np.full(u.shape[1], float(on_path))}
    for name in (name for name in mediators if name not in fixed):
        if name in path:
            carried = {name: equations[name].value(values | carried, name, chance)}
        values[name] = equations[name].value(values, name, chance)
    return equations[y].mean(values | carried, np.full(u.shape[1], 1 / u.shape[1]))
