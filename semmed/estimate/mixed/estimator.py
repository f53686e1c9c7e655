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
from semmed.estimate.mixed.scopes import Scopes
from semmed.estimate.mixed.system import System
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
        self.reml, self.layout = model.multilevel.reml, (layout := Layout(model, sample))
        self.system = system = System(layout.equations, layout.clusters, self.reml, not layout.split)
        self.scopes, self.chunk = Scopes(layout, system), system.batch
        warn_of_informative_dropout(layout, system)
        on_boundary = is_on_boundary(system)
        # As in lme4 and nlme, the fixed effects have the covariance of generalized least squares.
        root = block_diag(
            system.to_fixed @ cholesky(system.state.beta_covariance)[0], variance_root(system, on_boundary)
        )
        if on_boundary:
            warn_of_boundary(system)
        p, blocks = len(system.fixed), self.scopes.blocks
        values = self.scopes.completed(
            system.coefficients(system.state), system.variances(system.theta[None])
        )
        # Seen as a whole, the fit is its first scope in which the cause varies.
        main = next(block for block in blocks if layout.x not in (block.model.constants or ()))
        self.partable = main.partable
        self.estimates = Estimates(
            {key: column for block in (*blocks, main) for key, column in block.index.items()},
            values[:, 0],
            self.scopes.completed(root[:p].T, root[p:].T, constant=0),
            np.full(len(values), np.inf),
            np.arange(len(values)) >= len(values) - len(self.scopes.constants),
            random=self.scopes.random,
        )
        if layout.split:
            self.blocks, self.estimates = blocks, with_blocks(self.estimates, blocks)

    def refit(self, weights: Weights) -> Refits:
        fitted, theta, state = self.system.refitted(weights.of_units())
        columns = self.scopes.completed(self.system.coefficients(state), self.system.variances(theta))
        return Refits(columns[:, fitted], fitted)

    def seconds(self, weights: Weights) -> float:
        return 5e-7 * weights.size * self.system.state.data.zf.size

    def influence(self, rows: np.ndarray) -> np.ndarray:
        raise NotImplementedError("Only clusters have scores, and all that needs the rows' is refused.")

    def fit_indices(self) -> pd.Series:
        loglik, count, n = self.system.log_likelihood, len(self.scopes.reported), self.sample.n
        found = {"loglik": loglik, "aic": 2 * (count - loglik), "bic": count * np.log(n) - 2 * loglik}
        return pd.Series(found | {"npar": count, "n": n, "clusters": len(self.layout.clusters)}, dtype=float)

    def note(self) -> str:
        return f"All equations were fitted together by {'REML' if self.reml else 'maximum likelihood'}."

    def clustering(self) -> Clustering:
        layout, system = self.layout, self.system
        return Clustering(
            layout.design,
            layout.clusters.sizes,
            layout.constant,
            layout.balanced,
            tuple(system.fixed[i].parameter for i in system.random),
            tuple(system.random),
            system.in_units(*system.likelihood.covariances(system.theta[None]))[0][0],
            self._intraclass,
            system.predicted,
        )

    def _intraclass(self) -> dict[str, tuple[float, float]]:
        layout, found = self.layout, {}
        for name in (layout.x, *layout.mediators, layout.y):
            if name in layout.constant or name in self.sample.categories:
                continue
            if name in layout.centred:
                found[name] = (0.0, layout.clusters.mean_squares(self.sample.columns[name])[1])
                continue
            mean = Parameter((name,), "~", CONSTANT)
            intercept = Predictor(mean, mean, BOTH, np.ones(self.sample.n), is_random=True)
            empty = System(
                [Equation(name, self.sample.columns[name], (intercept,))], layout.clusters, self.reml
            )
            between, within = map(float, empty.variances(empty.theta[None])[0])
            found[name] = (between if between > 1e-9 * within else 0.0, within)
        return found
