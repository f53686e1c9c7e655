"""The options that reach an Estimator."""

from dataclasses import dataclass, field

from semmed import limits
from semmed.arguments import choice
from semmed.errors import OptionError
from semmed.workers import Workers

ESTIMATORS = ("ml", "mlr", "wlsmv", "lms")
STANDARD_ERRORS = ("ml", "ols", "hc0", "hc1", "hc2", "hc3")
_ERRORS_IN_R = {
    **dict.fromkeys(
        ("boot", "bootstrap"),
        "Leave it out: effects get bootstrap intervals by default, from `boot` resamples.",
    ),
    **dict.fromkeys(("robust", "robust.huber.white", "robust.sem"), "For robust errors, write se='hc0'."),
    "standard": "Write se='ml'.",
}


def estimator_name(given: object) -> str:
    """lavaan writes them in capitals."""
    return choice("estimator", given.lower() if isinstance(given, str) else given, ESTIMATORS)


@dataclass(frozen=True)
class Settings:
    se: str = "ml"
    boot: int = 5000
    seed: int = 0
    engine: str = "auto"
    workers: Workers = field(default_factory=Workers)
    imputations: int = 50
    estimator: str = "ml"

    def __post_init__(self) -> None:
        if hint := _ERRORS_IN_R.get(str(self.se)):
            raise OptionError(f"`se` cannot be {self.se!r}. {hint}")
        choice("se", self.se, STANDARD_ERRORS)
        if self.estimator == "mlr" and self.se != "hc0":
            raise OptionError(
                f"estimator='mlr' has robust errors of its own, not se='{self.se}'. Leave `se` out."
            )
        choice("engine", self.engine, ("auto", "semopy"))
        limits.RESAMPLES.check(self.boot)
        limits.IMPUTATIONS.check(self.imputations)

    @property
    def features(self) -> list[str]:
        """The rows of the table of `support` that these settings ask for."""
        return (
            ["mlr"] * (self.estimator == "mlr")
            + [f"se={self.se}"] * (self.se != "ml")
            + ["engine=semopy"] * (self.engine == "semopy")
        )
