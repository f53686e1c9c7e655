"""What is said of a fit to two conditions."""

from collections.abc import Iterator
from dataclasses import replace

from semmed.errors import listing
from semmed.estimate.description.base import Description, InLavaan
from semmed.model.paired import PairedRoles


class PairedDescription(Description):
    @property
    def _roles(self) -> PairedRoles:
        assert isinstance(self._model.roles, PairedRoles)
        return self._model.roles

    def _differences(self, minus: str) -> str:
        return "; ".join(f"{name} = {second} {minus} {first}" for name, (first, second) in self._roles.pairs)

    @property
    def qualifier(self) -> str:
        return "within-participant"

    @property
    def premise(self) -> str:
        return (
            f"Each case is measured in two conditions, and '{self._roles.x}' is the step from the first to "
            f"the second: {self._differences('-')}. A mediator's effect is adjusted for its centred mean "
            f"over both conditions ({listing(self._roles.covariates)})."
        )

    @property
    def covariates(self) -> tuple[str, ...]:
        """None: the mediators' means are part of the design, and the premise names them."""
        return ()

    def manuscript_sentences(self) -> Iterator[str]:
        differences = self._differences("−")
        yield f"Each case was measured in two conditions, and we analysed the differences ({differences})."
        if self._roles.covariates:
            yield "Each mediator's effect was adjusted for its centred mean over both conditions."

    @property
    def in_lavaan(self) -> InLavaan:
        return replace(super().in_lavaan, conditions=self._roles)
