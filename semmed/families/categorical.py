"""What binary and ordered families share: a latent response η + e, which thresholds cut into categories."""

from dataclasses import dataclass

import numpy as np

from semmed.families.family import Family
from semmed.families.links import CumulativeLink
from semmed.families.records import Further, Values
from semmed.families.words import Words


@dataclass(frozen=True)
class Categorical(Family):
    link: CumulativeLink

    has_categories = True
    is_bounded = True
    scales = ("difference", "ratio", "odds_ratio", "link")
    unbounded_scale = "odds_ratio"

    def _shared_words(self, title: str, adjective: str, equation: str) -> Words:
        return Words(
            title=title,
            adjective=adjective,
            predicate=adjective,
            values="categories",
            coefficient_units=self.link.coefficient_units,
            exponentiated_slope=self.link.exponentiated_slope,
            equation=f"{equation} F is the {self.link.distribution} distribution function and",
            averaging=f"{{name}} is {adjective}: each of its values is weighted by its probability.",
            ratio="risk ratio",
            difference="difference in probability",
            separated="categories",
        )

    def separation_constraints(self, y: np.ndarray, design: np.ndarray) -> np.ndarray:
        """No row's η may rise against the threshold above its category, nor fall against the one below."""
        codes = np.unique(y, return_inverse=True)[1]
        thresholds = np.eye(codes.max())
        has_upper = codes < codes.max()
        has_lower = codes > 0
        under_upper = np.hstack([-design[has_upper], thresholds[codes[has_upper]]])
        over_lower = np.hstack([design[has_lower], -thresholds[codes[has_lower] - 1]])
        return np.vstack([under_upper, over_lower])

    def log_mean_of_exp(self, eta: Values, further: Further, slope: Values) -> Values:
        nodes = self.nodes(eta, further, step=1.0)
        return np.log(sum(probability * np.exp(slope * value) for value, probability in nodes))
