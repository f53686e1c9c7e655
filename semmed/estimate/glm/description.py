"""What is said of a fit in which some equations have a family."""

from semmed.estimate.description.base import PLAIN_ERRORS, Description


class FamilyDescription(Description):
    has_slopes_as_effects = False

    @property
    def _method(self) -> str:
        return self._maximum_likelihood

    @property
    def _errors_of_independent_cases(self) -> str:
        if self._se != "ols":
            return super()._errors_of_independent_cases
        if len(self._model.families) == len(self._model.equations):
            return PLAIN_ERRORS["ml"]
        return f"{PLAIN_ERRORS['ml']}, and {PLAIN_ERRORS['ols']} in linear equations"

    @property
    def slope_statistic(self) -> str:
        """Least squares gives its t to the linear equations alone; a survey gives one to all."""
        if self.has_t_tests and not self._sample.design.is_survey:
            return "t or z"
        return super().slope_statistic

    def may_hold_constant(self, scale: str) -> bool:
        """Equal slopes leave the groups' counterfactual effects apart, since each has its own covariates."""
        return scale == "link" and super().may_hold_constant(scale)

    @property
    def _allows_for_unequal_variances(self) -> bool:
        """A power study asks each family whether the pilot's values follow it, whatever `se` was."""
        return False
