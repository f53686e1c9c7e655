"""One model fitted to one sample: all that the questions draw on."""

from dataclasses import dataclass, field

from semmed import limits
from semmed.arguments import choice
from semmed.data.sample import Sample
from semmed.estimate import uncertainty
from semmed.estimate.problem import Problem
from semmed.estimate.resampling import Resamples
from semmed.estimate.solution import solve
from semmed.model.table import Model
from semmed.workers import Workers, single_threaded


@dataclass(frozen=True)
class Settings:
    se: str = "ml"
    boot: int = 5000
    seed: int = 0
    engine: str = "auto"
    workers: Workers = field(default_factory=Workers)

    def __post_init__(self) -> None:
        choice("se", self.se, uncertainty.STANDARD_ERRORS)
        choice("engine", self.engine, ("auto", "semopy"))
        limits.RESAMPLES.check(self.boot)


class Analysis:
    def __init__(self, model: Model, sample: Sample, settings: Settings) -> None:
        self.model, self.sample, self.settings = model, sample, settings
        with single_threaded():
            self.problem = Problem(model, sample)
            uncertainty.check_kind(self.problem, settings.se)
            self.solution = solve(self.problem)
            self.estimates = uncertainty.estimates(self.problem, self.solution.theta, settings.se)
        self.resamples = Resamples(self.problem, self.solution, **vars(settings))
