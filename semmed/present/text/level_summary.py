"""The summary of a multilevel fit: its clusters, each scope's tables, and the random effects."""

from collections.abc import Callable, Sequence
from functools import cached_property

from semmed.effects.estimands import Estimand
from semmed.estimate.clustering import Clustering
from semmed.inference import significance
from semmed.inference.analysis import Analysis
from semmed.model import paths
from semmed.present.text import levels
from semmed.present.text.block_summary import BlockSummary
from semmed.present.text.blocks import Heading, Paragraph, tabulated
from semmed.present.text.equations import equation_table
from semmed.present.text.numbers import fixed
from semmed.present.text.summary import Summary


class _OfOneScope(Summary):
    """A scope has only the paths whose causes vary in it, and may have none."""

    def sections(self) -> Sequence[Callable[[], None]]:
        return self._equations, self._effects, self._tests, self._regions, self._extras

    def _equations(self) -> None:
        analysis, table = self.analysis, self._coefficients
        self.data |= {"coefficients": table.reset_index(names="parameter"), "r_squared": analysis.r_squared}
        targets = dict.fromkeys(p.lhs[0] for p in analysis.partable.reported if p.op == "~")
        self.blocks += [Heading("Equations")] * bool(targets)
        self.blocks += [equation_table(analysis, target, table, self.level) for target in targets]
        if any(name in analysis.sample.categories for name in self.model.variables):
            tests = significance.omnibus(analysis, (), (), self.at)
            self._table("omnibus", "Omnibus tests", tests, "χ²", path="Tested")

    @cached_property
    def moderated_arrows(self) -> list[Estimand]:
        arrows = [(x, y) for x, y in paths.moderations(self.model) if paths.ends(self.model, [x], [y])]
        return [q for x, y in arrows for q in self.tracer.direct([x], [y])]


class LevelSummary(BlockSummary):
    def sections(self) -> Sequence[Callable[[], None]]:
        if self.request.standardize:
            self.analysis.estimator.require("standardize")
        for feature, asked in (
            ("mediation_tests", self.request.tests),
            ("effect_sizes", self.request.effect_sizes),
            ("sensitivity", self.request.sensitivity),
        ):
            self.analysis.estimator.require(*[feature] * asked)
        return self._gaps, self._clusters, self._scopes, self._random, self._fit, self._notes

    @cached_property
    def clustering(self) -> Clustering:
        found = self.analysis.estimator.clustering()
        assert found
        return found

    def _part(self, view: Analysis) -> Summary:
        return _OfOneScope(view, self.origin, self.request)

    def _clusters(self) -> None:
        self.data["icc"] = table = levels.intraclass(self.clustering)
        self.blocks += [Heading("Clusters"), levels.intraclass_table(table)]
        if self.clustering.balanced:
            self.remarks.append(
                "A predictor with the same mean in all clusters adds to the variance within them alone, so "
                "an intraclass correlation can be zero although the intercepts vary."
            )

    def _scopes(self) -> None:
        if self.analysis.estimator.blocks:
            self._each()
        else:
            self.parts = [part := self._part(self.analysis)]
            self.blocks += part.blocks
            self.remarks += part.remarks
            self.data, self.curves = part.data | self.data, part.curves
        methods = {part.indirect_method for part in self.parts}
        self.indirect_method = methods.pop() if len(methods) == 1 else self.method

    def _random(self) -> None:
        variances, covariances = levels.random_effects(self.analysis, self.clustering)
        self.data |= {"random_variances": variances, "random_covariances": covariances}
        self.blocks.append(Heading("Random effects"))
        if len(variances):
            headers = {"estimate": "Variance", "sd": "SD"}
            self.blocks.append(tabulated("Variances between clusters", variances, headers))
        if len(covariances):
            self.blocks.append(tabulated("Covariances", covariances, {"estimate": "Covariance"}))
        targets, table = set(self.model.equations), self.data["coefficients"].set_index("parameter")
        reported = [p for part in self.parts for p in part.analysis.partable.reported]
        residuals = table.loc[[p.name for p in reported if p.op == "~~" and p.lhs[0] in targets]]
        self.blocks.append(tabulated("Residuals", residuals[["estimate", "se"]].reset_index()))
        slopes = [p for p in self.clustering.random if p.is_slope]
        if any(p.lhs[0] in other.rhs for p in slopes for other in slopes):
            self.remarks.append(
                "Where both slopes of a path are random, its effect is the average over clusters: the "
                "product of the slopes plus their covariance."
            )
        self.remarks.append("R² is the share of the variance in its scope that the fixed slopes explain.")

    def _fit(self) -> None:
        self.data["fit_indices"] = indices = self.analysis.estimator.fit_indices()
        if self.analysis.sample.imputations:  # there is no pooled likelihood
            return
        loglik, aic, bic = (fixed(indices[name], 2) for name in ("loglik", "aic", "bic"))
        is_restricted = self.model.multilevel and self.model.multilevel.reml
        name = "Restricted log likelihood" if is_restricted else "Log likelihood"
        self.blocks += [Heading("Model fit"), Paragraph(f"{name} = {loglik}, AIC = {aic}, BIC = {bic}.")]
