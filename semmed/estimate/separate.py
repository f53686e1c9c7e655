"""Groups that share no parameter: any Estimator, fitted to each by itself."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from semmed.data.sample import Sample
from semmed.estimate import indices
from semmed.estimate.blocks import Part, joined_estimates, naming_group, scattered, weights_by_part
from semmed.estimate.estimator import Estimator, LikelihoodScope, Refits
from semmed.estimate.linalg import square_root
from semmed.estimate.resampling.weights import Weights
from semmed.estimate.sandwich import meat
from semmed.estimate.settings import Settings
from semmed.model.parameters import Model

_CHUNK_CELLS = 8_000_000


class SeparateGroups(Estimator):
    def __init__(
        self,
        model: Model,
        sample: Sample,
        settings: Settings,
        parts: Sequence[Part],
        fitted: Callable[[Model, Sample, Settings], Estimator],
    ) -> None:
        super().__init__(model, sample, settings)
        self.parts, self.own = parts, list[Estimator]()
        for part in parts:
            with naming_group(part):
                self.own.append(fitted(part.model, part.sample, settings))
        first = self.own[0]
        self.partable, self.prefers_bootstrap = first.partable, first.prefers_bootstrap
        self.methods = (*dict.fromkeys(method for own in self.own for method in own.methods), "groups")
        self.why_refits_fail = f"in a group, {first.why_refits_fail}"
        self.engine = "semopy" if all(own.engine == "semopy" for own in self.own) else "semmed"
        self.chunk = min(own.chunk for own in self.own)
        if not parts[0].is_stratum:  # then a batch holds the weights of all units at once
            self.chunk = max(10, min(self.chunk, _CHUNK_CELLS // sample.design.n_units))
        self.estimates, self.blocks = joined_estimates(
            parts, [own.partable for own in self.own], [own.estimates for own in self.own], self._root()
        )

    def _root(self) -> np.ndarray:
        if self.parts[0].is_stratum:
            return linalg.block_diag(*(own.estimates.root for own in self.own))
        # Groups that share clusters or strata are not independent.
        size = sum(len(own.estimates.values) for own in self.own)
        covariance = meat(self.sample.design, self.influence, size, self.settings.se not in ("hc2", "hc3"))
        spread = np.sqrt(np.maximum(np.diag(covariance), 0))
        spread[spread == 0] = 1.0
        root = spread[:, None] * square_root(covariance / np.outer(spread, spread))
        return root * (np.diag(covariance) > 0)[:, None]

    def influence(self, rows: np.ndarray) -> np.ndarray:
        sizes = [len(own.estimates.values) for own in self.own]

        def of_group(g: int, cases: np.ndarray) -> np.ndarray:
            part = self.parts[g]
            rescaling = part.sample.n / (part.share * self.sample.n)  # its own weights have mean 1
            return np.pad(
                self.own[g].influence(cases) * rescaling, ((sum(sizes[:g]), sum(sizes[g + 1 :])), (0, 0))
            )

        return scattered(self.parts, rows, of_group)

    def prepare_refits(self) -> None:
        for own in self.own:
            own.prepare_refits()

    def seconds(self, weights: Weights) -> float:
        return sum(own.seconds(weights) for own in self.own)

    def refit(self, weights: Weights) -> Refits:
        batches = weights_by_part(self.parts, weights)[0]
        found = [own.refit(batch) for own, batch in zip(self.own, batches, strict=True)]
        fitted = np.all([own.fitted for own in found], axis=0)
        columns = np.vstack(
            [own.columns if fitted.all() else own.columns[:, fitted[own.fitted]] for own in found]
        )
        return Refits(columns, fitted, min(sum(own.inadmissible for own in found), int(fitted.sum())))

    def fit_indices(self) -> pd.Series:
        weights = [part.share * self.sample.n for part in self.parts]
        return indices.fit_indices([own.fit_indices().to_dict() for own in self.own], weights=weights)

    def likelihood_scope(self) -> LikelihoodScope:
        scopes = [own.likelihood_scope() for own in self.own]
        return LikelihoodScope(scopes[0].variables, sum(scope.parameters for scope in scopes))

    def note(self) -> str:
        notes = [own.note() for own in self.own]
        if len(set(notes)) == 1:
            return f"Each group is fitted by itself. {notes[0]}"
        return " ".join(f"Group {part.name}: {note}" for part, note in zip(self.parts, notes, strict=True))

    def without_mediators(self, model: Model, block: int = 0) -> Estimator | None:
        # A group by itself would get other errors than it has as a part of a survey.
        return None if self.sample.design.is_survey else self.own[block].without_mediators(model)

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return self.own[block].implied_covariance()

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        return self.own[block].modification_indices()

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return self.own[block].residuals()
