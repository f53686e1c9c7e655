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
    """A fit to each group by `fitted`, with their Estimates one after the other and a Block for each."""

    def __init__(
        self,
        model: Model,
        sample: Sample,
        settings: Settings,
        parts: Sequence[Part],
        fitted: Callable[[Model, Sample, Settings], Estimator],
    ) -> None:
        super().__init__(model, sample, settings)
        self.parts = parts
        self.fits: list[Estimator] = []
        for part in parts:
            with naming_group(part):
                self.fits.append(fitted(part.model, part.sample, settings))
        first = self.fits[0]
        self.partable = first.partable
        self.prefers_bootstrap = first.prefers_bootstrap
        self.methods = (*dict.fromkeys(method for fit in self.fits for method in fit.methods), "groups")
        self.why_refits_fail = f"in a group, {first.why_refits_fail}"
        self.engine = "semopy" if all(fit.engine == "semopy" for fit in self.fits) else "semmed"
        self.chunk = min(fit.chunk for fit in self.fits)
        if not parts[0].is_stratum:  # then a batch holds the weights of all units at once
            self.chunk = max(10, min(self.chunk, _CHUNK_CELLS // sample.design.n_units))
        self.estimates, self.blocks = joined_estimates(
            parts, [fit.partable for fit in self.fits], [fit.estimates for fit in self.fits], self._root()
        )

    def _root(self) -> np.ndarray:
        """The root of the covariance of all groups' estimates."""
        if self.parts[0].is_stratum:
            return linalg.block_diag(*(fit.estimates.root for fit in self.fits))
        # Groups that share clusters or strata are not independent.
        size = sum(len(fit.estimates.values) for fit in self.fits)
        covariance = meat(self.sample.design, self.influence, size, self.settings.se not in ("hc2", "hc3"))
        # The root is taken of the correlations, so that the columns' units cost no digits. A column with no
        # variance gets a row of zeros.
        is_free = np.diag(covariance) > 0
        ses = np.sqrt(np.where(is_free, np.diag(covariance), 1.0))
        root = ses[:, None] * square_root(covariance / np.outer(ses, ses))
        return root * is_free[:, None]

    def influence(self, rows: np.ndarray) -> np.ndarray:
        """Columns of all groups by `rows` of the whole sample. A row moves only its own group's columns."""
        sizes = [len(fit.estimates.values) for fit in self.fits]

        def of_group(number: int, cases: np.ndarray) -> np.ndarray:
            part = self.parts[number]
            rescaling = part.sample.n / (part.share * self.sample.n)  # its own weights have mean 1
            of_other_groups = (sum(sizes[:number]), sum(sizes[number + 1 :]))  # columns that stay zero
            return np.pad(self.fits[number].influence(cases) * rescaling, (of_other_groups, (0, 0)))

        return scattered(self.parts, rows, of_group)

    def prepare_refits(self) -> None:
        for fit in self.fits:
            fit.prepare_refits()

    def seconds(self, weights: Weights) -> float:
        return sum(fit.seconds(weights) for fit in self.fits)

    def refit(self, weights: Weights) -> Refits:
        """A resample counts if every group could be fitted."""
        batches, _ = weights_by_part(self.parts, weights)
        of_groups = [fit.refit(batch) for fit, batch in zip(self.fits, batches, strict=True)]
        fitted = np.all([refits.fitted for refits in of_groups], axis=0)
        if fitted.all():
            columns = np.vstack([refits.columns for refits in of_groups])
        else:
            columns = np.vstack([refits.columns[:, fitted[refits.fitted]] for refits in of_groups])
        inadmissible = sum(refits.inadmissible for refits in of_groups)
        # The groups give only counts, so a resample that is inadmissible in two of them counts twice.
        return Refits(columns, fitted, min(inadmissible, int(fitted.sum())))

    def fit_indices(self) -> pd.Series:
        weights = [part.share * self.sample.n for part in self.parts]
        return indices.fit_indices([fit.fit_indices().to_dict() for fit in self.fits], weights=weights)

    def likelihood_scope(self) -> LikelihoodScope:
        scopes = [fit.likelihood_scope() for fit in self.fits]
        return LikelihoodScope(scopes[0].variables, sum(scope.parameters for scope in scopes))

    def note(self) -> str:
        notes = [fit.note() for fit in self.fits]
        if len(set(notes)) == 1:
            return f"Each group is fitted by itself. {notes[0]}"
        return " ".join(f"Group {part.name}: {note}" for part, note in zip(self.parts, notes, strict=True))

    def without_mediators(self, model: Model, block: int = 0) -> Estimator | None:
        # A group by itself would get other standard errors than it has as a part of a survey.
        return None if self.sample.design.is_survey else self.fits[block].without_mediators(model)

    def implied_covariance(self, block: int = 0) -> pd.DataFrame:
        return self.fits[block].implied_covariance()

    def modification_indices(self, block: int = 0) -> pd.DataFrame:
        return self.fits[block].modification_indices()

    def residuals(self, block: int = 0) -> pd.DataFrame:
        return self.fits[block].residuals()
