"""The Estimator of latent products by their likelihood: LMS (Klein and Moosbrugger, 2000)."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import special

from semmed.data.sample import Sample
from semmed.errors import EstimationError, holding_warnings, listing, warn
from semmed.estimate import indices
from semmed.estimate.derivatives import complex_step
from semmed.estimate.estimates import Estimates, Key, covariance_key, mean_key, residual_key
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits, parameter_table
from semmed.estimate.linalg import inverse_root, square_root
from semmed.estimate.lms.description import LMSDescription
from semmed.estimate.lms.equations import Equations
from semmed.estimate.lms.likelihood import NODES, Quadrature
from semmed.estimate.lms.moments import implied_moments
from semmed.estimate.lms.start import starting_values
from semmed.estimate.normal.estimator import NormalEstimator
from semmed.estimate.resampling.weights import Weights, of_rows
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.integration import integrated_variables, without_products
from semmed.model.parameters import CONSTANT, Model

_MOST_SHIFT = 0.01  # in standard errors, and in the log likelihood
_ADAPTATIONS = 8


class LMSEstimator(Estimator):
    """Maximum likelihood of a model with latent products, by quadrature over the `integrated` variables.

    `theta` holds the estimated parameters of the `equations`, and `loglik` the log likelihood there.
    `null_loglik` is that of the fit with the latent products held at 0.
    """

    described_by = LMSDescription
    prefers_bootstrap = False
    methods = ("lms",)

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        features = ["group"] if sample.groups else []
        if model.constraints:
            features.append("constraints")
        self.require(*features, *settings.features)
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
        of_entries = [len(p.rhs) > 1 and self.model.is_latent(p.rhs) for p in self.equations.entries]
        return self.equations.to_parameters @ np.array(of_entries, float) > 0

    def _fit(self) -> None:
        """Fit the model with the latent products held at 0, then with them free, and take its information."""
        with holding_warnings() as self.linear_warnings:
            linear = NormalEstimator(without_products(self.model), self.sample, Settings()).estimates
        start = starting_values(self.equations, linear, self.sample, self.weights)
        self.quadrature = Quadrature(self.equations, self.sample, self.integrated, start)

        counts = NODES[len(self.integrated)]
        self.theta = self._maximum(start, ~self._is_product, 1e-11)
        fine_enough = counts[min(2, len(counts) - 1)]
        self.null_loglik = self.quadrature.adapted(self.theta, fine_enough).loglik(self.theta, self.weights)

        directions = self._maximize_on_finer_grids(counts)
        information = self.quadrature.information(self.theta, self.weights, directions)
        self.inverse_root = directions @ inverse_root(information)  # R, with R R' the information's inverse
        if not np.isfinite(self.inverse_root).all():
            raise EstimationError(
                "The information matrix is not positive definite, so the products are not identified by "
                "these data. Simplify the model."
            )

    def _maximize_on_finer_grids(self, counts: tuple[int, ...]) -> np.ndarray:
        """Set `theta` and `loglik`, with more nodes until the next finer grid agrees.

        `counts` are the numbers of nodes per dimension to try. A grid agrees if it changes the log
        likelihood little, and a scoring step on it would move the estimates little. Returns the whitening
        directions at the maximum, along which the information per case is about I.
        """
        n = self.sample.n
        for nodes, finer in zip(counts, counts[1:] or counts, strict=False):
            directions = self._adapt_and_maximize(nodes)
            coarse_loglik = self.quadrature.loglik(self.theta, self.weights)
            row_logliks, scores = self.quadrature.adapted(self.theta, finer).by_row(self.theta)
            self.loglik = row_logliks @ self.weights
            change = abs(self.loglik - coarse_loglik)
            scaled_change = change / max(1, n / 500)  # per 500 rows, in a larger sample
            step_in_ses = np.linalg.norm(scores @ self.weights @ directions) / np.sqrt(n)
            if max(step_in_ses, scaled_change) < _MOST_SHIFT:
                return directions
        warn(
            f"The quadrature has not settled at {nodes} nodes per dimension: {finer} change the log "
            f"likelihood by {change:.2g}, and the estimates by up to {step_in_ses:.2g} standard errors. Look "
            "for outlying cases, or compare with product indicators."
        )
        return directions

    def _adapt_and_maximize(self, nodes: int) -> np.ndarray:
        """Move the nodes and `theta` in turn, until that moves by less than half a standard error.

        Returns the whitening directions at the maximum.
        """
        everything = np.ones(len(self.theta), bool)
        for _ in range(_ADAPTATIONS):
            before = self.theta
            self.quadrature = self.quadrature.adapted(before, nodes)
            self.theta = self._maximum(before, everything, 1e-13)
            directions = self.quadrature.whitening(self.theta, self.weights, everything)
            whitened_step = np.linalg.solve(directions, self.theta - before)
            step_in_ses = np.linalg.norm(whitened_step) * np.sqrt(self.sample.n)
            if step_in_ses < 0.5:
                break
        return directions

    def _maximum(self, start: np.ndarray, free: np.ndarray, tolerance: float) -> np.ndarray:
        """The maximum over the `free` parameters, on the present nodes."""
        directions = self.quadrature.whitening(start, self.weights, free)
        theta = self.quadrature.maximum(start, self.weights[None], directions, tolerance)[0]
        if not np.isfinite(theta).all():
            hint = f" Without the products: {self.linear_warnings[0]}" if self.linear_warnings else ""
            raise EstimationError(
                "The LMS fit has not converged. It cannot pass a variance of zero or a correlation of one. "
                f"Fix such a parameter or simplify the model, or use product indicators.{hint}"
            )
        return theta

    @cached_property
    def _with_implied_intercepts(self) -> list[str]:
        """The latent variables whose intercepts are no parameters."""
        reported = {p.key for p in self.partable.reported}
        return [name for name in self.partable.model.equations if ((name,), "~", CONSTANT) not in reported]

    @cached_property
    def _covariance_pairs(self) -> list[tuple[str, str]]:
        """The pairs whose implied covariance is a column of the Estimates."""
        model = self.partable.model
        variances = [(name, name) for name in model.variables if name not in model.arrows]
        return [*combinations_with_replacement(model.arrows, 2), *variances]

    def _keys(self) -> list[Key]:
        """The keys of the `_columns`."""
        model = self.partable.model
        return [
            *(p.key for p in self.partable.reported),
            *(((name,), "~", CONSTANT) for name in self._with_implied_intercepts),
            *map(mean_key, model.arrows),
            *map(residual_key, model.equations),
            *(covariance_key(*pair) for pair in self._covariance_pairs),
        ]

    def _columns(self, theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The columns of the Estimates by samples, from samples by parameters and samples by rows."""
        model = self.partable.model
        place = self.equations.place
        paths, residuals = self.equations.matrices(theta)
        means, covariance = implied_moments(self.equations, theta, self.sample, weights)
        order = {name: v for v, name in enumerate(model.variables)}
        return np.vstack(
            [
                self.equations.entry_values(theta).T,
                *(paths[:, place[(name,)], place[CONSTANT]] for name in self._with_implied_intercepts),
                *(means[:, order[name]] for name in model.arrows),
                *(residuals[:, place[(name,)], place[(name,)]] for name in model.equations),
                *(covariance[:, order[first], order[second]] for first, second in self._covariance_pairs),
            ]
        )

    @cached_property
    def _jacobian(self) -> np.ndarray:
        """The derivatives of the Estimates' columns, columns by parameters."""

        def columns(points: np.ndarray) -> np.ndarray:
            return self._columns(points, self.weights[None]).T

        return complex_step(columns, self.theta, batches=len(self.theta) // 64 + 1).T

    def _estimates(self) -> Estimates:
        keys = self._keys()
        root = self.inverse_root @ square_root(self._meat) if self._is_robust else self.inverse_root
        is_fixed = np.zeros(len(keys), bool)
        is_fixed[: len(self.equations.entries)] = self.equations.free < 0
        values = self._columns(self.theta[None], self.weights[None])[:, 0]
        index = {key: column for column, key in enumerate(keys)}
        return Estimates(index, values, self._jacobian @ root, np.full(len(keys), np.inf), is_fixed)

    @cached_property
    def _whitened_scores(self) -> np.ndarray:
        """Parameters by rows, in coordinates where the information is I."""
        return self.inverse_root.T @ self.quadrature.scores(self.theta)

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
        """The resamples keep the sample's nodes."""
        rows = of_rows(weights)
        directions = self.inverse_root * np.sqrt(self.sample.n)
        with np.errstate(all="ignore"):
            theta = self.quadrature.maximum(self.theta, rows, directions, 1e-8)
        fitted = np.isfinite(theta).all(axis=1)
        if not fitted.any():
            return Refits(np.empty((len(self.estimates.values), 0)), fitted)
        return Refits(self._columns(theta[fitted], rows[fitted]), fitted)

    def fit_indices(self) -> pd.Series:
        """LMS has no chi-square of fit. The test of its latent products stands in that place."""
        of_likelihood = indices.from_likelihood(self.loglik, len(self.theta), self.sample.n)
        return pd.Series(of_likelihood | self._test_of_products(), dtype=float)

    def _test_of_products(self) -> dict[str, float]:
        """The likelihood ratio against the model without latent products."""
        chisq = max(2 * (self.loglik - self.null_loglik), 0.0)
        df = int(self._is_product.sum())
        p = special.chdtrc(df, chisq) if df else np.nan
        test = {"products_chisq": chisq, "products_df": df, "products_p": p}
        if self._is_robust and df:
            # Satorra's (2000) factor: the mean ratio of the products' robust variances to their plain ones.
            root = self.inverse_root[self._is_product]
            plain = root @ root.T
            robust = root @ self._meat @ root.T
            scaled = chisq * df / np.trace(np.linalg.solve(plain, robust))
            test |= {"products_chisq_scaled": scaled, "products_p_scaled": special.chdtrc(df, scaled)}
        if self.sample.design.needs_sandwich:  # the cases are not independent
            test |= {"products_chisq": np.nan, "products_p": np.nan}
        return test

    def likelihood_scope(self) -> LikelihoodScope:
        observed = (name for (name,) in self.equations.random if name not in self.model.indicators)
        return LikelihoodScope(frozenset(observed), len(self.theta))

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        names = list(self.partable.model.variables)
        covariance = implied_moments(self.equations, self.theta[None], self.sample, self.weights[None])[1]
        return pd.DataFrame(covariance[0], index=names, columns=names)

    def note(self) -> str:
        how = "an exact likelihood"
        if self.integrated:
            each = "each of " if len(self.integrated) > 1 else ""
            how = f"{self.quadrature.nodes} adaptive nodes for {each}{listing(self.integrated)}"
        return (
            f"Fitted by semmed's own LMS, with {how}. LMS "
            "assumes normal latent predictors and residuals: skewed ones can pass for an interaction."
        )
