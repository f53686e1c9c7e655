"""The fitted model as syntax for R's lavaan, with everything that semmed adds written out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from semmed.data import weighted
from semmed.effects.estimands import Estimand
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.inference.blocks import Blocks
from semmed.model.groups import equality_of, is_held_equal, side_by_side
from semmed.model.levels import TwoLevels
from semmed.model.paired import paired_roles
from semmed.model.parameters import CONSTANT, Parameter, Term, canonical
from semmed.model.writer import write_constraints, write_expression, write_number, write_parameters
from semmed.present.export import r_code
from semmed.present.export.r_names import Names


class _Writer:
    """One group's lines. Later groups take their names from the `first`."""

    def __init__(self, analysis: Analysis, first: "_Writer | None" = None, suffix: str = "") -> None:
        self.analysis, self.partable, self.model = analysis, analysis.partable, analysis.partable.model
        self.suffix, self.whole = suffix, analysis.sample.whole or analysis.sample
        labels = [*analysis.estimates.labels, *(p.label for p in self.model.parameters if p.label)]
        labels += [name for name, _ in self.model.definitions]
        self.name: Names = first.name if first else Names([*self.model.variables, *labels])
        self.name.taken |= set(analysis.sample.sources.values())
        self.labels = {
            p.key: self.name(p.label) if p.label else self._new_label(p)
            for p in self.model.parameters
            if p.label or p.is_slope
        }
        # lavaan's ':' multiplies two different columns, and nothing else.
        self.products = {
            canonical(term): ":".join(map(self.name, term))
            if len(set(term)) == len(term) == 2 and not self.model.is_latent(term)
            else self.name.made("_x_".join(term), canonical(term))
            for term in self.model.products
        }
        self.products |= {
            term: self.name.made("_x_".join(term), term) for term in self.partable.product_indicators
        }
        # Such a mean centres a latent product, so its sampling error enters the effects at a given value.
        self.means = {
            name: self.name.fresh(f"mean_{name}{suffix}")
            for name in dict.fromkeys(f for t in self.model.products if self.model.is_latent(t) for f in t)
            if name in analysis.sample.columns
            and (name,) not in self.partable.fixed
            and not self.model.is_endogenous((name,))
            and not any(p.key == ((name,), "~", CONSTANT) for p in self.model.parameters)
        }
        # lavaan lets its causes covary, in the baseline model too, unless a line names them.
        self.names_causes = bool(self.partable.links or self.means)

    def _new_label(self, p: Parameter) -> str:
        suffix = "" if is_held_equal(self.model, p) else self.suffix
        return self.name.made(f"b_{p.lhs[0]}_{'_'.join(p.rhs)}{suffix}", (p.key, suffix))

    @property
    def design_names(self) -> dict[str, str]:
        roles: list[str] = [role for role in ("group", "weights") if role in self.whole.design_columns.given]
        is_mlr, design = self.analysis.estimator.settings.estimator == "mlr", self.whole.design
        roles += ["cluster"] * (is_mlr and design.is_clustered and not design.is_survey)
        return {role: self.name.made(f"the_{role}", role) for role in roles}

    def term(self, term: Term) -> str:
        return self.products[canonical(term)] if len(term) > 1 else self.name(term[0]) if term else "1"

    def preparation(self) -> Iterator[str]:
        sample, observed = self.whole, self.analysis.model.observed
        names = {name: self.name(name) for name in self.model.observed}
        if not sample.has_rows and any(name != plain for name, plain in names.items()):
            own = r_code.vector(names)
            yield f"S = S[{own}, {own}]"
            yield f"rownames(S) = colnames(S) = {r_code.vector(names.values())}"
        yield from r_code.preparation(sample, observed, names, self.model.ordered)
        yield from r_code.design(sample, self.design_names)
        if self.partable.product_indicators:
            by = {role: r_code.column(name) for role, name in self.design_names.items() if role != "cluster"}
            weights, within = by.get("weights", "1"), f", {by['group']}" if "group" in by else ""
            mean = f"ave(v * {weights}{within}) / ave(v^0 * {weights}{within})" if by else "mean(v)"
            yield f"centred = function(v) v - {mean}"
        for term, name in self.products.items():
            columns = [r_code.column(self.name(factor)) for factor in term]
            if term in self.partable.product_indicators:
                product = " * ".join(f"centred({column})" for column in columns)
                yield f"{r_code.column(name)} = centred({product})"
            elif ":" not in name and not self.model.is_latent(term):
                yield f"{r_code.column(name)} = {' * '.join(columns)}"

    def call(self) -> str:
        estimator, sample = self.analysis.estimator, self.analysis.sample
        options = "data = d" if sample.has_rows else f"sample.cov = S, sample.nobs = {sample.n}"
        options += ', missing = "ml"' * sample.has_gaps
        options += ', missing = "pairwise"' * (sample.missing == "pairwise")
        options += ", fixed.x = FALSE" * (not self.model.fixed_x)
        if estimator.settings.estimator == "mlr":
            options += ', estimator = "MLR"'
            options += (
                f", cluster = {r_code.string(self.design_names['cluster'])}"
                if "cluster" in self.design_names
                else ""
            )
        elif self.model.ordered:
            options += f", ordered = {r_code.vector(map(self.name, self.model.ordered))}"
        elif estimator.settings.se == "hc0":
            options += ', se = "robust.huber.white"'
        if "weights" in self.design_names:
            options += f", sampling.weights = {r_code.string(self.design_names['weights'])}"
        if "group" in self.design_names:
            order = r_code.vector(range(1, len(self.whole.groups) + 1))
            options += f", group = {r_code.string(self.design_names['group'])}, group.label = {order}"
        if self.model.group_equal:
            options += f", group.equal = {r_code.vector(self.model.group_equal)}"
        if self.model.group_partial:
            free = [
                f"{self.term(p.lhs)}{p.op}{self.term(p.rhs)}"
                for p in self.partable.reported
                if equality_of(self.model, p) in self.model.group_equal and not is_held_equal(self.model, p)
            ]
            options += f", group.partial = {r_code.vector(free)}" * bool(free)
        return f"fit = sem(model, {options})"

    def parameters(self) -> list[Parameter]:
        stated = [replace(p, label=self.labels.get(p.key), start=None) for p in self.model.parameters]
        # Once a fixed column is named in a covariance, lavaan frees none of the others by itself.
        pairs = [*self.partable.links, *(combinations(self.partable.fixed, 2) if self.partable.links else ())]
        added = [
            p
            for p in self.partable.auxiliary
            if p.op == "=~" or (p.op == "~~" and (p.lhs != p.rhs or p.value is not None))
        ]
        said = {p.key for p in stated}
        if not self.names_causes:
            said |= {
                Parameter(one, "~~", other).key for one, other in combinations(self.model.default_causes, 2)
            }
        added += [p for p in self.partable.reported if p.op == "~~" and p.lhs != p.rhs and p.key not in said]
        # With a label, lavaan's group.equal leaves these slopes free, as they stand for covariances.
        adjusting = [p for p in self.partable.reported if p.is_slope and p.lhs[0] not in self.model.equations]
        added += [replace(p, label=self._new_label(p)) for p in adjusting]
        added += [Parameter((name,), "~", CONSTANT, label) for name, label in self.means.items()]
        return [*stated, *added, *(Parameter(one, "~~", other) for one, other in pairs)]

    def lines(self, everything: list[Parameter]) -> list[str]:
        start_values, known = self.analysis.estimator.start_values(), {p.key for p in everything}
        starts = {p.key: value for p, value in start_values.items()}
        everything += [p for p in start_values if p.key not in known]
        stand_ins = self._stand_ins(everything)
        lines = [f"{name} =~ {self.term(term)}  # the same variable" for term, name in stand_ins.items()]

        def writable(p: Parameter) -> Parameter:
            if p.op != "~~":
                return p
            lhs, rhs = (
                (stand_ins[canonical(t)],) if canonical(t) in stand_ins else t for t in (p.lhs, p.rhs)
            )
            return replace(p, lhs=rhs, rhs=lhs) if ":" in self.term(lhs) else replace(p, lhs=lhs, rhs=rhs)

        if not starts:
            return lines + write_parameters(map(writable, everything), self.term)
        return lines + [
            line + (f" + start({starts[p.key]:.6g})*{self.term(writable(p).rhs)}" if p.key in starts else "")
            for p in everything
            for line in write_parameters([writable(p)], self.term)
        ]

    def _stand_ins(self, parameters: list[Parameter]) -> dict[Term, str]:
        """lavaan takes no ':' on a left side, so a product that covaries with another becomes a factor."""
        found: dict[Term, str] = {}
        for p in parameters:
            sides = [canonical(p.lhs), canonical(p.rhs)]
            if p.op == "~~" and all(":" in self.term(term) and term not in found for term in sides):
                found[sides[0]] = name = self.name.fresh("_x_".join(sides[0]))
                self.name.given[name] = name
        return found

    def formula(self, path: Estimand, point: Point) -> str:
        values, slopes = self.analysis.slopes.coded(point), []
        for place, (source, target) in enumerate(path.arrows):
            parts = []
            for p, weight, rest in self.analysis.slopes.terms(target, (source if place else path.cause,)):
                shifts = ""
                for name in rest:
                    # lavaan sees only the centred product indicators of a latent product.
                    centred = self.model.is_latent(p.rhs) and name in self.analysis.sample.columns
                    if centred and name in self.means:
                        shifts += f"*({write_number(values[name])} - {self.means[name]})"
                    else:
                        weight *= values[name] - (
                            weighted.mean(
                                self.analysis.sample.columns[name], self.analysis.sample.design.weights
                            )
                            if centred
                            else 0
                        )
                if weight:
                    parts.append(self._slope(p) + f"*({write_number(weight)})" * bool(weight != 1) + shifts)
            slopes.append(f"({' + '.join(parts)})" if len(parts) > 1 else parts[0] if parts else "0")
        return "*".join(slopes)

    def _slope(self, p: Parameter) -> str:
        for term in self.partable.derived:
            if term.parameter == p:
                parts = (f"{self.labels[key]}*({write_number(weight)})" for key, weight in term.weights)
                return f"({' + '.join(parts)})"
        return self.labels[p.key] if p.value is None else f"({write_number(p.value)})"

    def definitions(self) -> Iterator[str]:
        written = dict(self.model.definitions)
        done = {name for expression in written.values() for name in expression.names()} - set(written)
        while ready := [
            name for name, e in written.items() if name not in done and done.issuperset(e.names())
        ]:
            done.update(ready)
            yield from (
                f"{self.name(name)} := {write_expression(written[name], self.name)}" for name in ready
            )

    def indirect_effects(self) -> Iterator[tuple[str, str]]:
        """For each, a remark on what it is, and its `:=` line."""
        analysis = self.analysis
        cases = analysis.cases(analysis.tracer.indirect(), None) if analysis.has_indirect_paths() else []
        for number, (path, point) in enumerate(cases, 1):
            name, where = (
                self.name.fresh(f"indirect{number}{self.suffix}"),
                f" at {analysis.described(point)}" * bool(point)
                + (
                    f" in group {self.suffix[2:]}"
                    if self.suffix[:2] == "_g"
                    else self.suffix.replace("_", " ")
                ),
            )
            yield f"{name} is {path.name}{where}", f"{name} := {self.formula(path, point)}"

    def cautions(self) -> Iterator[str]:
        settings = self.analysis.estimator.settings
        if self.model.ordered and self.whole.design.is_clustered and not self.whole.design.is_survey:
            yield "lavaan gives the same estimates, but its errors and test know no clusters."
        elif self.whole.design.is_survey:
            yield "lavaan gives the same estimates, but its errors know neither strata nor sampling units."
        elif settings.se not in ("ml", "hc0") or (
            self.whole.design.is_clustered and "cluster" not in self.design_names
        ):
            yield "lavaan gives the same estimates, but its errors are unclustered maximum-likelihood ones."
        if self.names_causes:
            yield "lavaan's baseline model lets no causes covary here, so its CFI and TLI can be too high."
        for term in self.model.products:
            if self.model.is_latent(term) and not all(self.model.is_latent((name,)) for name in term):
                name = self.products[canonical(term)]
                yield (
                    f"Beside {name}, lavaan gives the slope of the latent factor at the mean of the "
                    "observed one, not at 0."
                )


