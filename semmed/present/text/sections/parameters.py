"""The sections on the model itself: gaps, fit, measurement and equations."""

from semmed.errors import ModelError
from semmed.inference import significance
from semmed.present.text import process_tables, prose
from semmed.present.text.blocks import Heading, Paragraph, tabulated
from semmed.present.text.equations import equation_table
from semmed.present.text.gaps import gap_blocks, gap_tables
from semmed.present.text.numbers import percent
from semmed.present.text.sections.draft import Draft


class ParameterSections(Draft):
    def _gaps(self) -> None:
        if (sample := self.analysis.sample).imputations:
            self.data |= (tables := gap_tables(self.model, sample)) | {"imputations": len(sample.imputations)}
            self.blocks += gap_blocks(tables, sample)

    def _fit(self) -> None:
        indices = self.analysis.fit_indices()
        self.data["fit_indices"] = indices
        if indices.get("products_df", 0) > 0:
            self.blocks += [Heading("Model fit"), Paragraph(prose.products_in_words(indices.to_dict()))]
        if indices.get("df", 0) > 0:
            self.blocks += [Heading("Model fit"), Paragraph(prose.fit_in_words(indices.to_dict()) + ".")]
            if not self.model.ordered and self.model.products and self.model.indicators:
                self.remarks.append(
                    "Products are not normal, so the fit indices are rough; prefer se='hc0' or the bootstrap."
                )

    def _measurement(self) -> None:
        if not self.model.indicators:
            return
        loadings = [p.name for p in self.analysis.partable.reported if p.op == "=~"]
        table = self._coefficients.loc[loadings]
        table = table.assign(standardized=self.analysis.coefficients(standardize="xy")["estimate"])
        self.blocks.append(Heading("Measurement"))
        self._table("loadings", "Loadings", table.reset_index(names="parameter"))
        self._table(
            "reliability", "Reliability", self.analysis.reliability().rename_axis("factor").reset_index()
        )

    def _equations(self) -> None:
        analysis, reported = self.analysis, self.analysis.partable.reported
        self.data |= {
            "coefficients": self._coefficients.reset_index(names="parameter"),
            "r_squared": analysis.r_squared,
        }
        self.blocks += [Heading("Equations")] * bool(self.model.equations)
        ends = {"lower": f"{percent(self.level)} lower", "upper": "Upper", "statistic": self._slope_statistic}
        for target in self.model.equations:
            self.blocks.append(equation_table(analysis, target, self._coefficients, self.level))
        if self.origin.as_process:
            process_tables.after_equations(self)
        if spread := [p.name for p in reported if p.op == "~~"]:
            table = self._coefficients.loc[spread].reset_index(names="parameter")
            if len(spread) == len(self.model.equations) - len(self.model.families):
                table = table.drop(columns=["statistic", "p", "lower", "upper"])
            self.blocks.append(
                tabulated(
                    "Variances and covariances of residuals and causes",
                    table,
                    ends | {"statistic": "z"},
                )
            )
        if self.model.ordered:
            table = self._coefficients.loc[[p.name for p in reported if p.op == "|"]]
            table = table.drop(columns=["statistic", "p"]).reset_index(names="parameter")
            self._table("thresholds", "Thresholds", table)
        if self.analysis.sample.categories:
            try:
                table = significance.omnibus(analysis.on(), (), (), self.at)
                statistic = "F or χ²" if self._slope_statistic == "t" else "χ²"
                self._table(
                    "omnibus", "Omnibus tests", table, statistic, path="Tested", df_residual="F's second df"
                )
            except ModelError as error:
                self.remarks.append(f"No omnibus test is shown. {error}")
