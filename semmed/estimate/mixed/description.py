"""What is said of a multilevel fit: its clusters, its scopes and its random effects."""

from collections.abc import Iterator

from semmed.errors import listing
from semmed.estimate.clustering import Clustering
from semmed.estimate.description.in_clusters import InClustersDescription
from semmed.estimate.description.sampling import cluster_sizes_in_words

_BLENDED = "Each slope blends the effects within and between clusters."


class MixedDescription(InClustersDescription):
    @property
    def _clusters(self) -> Clustering:
        assert self.clustering
        return self.clustering

    @property
    def _is_restricted(self) -> bool:
        return bool(self._model.multilevel and self._model.multilevel.reml)

    @property
    def title(self) -> str:
        return f"{super().title}, multilevel"

    @property
    def equations(self) -> tuple[str, ...]:
        """In one scope, an equation may have its intercept alone."""
        return tuple(dict.fromkeys(p.lhs[0] for p in self._fit.partable.reported if p.op == "~"))

    def summary_sentences(self) -> Iterator[str]:
        clusters = self._clusters
        count, sizes = cluster_sizes_in_words(self._sample)
        yield (
            f"N = {self._sample.n}, in {count} clusters ({self._sample.design_columns.cluster}) of {sizes} "
            f"cases: a {clusters.design} design."
        )
        if clusters.constant:
            yield f"Constant within clusters: {listing(clusters.constant)}."
        if not self.blocks:
            yield _BLENDED
            return
        yield (
            "Effects within clusters are those of deviations from a cluster's mean; effects between clusters "
            "are those of the means."
        )
        if clusters.balanced:
            but = ", but for missing rows" if clusters.sizes.min() < clusters.sizes.max() else ""
            yield (
                f"All clusters have the same mean of {listing(clusters.balanced)}{but}, so there is no such "
                "effect between them."
            )
        yield from self._occasions()

    def manuscript_sentences(self) -> Iterator[str]:
        yield f"In this {self._clusters.design} design, {self._random_coefficients()} random."
        if self.averages_random_paths:
            yield "An indirect effect is the average over clusters, with the covariance of its random slopes."
        if not self.blocks:
            yield _BLENDED
            return
        yield "Predictors were split into their cluster means and the deviations from them."
        yield from self._occasions()

    def _random_coefficients(self) -> str:
        """With their verb, as in "the intercepts and the slope of x → m were"."""
        slopes = [f"{' × '.join(p.rhs)} → {p.lhs[0]}" for p in self.random_slopes]
        has_intercepts = len(slopes) < len(self._clusters.random)
        parts = ["the intercepts"] if has_intercepts else []
        if slopes:
            parts.append(f"the {'slopes' if len(slopes) > 1 else 'slope'} of {listing(slopes)}")
        verb = "were" if has_intercepts or len(slopes) > 1 else "was"
        return f"{' and '.join(parts) or 'no coefficient'} {verb}"

    def _occasions(self) -> Iterator[str]:
        categories = self._sample.categories.values()
        variables = {column: category.name for category in categories for column in category.indicators}
        for block in self.blocks:
            if block.occasions:
                names = dict.fromkeys(variables.get(column, column) for column in block.occasions.means)
                yield (
                    f"Coefficients between clusters hold at the mean of {listing(names)}. An effect between "
                    "clusters at another value adds what the slopes within clusters give for the distance "
                    "from that mean."
                )

    @property
    def _method(self) -> str:
        return "restricted maximum likelihood" if self._is_restricted else "maximum likelihood"

    @property
    def likelihood_name(self) -> str:
        if self._sample.imputations:  # there is no pooled likelihood
            return ""
        return "Restricted log likelihood" if self._is_restricted else "Log likelihood"