def to_lavaan(analysis: Analysis) -> str:
    analysis.estimator.require("to_lavaan")
    from semmed.present.export import lavaan_levels

    if isinstance(analysis.model, TwoLevels):
        return lavaan_levels.two_levels(analysis)
    if roles := paired_roles(analysis.model):
        return lavaan_levels.two_conditions(analysis, roles)
    writers: list[_Writer] = []
    for g, view in enumerate((blocks := Blocks(analysis)).views, 1):
        writers.append(_Writer(view, writers[0] if writers else None, f"_g{g}" * bool(blocks)))
    writer = writers[0]
    steps = [*writer.preparation(), writer.call()]
    parameters = writer.lines(side_by_side([own.parameters() for own in writers]))
    parameters += _linked_responses(writers)
    return assembled(writers, parameters, steps, list(writer.cautions()))


def _linked_responses(writers: list[_Writer]) -> list[str]:
    """What stays free beside equal thresholds. lavaan 0.6 ties every intercept that has no label."""
    first, later = writers[0], writers[-1]
    if "thresholds" not in first.model.group_equal or not first.model.ordered:
        return []
    stated, rest, lines = {p.key for p in first.model.parameters}, len(writers) - 1, []
    for p in later.partable.reported:
        is_intercept = p.op == "~" and p.rhs == CONSTANT and not later.model.is_latent(p.lhs)
        if is_intercept and p.key not in stated and not is_held_equal(later.model, p):
            labels = ", ".join(first.name.fresh(f"intercept_{p.lhs[0]}{own.suffix}") for own in writers)
            zero = f"c(0{', NA' * rest})*1 + " if p.lhs[0] in later.model.ordered else ""
            lines.append(f"{first.term(p.lhs)} ~ {zero}c({labels})*1")
    for name in (name for name in first.model.ordered if name not in first.model.measures):
        scale = ", NA" if name in later.model.free_scales else ", 1"
        lines.append(f"{first.name(name)} ~*~ c(1{scale * rest})*{first.name(name)}")
    return lines


def assembled(writers: list[_Writer], parameters: list[str], steps: list[str], cautions: list[str]) -> str:
    writer, steps = writers[0], ["library(lavaan)", *steps]
    effects = [effect for own in writers for effect in own.indirect_effects()]
    remarks = [*cautions, *(about for about, _ in effects)]
    # Only here, after the formulas and before the := lines, does lavaan always pass over comments.
    comments = [*(r_code.CODE_MARK + step for step in steps), *map(r_code.remark, remarks)]
    return "\n".join(
        [
            *parameters,
            *comments,
            *writer.definitions(),
            *write_constraints(writer.model, writer.name),
            *(line for _, line in effects),
            "",
        ]
    )
