"""The part of Fit that estimates effects."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from semmed.arguments import names
from semmed.effects.estimands import Estimand
from semmed.effects.integration.tracer import of_category
from semmed.errors import ModelError, quoted
from semmed.inference.analysis import Analysis, EffectCurve
from semmed.inference.differences import differences
from semmed.results.base import Base, Names, of_the_whole
from semmed.results.johnson_neyman import JohnsonNeyman


class Effects(Base):
    def indirect(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: Any = None,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect along each indirect path, at each probe point: the product of its simple slopes.

        With a `family` it is what the outcome loses when that path alone sees `x0`, and the rest `x1`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.indirect(at={"educ": [3, 6]})[["at_educ", "estimate"]].round(3)
           at_educ  estimate
        0      3.0    -0.236
        1      6.0    -0.298
        """
        analysis = self._analysis.on(x0, x1, scale)
        paths = analysis.tracer.indirect(names(x), names(y), names(through))
        return analysis.table(analysis.tracer.standardized(paths, standardize), at, method, level)

    def direct(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The simple slope of any one arrow, with a normal-theory test by default.

        With a `family` it is the natural direct effect: the mediators stay as they would be at `x0`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.direct("selfLR", "PID")["estimate"].round(2).tolist()
        [0.87, 0.99, 1.11]
        """
        analysis = self._analysis.on(x0, x1, scale)
        arrows = analysis.tracer.direct(names(x), names(y))
        return analysis.table(
            analysis.tracer.standardized(arrows, standardize), at, method or "delta1", level
        )

    def total(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The effect of setting the cause: the sum over all paths.

        A mediator that also moderates follows the cause. The effect is then a difference for a two-valued
        or categorical cause, and otherwise a slope at the cause's probe points.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.total(at={"educ": 5})["estimate"].round(3).tolist()
        [-0.183]
        """
        analysis = self._analysis.on(x0, x1, scale)
        sums = analysis.tracer.total(names(x), names(y))
        return analysis.table(analysis.tracer.standardized(sums, standardize), at, method, level)

    def total_indirect(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The sum over all indirect paths, however many there are.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="age", m=["selfLR", "PID"], y="ClinLR")
        >>> fit.total_indirect()["estimate"].round(3).tolist()
        [0.001]
        """
        analysis = self._analysis.on(x0, x1, scale)
        sums = analysis.tracer.total(names(x), names(y), direct=False)
        return analysis.table(analysis.tracer.standardized(sums, standardize), at, method, level)

    def contrasts(
        self,
        x: Names = None,
        y: Names = None,
        *,
        at: Any = None,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The difference of each pair of indirect paths from one cause to one outcome.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="age", m=["selfLR", "PID"], y="ClinLR")
        >>> fit.contrasts()["path"].tolist()
        ['(age -> selfLR -> ClinLR) - (age -> PID -> ClinLR)']
        """
        analysis = self._analysis.on(x0, x1, scale)
        pairs = analysis.tracer.contrasts(names(x), names(y))
        return analysis.table(analysis.tracer.standardized(pairs, standardize), at, method, level)

    @of_the_whole
    def differences(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: Any = None,
        effect: str = "indirect",
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The differences between the rows of each effect: the `second` less the `first`.

        The rows are probe points, groups or both. Pairs stand in the order (1, 2), (1, 3), (2, 3).
        `effect` is ``"indirect"``, ``"direct"``, ``"total"``, ``"total_indirect"`` or ``"index"``, and sets
        the default method as in the call of that name.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.differences(at={"educ": [3, 6]})[["first", "second", "estimate"]].round(3)
              first    second  estimate
        0  educ = 3  educ = 6    -0.063
        """
        if effect == "indirect" and not (through or self._analysis.has_indirect_paths()):
            effect = "direct"

        def estimands(view: Analysis) -> Sequence[Estimand]:
            if effect != "index":
                found = view.tracer.of_kind(effect, names(x), names(y), names(through))
            else:
                found = view.tracer.indices(view.tracer.indirect(names(x), names(y), names(through)))
            return view.tracer.standardized(found, standardize)

        method = method or ("delta1" if effect == "direct" else None)
        return differences(self._blocks.on(x0, x1, scale), estimands, at, method, level)

    def moderation_index(
        self,
        x: Names = None,
        y: Names = None,
        *,
        through: Names = None,
        at: Any = None,
        order: int = 1,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        standardize: str | None = None,
        method: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The change of each indirect effect per unit of each `moderator`, or from the reference to a level.

        Where the change is not constant, it is given at probe points. A two-valued moderator has one
        index: the difference of its two conditional effects, per unit. ``order=2`` gives the index of
        moderated moderated mediation (Hayes, 2018): the change of that index with a `second_moderator`.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.moderation_index()[["moderator", "estimate"]].round(4)
          moderator  estimate
        0      educ   -0.0209
        """
        analysis = self._analysis.on(x0, x1, scale)
        indices = analysis.tracer.indices(analysis.tracer.indirect(names(x), names(y), names(through)), order)
        return analysis.table(analysis.tracer.standardized(indices, standardize), at, method, level)

    @of_the_whole
    def defined(self, *, method: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """The `:=` parameters, indexed by label.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.fit("PID ~ a*selfLR; ClinLR ~ selfLR + b*PID; ab := a*b", voters)
        >>> fit.defined()["estimate"].round(3).to_dict()
        {'ab': -0.291}
        """
        return self._analysis.defined(method, level)

    def johnson_neyman(
        self,
        moderator: str,
        *,
        x: Names = None,
        y: Names = None,
        through: Names = None,
        at: Any = None,
        effect: str = "indirect",
        method: str = "delta2",
        level: float = 0.95,
        simultaneous: bool = False,
        group: Any = None,
        x0: Any = None,
        x1: Any = None,
        scale: str | None = None,
        category: Any = None,
    ) -> JohnsonNeyman:
        """The values of a moderator at which an effect is significant.

        Parameters
        ----------
        moderator : str
            A numeric moderator. `at` fixes the others.
        effect : {"indirect", "direct", "total", "total_indirect"}
            Use ``"direct"`` for plain moderation.
        method : str
            Normal-theory methods find every real root; the others search the observed range.
        simultaneous : bool
            Whether the band covers the effect over the whole observed range at once.
        group : optional
            One group, or one scope of a multilevel fit. By default the result holds all of them.
        category : optional
            One category of an ordered outcome. With a `family`, every method searches the observed range.

        Examples
        --------
        >>> import semmed
        >>> voters = semmed.datasets.anes96()
        >>> fit = semmed.mediate(voters, x="selfLR", m="PID", y="ClinLR", w="educ", model=2)
        >>> fit.johnson_neyman("educ").boundaries.round(2)
        array([-32.93,  -3.05])
        """
        if effect == "indirect" and not (through or self._analysis.has_indirect_paths()):
            effect = "direct"

        def curve(view: Analysis) -> EffectCurve:
            found = view.tracer.of_kind(effect, names(x), names(y), names(through))
            view.tracer.check(found, at)
            found = view.moderated_by(of_category(found, category), moderator)
            if len(found) > 1:
                raise ModelError(
                    f"This could be about {quoted((q.name for q in found), 'or')}. Pick one with `x`, `y` "
                    "and `through`."
                )
            point = view.held([name for name in found[0].moderators if name != moderator], at, announce=True)
            return view.curve(found[0], moderator, point, method, level, simultaneous)

        blocks = self._blocks if group is None else self._blocks.only(group)
        blocks = blocks.on(x0, x1, scale)
        return JohnsonNeyman(*blocks.answering(curve))
