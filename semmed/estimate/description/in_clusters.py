"""What all models with the clusters in their likelihood have in common."""

from semmed.estimate.description.base import PLAIN_ERRORS, Description
from semmed.estimate.description.sampling import cluster_sizes_in_words


class InClustersDescription(Description):
    @property
    def qualifier(self) -> str:
        return "two-level"

    @property
    def cases(self) -> str:
        count, sizes = cluster_sizes_in_words(self._sample)
        column = self._sample.design_columns.cluster
        return f"{super().cases} in {count:,} clusters of {column} ({sizes} cases each)"

    @property
    def _manuscript_errors(self) -> str:
        return "" if self._se in PLAIN_ERRORS else f"robust ({self._se.upper()})"
