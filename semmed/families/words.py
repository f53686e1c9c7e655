"""What tables, sentences, plots and messages say of a family."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Words:
    """Each is shown with an example. The defaults suit a variable whose mean is all that is asked about.

    In a template, {name} is the variable, {event} is such as "vote = 1", and {thresholds} lists those.
    """

    title: str  # a "logistic" regression
    adjective: str  # the "count" mediator
    predicate: str  # 'm' is "a count"
    values: str  # its family takes its numbers as "counts"
    coefficient_units: str  # the slopes are in "log odds"
    exponentiated_slope: str | None  # the heading "Odds ratio", where exp(slope) has a meaning
    equation: str  # a template that leads up to the formula of η
    averaging: str  # a template for how an effect is averaged over such a mediator
    r_squared: str = "McFadden's R²"
    coding: str = ""  # a template that follows "y follows a logistic regression"
    mean: str = "mean of {name}"
    axis: str = "{name}"
    ratio: str = "ratio of means"
    difference: str = "difference in means"
    separated: str = ""  # a predictor separates the "categories" of 'y'
    long_tail: str = ""  # a template that says why a mean over such a mediator is infinite, and what to do
    base_rate: str = "mean"  # what the option `base_rate` states
    example_rate: float = 2
    variance: str = ""  # its formula, where the family has a dispersion

    @property
    def regression(self) -> str:
        """Such as "an ordered probit regression"."""
        article = "an" if self.title[0] in "aeiou" else "a"
        return f"{article} {self.title} regression"
