"""The Estimator of multilevel mediation: all equations as one linear mixed model."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from semmed.data.sample import Sample
from semmed.estimate.blocks import with_blocks
from semmed.estimate.clustering import Clustering
from semmed.estimate.estimates import Estimates
from semmed.estimate.estimator import Estimator, Refits
from semmed.estimate.linalg import cholesky
from semmed.estimate.mixed.balance import warn_of_informative_dropout
from semmed.estimate.mixed.description import MixedDescription
from semmed.estimate.mixed.layout import BOTH, Equation, Layout, Predictor
from semmed.estimate.mixed.likelihood import Profile
from semmed.estimate.mixed.scopes import Scopes
from semmed.estimate.mixed.solution import MixedSolution
from semmed.estimate.mixed.variances import is_on_boundary, variance_root, warn_of_boundary
from semmed.estimate.resampling.weights import Weights
from semmed.estimate.settings import Settings
from semmed.model.parameters import CONSTANT, Model, Parameter


class MixedEstimator(Estimator):
    described_by = MixedDescription
    methods = ("multilevel",)
    prefers_bootstrap = False
    models_clusters = True
    why_refits_fail = "they did not converge, or a predictor was constant in them"

    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        super().__init__(model, sample, settings)
        self.require(*settings.features)
        assert model.multilevel
        self.reml = model.multilevel.reml
        self.layout = layout = Layout(model, sample)
        self.solution = MixedSolution(
            layout.equations, layout.clusters, self.reml, intercepts_covary=not layout.split
        )
        self.scopes = Scopes(layout, self.solution)
        self.chunk = self.solution.batch
        warn_of_informative_dropout(layout, self.solution)

        blocks = self.scopes.blocks
        # Seen as a whole, the fit is its first scope in which the cause varies.
        main = next(block for block in blocks if layout.x not in (block.model.constants or ()))
        self.partable = main.partable
        index = {key: column for block in (*blocks, main) for key, column in block.index.items()}
        root = self._root()
        values = self._columns(self.solution.theta[None], self.solution.profile)[:, 0]
        is_constant = np.arange(len(values)) >= len(values) - len(self.scopes.constants)
        df = np.full(len(values), np.inf)
        self.estimates = Estimates(index, values, root, df, is_constant, random=self.scopes.random)
        if layout.split:
            self.blocks = blocks
            self.estimates = with_blocks(self.estimates, blocks)

    def _root(self) -> np.ndarray:
        """A root of the columns' covariance, in which fixed effects and variances are independent."""
        solution = self.solution
        on_boundary = is_on_boundary(solution)
        # As in lme4 and nlme, the fixed effects have the covariance of generalized least squares.
        of_fixed = solution.to_fixed @ cholesky(solution.profile.beta_covariance)[0]
        root = block_diag(of_fixed, variance_root(solution, on_boundary))
        if on_boundary:
            warn_of_boundary(solution)
        n_fixed = len(solution.fixed)
        return self.scopes.completed(root[:n_fixed].T, root[n_fixed:].T, constant=0)

    def _columns(self, theta: np.ndarray, profile: Profile) -> np.ndarray:
        """The values of the Estimates, columns by samples."""
        return self.scopes.completed(self.solution.coefficients(profile), self.solution.variances(theta))

    def refit(self, weights: Weights) -> Refits:
        fitted, theta, profile = self.solution.refitted(weights.of_units())
        return Refits(self._columns(theta, profile)[:, fitted], fitted)

    def seconds(self, weights: Weights) -> float:
        return 5e-7 * weights.size * self.solution.profile.data.zf.size

    def influence(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError("Only clusters have scores, and all that needs the rows' is refused.")

    def fit_indices(self) -> pd.Series:
        loglik = self.solution.log_likelihood
        npar = len(self.scopes.reported)
        n = self.sample.n
        criteria = {"loglik": loglik, "aic": 2 * (npar - loglik), "bic": npar * np.log(n) - 2 * loglik}
        return pd.Series(
            criteria | {"npar": npar, "n": n, "clusters": len(self.layout.clusters)}, dtype=float
        )

    def note(self) -> str:
        return f"All equations were fitted together by {'REML' if self.reml else 'maximum likelihood'}."

    def clustering(self) -> Clustering:
        layout = self.layout
        solution = self.solution
        return Clustering(
            design=layout.design,
            sizes=layout.clusters.sizes,
            constant=layout.constant,
            balanced=layout.balanced,
            random=tuple(solution.fixed[i].parameter for i in solution.random),
            columns=tuple(solution.random),
            covariance=solution.random_covariance,
            intraclass=self._intraclass,
            predicted=solution.predicted,
        )

    def _intraclass(self) -> dict[str, tuple[float, float]]:
        layout = self.layout
        return {
            name: self._variance_between_and_within(name)
            for name in (layout.x, *layout.mediators, layout.y)
            if name not in layout.constant and name not in self.sample.categories
        }

    def _variance_between_and_within(self, name: str) -> tuple[float, float]:
        """The two variances of a model with a random intercept alone."""
        clusters = self.layout.clusters
        column = self.sample.columns[name]
        if name in self.layout.centred:
            return 0.0, clusters.mean_squares(column)[1]
        mean = Parameter((name,), "~", CONSTANT)
        intercept = Predictor(mean, mean, BOTH, np.ones(self.sample.n), is_random=True)
        empty = MixedSolution([Equation(name, column, (intercept,))], clusters, self.reml)
        between = float(empty.random_covariance[0, 0])
        within = float(empty.residual_covariance[0, 0])
        return (between if between > 1e-9 * within else 0.0), within
