"""What is said of syntax with two levels."""

from collections.abc import Iterator
from dataclasses import replace

from semmed.estimate.description.base import PLAIN_ERRORS, InLavaan
from semmed.estimate.description.in_clusters import InClustersDescription
from semmed.estimate.description.sampling import cluster_sizes_in_words
from semmed.model.levels import SCOPES, TwoLevels
from semmed.model.parameters import Model


class TwoLevelDescription(InClustersDescription):
    @property
    def title(self) -> str:
        return "Two-level model"

    @property
    def stated_models(self) -> dict[str, Model]:
        assert isinstance(self._model, TwoLevels)
        openings = [f"{scope.capitalize()} clusters, " for scope in SCOPES]
        return dict(zip(openings, self._model.levels, strict=True))

    def summary_sentences(self) -> Iterator[str]:
        count, sizes = cluster_sizes_in_words(self._sample)
        column = self._sample.design_columns.cluster
        yield f"N = {self._sample.n}, in {count} clusters of {column} with {sizes} cases."
        errors = PLAIN_ERRORS.get(self._se, f"robust ({self._se.upper()}, over clusters)")
        yield f"Standard errors are {errors}."

    @property
    def in_lavaan(self) -> InLavaan:
        return replace(super().in_lavaan, caution="", has_levels=True)
