"""What is said of a fit by WLSMV, whose ordered variables stand for latent responses."""

from collections.abc import Iterator
from dataclasses import replace

from semmed.errors import listing
from semmed.estimate.description.base import SAME_IN_LAVAAN, Description, InLavaan


class OrdinalDescription(Description):
    @property
    def latent_responses(self) -> tuple[str, ...]:
        return self._model.ordered

    @property
    def _in_regressions(self) -> list[str]:
        return [name for name in self._model.ordered if name in self._model.arrows]

    def summary_sentences(self) -> Iterator[str]:
        yield from super().summary_sentences()
        ordered = self._model.ordered
        are = "is ordered, and is" if len(ordered) == 1 else "are ordered, and each is"
        yield f"{listing(ordered)} {are} taken as a normal response cut at thresholds."
        if self._in_regressions:
            yield (
                f"Effects on, of and through {listing(self._in_regressions)} are on the scale of that latent "
                "response, which has variance 1 given the observed predictors. For effects on the categories "
                "themselves, use `family`."
            )
        if "thresholds" in self._model.group_equal:
            yield (
                "Equal thresholds give the responses the first group's unit in all groups, except a "
                "two-valued response that is no indicator, which has variance 1 in each."
            )

    def manuscript_sentences(self) -> Iterator[str]:
        ordered = listing(self._model.ordered)
        yield f"We treated {ordered} as ordered, with normal responses cut at thresholds."
        if self._in_regressions:
            involved = listing(self._in_regressions)
            yield f"Effects that involve {involved} are on the scale of the latent response."

    @property
    def _method(self) -> str:
        return "diagonally weighted least squares with robust standard errors and an adjusted test (WLSMV)"

    @property
    def _robust_method(self) -> str:
        return "WLSMV"

    @property
    def caution_on_fit(self) -> str:
        return ""

    @property
    def in_lavaan(self) -> InLavaan:
        design = self._sample.design
        if design.is_clustered and not design.is_survey:
            caution = f"{SAME_IN_LAVAAN}, but its standard errors and test know no clusters."
            return replace(super().in_lavaan, caution=caution)
        return super().in_lavaan
