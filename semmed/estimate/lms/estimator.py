"""The Estimator of latent products by their likelihood."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import special

from semmed.data import weighted
from semmed.data.sample import Sample
from semmed.errors import EstimationError, holding_warnings, listing, warn
from semmed.estimate import indices
from semmed.estimate.derivatives import complex_step
from semmed.estimate.estimates import Estimates, covariance_key, mean_key, residual_key
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits, parameter_table
from semmed.estimate.linalg import inverse_root, square_root
from semmed.estimate.lms.description import LMSDescription
from semmed.estimate.lms.equations import Equations, observed_values
from semmed.estimate.lms.likelihood import NODES, Quadrature
from semmed.estimate.lms.moments import implied_moments
from semmed.estimate.normal.estimator import NormalEstimator
from semmed.estimate.resampling.weights import Weights, of_rows
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.integration import integrated_variables, without_products
from semmed.model.parameters import CONSTANT, Model

_MOST_SHIFT = 0.01  # in standard errors, and in the log likelihood
_ADAPTATIONS = 8


class LMSEstimator(Estimator):
    described_by = LMSDescription
    prefers_bootstrap = False
    methods = ("lms",)

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.require(
            *["group"] * bool(sample.groups), *["constraints"] * bool(model.constraints), *settings.features
        )
        self.integrated = integrated_variables(model)
        self.partable = parameter_table(model, sample)
        self.equations = Equations(self.partable, sample)
        self.weights = np.ones(sample.n) if sample.design.weights is None else sample.design.weights
        self.chunk = max(2, min(25, 2_000_000 // sample.n))
        with np.errstate(all="ignore"):
            self._fit()
            self.estimates = self._estimates()

    @cached_property
    def _is_product(self) -> np.ndarray:
        """The parameters that the model without latent products lacks."""
        own = [len(p.rhs) > 1 and self.model.is_latent(p.rhs) for p in self.equations.entries]
        return self.equations.to_parameters @ np.array(own, float) > 0

    def _start(self) -> np.ndarray:
        """The linear model's solution, with variances that are positive."""
        equations, sample = self.equations, self.sample
        with holding_warnings() as self.linear_warnings:
            linear = NormalEstimator(without_products(self.model), sample, Settings()).estimates
        values = np.array(
            [linear.values[linear.index[p.key]] if p.key in linear.index else 0.0 for p in equations.entries]
        )
        for e, p in enumerate(equations.entries):
            if p.op == "~~" and p.lhs == p.rhs and (own := linear.index.get(covariance_key(*p.lhs * 2))):
                values[e] = max(values[e], 0.05 * abs(linear.values[own]))
        if not self.model.states_means:
            means = [
                0.0 if self.model.is_latent(t) else weighted.mean(observed_values(t, sample), self.weights)
                for t in equations.terms
            ]
            intercepts = np.flatnonzero(equations.is_path & (equations.column == equations.place[CONSTANT]))
            values[intercepts] = 0.0
            explained = np.bincount(equations.row, equations.is_path * values * (equations.pattern @ means))
            values[intercepts] = (means[: len(explained)] - explained)[equations.row[intercepts]]
        theta = equations.to_parameters @ values / equations.to_parameters.sum(axis=1)
        covariances = equations.free[
            ~equations.is_path & (equations.row != equations.column) & (equations.free >= 0)
        ]
        for _ in range(50):
            if np.linalg.eigvalsh(equations.matrices(theta)[1])[0] > 0:
                return theta
            theta[covariances] *= 0.8
        raise EstimationError(
            "LMS needs a positive definite covariance of the residuals. Free a fixed variance."
        )

    def _maximum(self, theta: np.ndarray, free: np.ndarray, tolerance: float) -> np.ndarray:
        directions = self.quadrature.whitening(theta, self.weights, free)
        found = self.quadrature.maximum(theta, self.weights[None], directions, tolerance)[0]
        if not np.isfinite(found).all():
            hint = "".join(f" Without the products: {own}" for own in self.linear_warnings[:1])
            raise EstimationError(
                "The LMS fit has not converged. It cannot pass a variance of zero or a correlation of one. "
                f"Fix such a parameter or simplify the model, or use product indicators.{hint}"
            )
        return found

    def _fit(self) -> None:
        """Adapt the nodes and maximize in turn, with more nodes until the next finer grid agrees."""
        theta, counts = self._start(), NODES[len(self.integrated)]
        self.quadrature, everything = (
            Quadrature(self.equations, self.sample, self.integrated, theta),
            np.ones(len(theta), bool),
        )
        theta = self._maximum(theta, ~self._is_product, 1e-11)
        self.null_loglik = (
            self.quadrature.adapted(theta, counts[min(2, len(counts) - 1)]).by_row(theta)[0] @ self.weights
        )
        for nodes, more in zip(counts, counts[1:] or counts, strict=False):
            for _ in range(_ADAPTATIONS):
                self.quadrature = self.quadrature.adapted(theta, nodes)
                before, theta = theta, self._maximum(theta, everything, 1e-13)
                directions = self.quadrature.whitening(theta, self.weights, everything)
                if np.linalg.norm(np.linalg.solve(directions, theta - before)) * np.sqrt(self.sample.n) < 0.5:
                    break
            self.theta, self.loglik = theta, self.quadrature.by_row(theta)[0] @ self.weights
            loglik, scores = self.quadrature.adapted(theta, more).by_row(theta)
            shift = np.linalg.norm(scores @ self.weights @ directions) / np.sqrt(self.sample.n)
            change, self.loglik = abs(loglik @ self.weights - self.loglik), loglik @ self.weights
            if max(shift, change / max(1, self.sample.n / 500)) < _MOST_SHIFT:
                break
        else:
            warn(
                f"The quadrature has not settled at {nodes} nodes per dimension: {more} change the log "
                f"likelihood by {change:.2g}, and the estimates by up to {shift:.2g} standard errors. Look "
                "for outlying cases, or compare with product indicators."
            )
        self.inverse_root = directions @ inverse_root(
            self.quadrature.information(theta, self.weights, directions)
        )
        if not np.isfinite(self.inverse_root).all():
            raise EstimationError(
                "The information matrix is not positive definite, so the products are not identified by "
                "these data. Simplify the model."
            )

    @cached_property
    def _keys(self) -> tuple[list[str], list[tuple[str, str]]]:
        """The latent variables whose intercepts are no parameters, and the pairs with a covariance."""
        model, reported = self.partable.model, {p.key for p in self.partable.reported}
        pairs = [
            *combinations_with_replacement(model.arrows, 2),
            *((v, v) for v in model.variables if v not in model.arrows),
        ]
        return [name for name in model.equations if ((name,), "~", CONSTANT) not in reported], pairs

    def _columns(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Columns by samples, from samples by parameters."""
        equations, model, (latent, pairs) = self.equations, self.partable.model, self._keys
        (paths, residuals), place = equations.matrices(theta), equations.place
        means, covariance = implied_moments(equations, theta, self.sample, weights)
        order = {name: v for v, name in enumerate(model.variables)}
        return np.vstack(
            [
                equations.entry_values(theta).T,
                *(paths[:, place[(name,)], place[CONSTANT]] for name in latent),
                *(means[:, order[name]] for name in model.arrows),
                *(residuals[:, place[(name,)], place[(name,)]] for name in model.equations),
                *(covariance[:, order[one], order[other]] for one, other in pairs),
            ]
        )

    @cached_property
    def _jacobian(self) -> np.ndarray:
        def columns(points: np.ndarray) -> np.ndarray:
            return self._columns(points, self.weights[None]).T

        return complex_step(columns, self.theta, batches=len(self.theta) // 64 + 1).T

    def _estimates(self) -> Estimates:
        model, reported, (latent, pairs) = self.partable.model, self.partable.reported, self._keys
        keys = [p.key for p in reported] + [((name,), "~", CONSTANT) for name in latent]
        keys += [
            *map(mean_key, model.arrows),
            *map(residual_key, model.equations),
            *(covariance_key(*pair) for pair in pairs),
        ]
        root = self.inverse_root @ square_root(self._meat) if self._is_robust else self.inverse_root
        is_fixed = np.r_[self.equations.free < 0, np.zeros(len(keys) - len(reported), bool)]
        values = self._columns(self.theta[None], self.weights[None])[:, 0]
        index = {key: column for column, key in enumerate(keys)}
        return Estimates(index, values, self._jacobian @ root, np.full(len(keys), np.inf), is_fixed)

    @cached_property
    def _whitened_scores(self) -> np.ndarray:
        return self.inverse_root.T @ self.quadrature.by_row(self.theta)[1]

    @property
    def _is_robust(self) -> bool:
        return self.settings.se == "hc0" or self.sample.design.needs_sandwich

    @cached_property
    def _meat(self) -> np.ndarray:
        return meat(self.sample.design, lambda rows: self._whitened_scores[:, rows], len(self.theta))

    def influence(self, rows: np.ndarray) -> np.ndarray:
        return self._jacobian @ self.inverse_root @ self._whitened_scores[:, rows]

    def seconds(self, weights: Weights) -> float:
        return weights.size * 2e-6 * self.sample.n * self.quadrature.nodes ** len(self.integrated)

    def refit(self, weights: Weights) -> Refits:
        """On the sample's nodes."""
        rows = of_rows(weights)
        with np.errstate(all="ignore"):
            theta = self.quadrature.maximum(
                self.theta, rows, self.inverse_root * np.sqrt(self.sample.n), 1e-8
            )
        if not (fitted := np.isfinite(theta).all(axis=1)).any():
            return Refits(np.empty((len(self.estimates.values), 0)), fitted)
        return Refits(self._columns(theta[fitted], rows[fitted]), fitted)

    def fit_indices(self) -> pd.Series:
        """No chi-square of fit, but the likelihood ratio against the model without latent products."""
        chisq, df = max(2 * (self.loglik - self.null_loglik), 0.0), int(self._is_product.sum())
        test = {
            "products_chisq": chisq,
            "products_df": df,
            "products_p": special.chdtrc(df, chisq) if df else np.nan,
        }
        if self._is_robust and df:
            # Satorra's (2000) factor: the mean ratio of the products' robust variances to their plain ones.
            own = self.inverse_root[self._is_product]
            scaled = chisq * df / np.trace(np.linalg.solve(own @ own.T, own @ self._meat @ own.T))
            test |= {"products_chisq_scaled": scaled, "products_p_scaled": special.chdtrc(df, scaled)}
        if self.sample.design.needs_sandwich:  # the cases are not independent
            test |= {"products_chisq": np.nan, "products_p": np.nan}
        return pd.Series(
            indices.from_likelihood(self.loglik, len(self.theta), self.sample.n) | test, dtype=float
        )

    def likelihood_scope(self) -> LikelihoodScope:
        observed = (name for (name,) in self.equations.random if name not in self.model.indicators)
        return LikelihoodScope(frozenset(observed), len(self.theta))

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        names = list(self.partable.model.variables)
        covariance = implied_moments(self.equations, self.theta[None], self.sample, self.weights[None])[1]
        return pd.DataFrame(covariance[0], index=names, columns=names)

    def note(self) -> str:
        each = "each of " * (len(self.integrated) > 1)
        how = f"{self.quadrature.nodes} adaptive nodes for {each}{listing(self.integrated)}"
        return (
            f"Fitted by semmed's own LMS, with {how if self.integrated else 'an exact likelihood'}. LMS "
            "assumes normal latent causes and residuals: skewed ones can pass for an interaction."
        )
