"""One group's parameters and effects in lavaan's syntax, with everything that semmed adds written out."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from semmed.data import weighted
from semmed.effects.estimand import Estimand
from semmed.effects.slopes import Point
from semmed.inference.analysis import Analysis
from semmed.model.groups import is_held_equal
from semmed.model.parameters import CONSTANT, Parameter, Term, canonical
from semmed.model.writer import write_expression, write_number, write_parameters
from semmed.present.export.r_names import Names


class GroupWriter:
    """Writes a fit without groups, or one group or level of a fit.

    Later groups share the `names` of the first. `suffix` ends the labels that are made for this one, and
    `where` the remarks on its effects.
    """

    def __init__(
        self, analysis: Analysis, names: Names | None = None, suffix: str = "", where: str = ""
    ) -> None:
        self.analysis = analysis
        self.partable = analysis.partable
        self.model = analysis.partable.model
        self.suffix = suffix
        self.where = where
        self.names = names or Names([*self.model.variables, *self._stated_labels()])
        self.names.taken |= set(analysis.sample.sources.values())
        self.labels = {
            p.key: self.names(p.label) if p.label else self._new_label(p)
            for p in self.model.parameters
            if p.label or p.is_slope
        }
        self.products = self._product_names()
        self.means = {name: self.names.fresh(f"mean_{name}{suffix}") for name in self._centring_causes()}

    def _stated_labels(self) -> list[str]:
        of_parameters = [p.label for p in self.model.parameters if p.label]
        return [
            *self.analysis.estimates.labels,
            *of_parameters,
            *(name for name, _ in self.model.definitions),
        ]

    def _new_label(self, p: Parameter) -> str:
        suffix = "" if is_held_equal(self.model, p) else self.suffix
        return self.names.made(f"b_{p.lhs[0]}_{'_'.join(p.rhs)}{suffix}", (p.key, suffix))

    def _product_names(self) -> dict[Term, str]:
        """lavaan's ':' multiplies two different columns, and nothing else. Other products get a name."""
        names = {}
        for term in self.model.products:
            if len(set(term)) == len(term) == 2 and not self.model.is_latent(term):
                names[canonical(term)] = ":".join(map(self.names, term))
            else:
                names[canonical(term)] = self.names.made("_x_".join(term), canonical(term))
        for term in self.partable.product_indicators:
            names[term] = self.names.made("_x_".join(term), term)
        return names

    def _centring_causes(self) -> list[str]:
        """The observed causes whose estimated mean centres a latent product.

        That mean's sampling error enters the effects at a given value, so it needs a label.
        """
        factors = [name for term in self.model.products if self.model.is_latent(term) for name in term]
        stated = {p.key for p in self.model.parameters}
        return [
            name
            for name in dict.fromkeys(factors)
            if name in self.analysis.sample.columns
            and (name,) not in self.partable.fixed
            and not self.model.is_endogenous((name,))
            and ((name,), "~", CONSTANT) not in stated
        ]

    @property
    def names_causes(self) -> bool:
        """lavaan lets its causes covary, in the baseline model too, unless a line names them."""
        return bool(self.partable.links or self.means)

    def term(self, term: Term) -> str:
        if len(term) > 1:
            return self.products[canonical(term)]
        return self.names(term[0]) if term else "1"

    # Parameters

    def parameters(self) -> list[Parameter]:
        """Those that the user stated, and those that lavaan would not add by itself."""
        reported = self.partable.reported
        stated = [replace(p, label=self.labels.get(p.key), start=None) for p in self.model.parameters]
        auxiliary = [
            p
            for p in self.partable.auxiliary
            if p.op == "=~" or (p.op == "~~" and (p.lhs != p.rhs or p.value is not None))
        ]
        known = {p.key for p in stated}
        if not self.names_causes:
            known |= {Parameter(a, "~~", b).key for a, b in combinations(self.model.default_causes, 2)}
        covariances = [p for p in reported if p.op == "~~" and p.lhs != p.rhs and p.key not in known]
        # With a label, lavaan's group.equal leaves these slopes free, as they stand for covariances.
        adjusting = [p for p in reported if p.is_slope and p.lhs[0] not in self.model.equations]
        adjusting = [replace(p, label=self._new_label(p)) for p in adjusting]
        means = [Parameter((name,), "~", CONSTANT, label) for name, label in self.means.items()]
        return [*stated, *auxiliary, *covariances, *adjusting, *means, *self._links()]

    def _links(self) -> list[Parameter]:
        """Once a fixed column is named in a covariance, lavaan frees none of the others by itself."""
        if not self.partable.links:
            return []
        pairs = [*self.partable.links, *combinations(self.partable.fixed, 2)]
        return [Parameter(first, "~~", second) for first, second in pairs]

    def lines(self, parameters: list[Parameter]) -> list[str]:
        """The syntax of these parameters, with the estimator's start values and stand-ins for products."""
        start_values = self.analysis.estimator.start_values()
        known = {p.key for p in parameters}
        parameters = parameters + [p for p in start_values if p.key not in known]
        stand_ins = self._stand_ins(parameters)
        lines = [f"{name} =~ {self.term(term)}  # the same variable" for term, name in stand_ins.items()]
        writable = [self._writable(p, stand_ins) for p in parameters]
        if not start_values:
            return lines + write_parameters(writable, self.term)
        starts = {p.key: value for p, value in start_values.items()}
        for p, as_written in zip(parameters, writable, strict=True):
            start = f" + start({starts[p.key]:.6g})*{self.term(as_written.rhs)}" if p.key in starts else ""
            lines += [line + start for line in write_parameters([as_written], self.term)]
        return lines

    def _stand_ins(self, parameters: list[Parameter]) -> dict[Term, str]:
        """The name of a factor that stands in for a product, for those products that need one.

        lavaan takes no ':' on a left side, so of two such products that covary, one becomes a factor.
        """
        stand_ins: dict[Term, str] = {}
        for p in parameters:
            sides = [canonical(p.lhs), canonical(p.rhs)]
            if p.op == "~~" and all(":" in self.term(side) and side not in stand_ins for side in sides):
                name = self.names.fresh("_x_".join(sides[0]))
                self.names.given[name] = name
                stand_ins[sides[0]] = name
        return stand_ins

    def _writable(self, p: Parameter, stand_ins: dict[Term, str]) -> Parameter:
        """A covariance with no ':' on its left side."""
        if p.op != "~~":
            return p
        lhs, rhs = (
            (stand_ins[canonical(side)],) if canonical(side) in stand_ins else side for side in (p.lhs, p.rhs)
        )
        return replace(p, lhs=rhs, rhs=lhs) if ":" in self.term(lhs) else replace(p, lhs=lhs, rhs=rhs)

    # Definitions and effects

    def definitions(self) -> Iterator[str]:
        """The user's `:=` lines, each after those that it uses."""
        waiting = dict(self.model.definitions)
        while waiting:
            ready = [
                name for name, expression in waiting.items() if waiting.keys().isdisjoint(expression.names())
            ]
            for name in ready:
                yield f"{self.names(name)} := {write_expression(waiting.pop(name), self.names)}"

    def indirect_effects(self) -> Iterator[tuple[str, str]]:
        """For each, a remark on what it is, and its `:=` line."""
        analysis = self.analysis
        if not analysis.has_indirect_paths():
            return
        for number, (path, point) in enumerate(analysis.cases(analysis.tracer.indirect(), None), 1):
            name = self.names.fresh(f"indirect{number}{self.suffix}")
            at = f" at {analysis.described(point)}" if point else ""
            yield f"{name} is {path.name}{at}{self.where}", f"{name} := {self._formula(path, point)}"

    def _formula(self, path: Estimand, point: Point) -> str:
        """The product of a path's simple slopes."""
        values = self.analysis.slopes.coded(point)
        causes = [path.cause, *path.path[1:-1]]
        slopes = []
        for cause, (_, target) in zip(causes, path.arrows, strict=True):
            terms = self.analysis.slopes.terms(target, (cause,))
            parts = list(filter(None, (self._part_of_slope(*term, values) for term in terms)))
            slopes.append(f"({' + '.join(parts)})" if len(parts) > 1 else "".join(parts) or "0")
        return "*".join(slopes)

    def _part_of_slope(self, p: Parameter, multiple: float, moderators: Term, values: Point) -> str:
        """One term of a simple slope as text, or nothing if it is zero.

        The term is the coefficient `p`, times `multiple`, times its `moderators` at their coded `values`.
        """
        sample = self.analysis.sample
        deviations = ""
        for name in moderators:
            # lavaan sees only the centred product indicators of a latent product.
            is_centred = self.model.is_latent(p.rhs) and name in sample.columns
            if is_centred and name in self.means:
                deviations += f"*({write_number(values[name])} - {self.means[name]})"
            elif is_centred:
                multiple *= values[name] - weighted.mean(sample.columns[name], sample.design.weights)
            else:
                multiple *= values[name]
        if not multiple:
            return ""
        factor = "" if multiple == 1 else f"*({write_number(multiple)})"
        return f"{self._coefficient(p)}{factor}{deviations}"

    def _coefficient(self, p: Parameter) -> str:
        """A slope's label or its fixed value; or, for a derived one, its weighted sum of labels."""
        for term in self.partable.derived:
            if term.parameter == p:
                parts = (f"{self.labels[key]}*({write_number(weight)})" for key, weight in term.weights)
                return f"({' + '.join(parts)})"
        return self.labels[p.key] if p.value is None else f"({write_number(p.value)})"

    def cautions(self) -> Iterator[str]:
        """Where lavaan's numbers will differ."""
        if self.analysis.description.in_lavaan.caution:
            yield self.analysis.description.in_lavaan.caution
        if self.names_causes:
            yield (
                "lavaan's baseline model lets no predictors covary here, so its CFI and TLI can be too high."
            )
        for term in self.model.products:
            if self.model.is_latent(term) and not all(self.model.is_latent((name,)) for name in term):
                yield (
                    f"Beside {self.products[canonical(term)]}, lavaan gives the slope of the latent factor "
                    "at the mean of the observed one, not at 0."
                )
