"""The effects that a summary lists unasked."""

from collections.abc import Callable, Sequence
from functools import cached_property

from semmed.effects.estimand import Estimand
from semmed.effects.integration.worlds import NotIdentified
from semmed.errors import ModelError
from semmed.inference.analysis import Analysis
from semmed.model import paths


class ListedEffects:
    """An effect that the model cannot give is left out, and `remark` is told why."""

    def __init__(self, analysis: Analysis, remark: Callable[[str], None]) -> None:
        self._analysis = analysis
        self._model = analysis.model
        self._tracer = analysis.tracer
        self._remark = remark

    @cached_property
    def pairs(self) -> list[paths.Arrow]:
        """Each cause with each outcome that it reaches."""
        return [pair for pair in paths.ends(self._model, (), ()) if paths.between(self._model, *pair)]

    def pairs_with_mediators(self, at_least: int) -> list[paths.Arrow]:
        return [pair for pair in self.pairs if len(paths.between(self._model, *pair)) - 2 >= at_least]

    @cached_property
    def direct(self) -> list[Estimand]:
        self._analysis.change.check_causes([x for x, _ in self.pairs], self._model)
        arrows = [pair for pair in self.pairs if self._model.arrows.has_edge(*pair)]
        return [estimand for x, y in arrows for estimand in self._tracer.direct([x], [y])]

    @cached_property
    def indirect(self) -> list[Estimand]:
        try:
            return self._tracer.indirect() if self._analysis.has_indirect_paths() else []
        except NotIdentified:
            return self._identified_paths()
        except ModelError as error:
            self._remark(f"The indirect paths are not listed. {error}")
            return []

    def _identified_paths(self) -> list[Estimand]:
        identified = []
        for x, *through, y in paths.indirect_paths(self._model, self.pairs):
            try:
                identified += self._tracer.indirect([x], [y], through)
            except NotIdentified as error:
                self._remark(str(error))
        return identified

    @property
    def moderated_paths(self) -> list[Estimand]:
        return [path for path in self.indirect if path.moderators]

    @cached_property
    def moderated_arrows(self) -> list[Estimand]:
        """The simple slopes of the moderated arrows. One level of a fit has those whose causes vary in it."""
        tracer = self._analysis.on_link.tracer
        arrows = [(x, y) for x, y in paths.moderations(self._model) if paths.ends(self._model, [x], [y])]
        return [estimand for x, y in arrows for estimand in tracer.direct([x], [y])]

    def totals(self, pairs: Sequence[paths.Arrow], direct: bool) -> list[Estimand]:
        """The total effects or, without `direct`, the total indirect ones."""
        totals = []
        for x, y in pairs:
            try:
                totals += self._tracer.total([x], [y], direct=direct)
            except ModelError as error:
                self._remark(str(error))
        return totals
