"""The options that reach an Estimator."""

from dataclasses import dataclass, field

from semmed.options.fitting import Options
from semmed.workers import Workers


@dataclass(frozen=True)
class Settings:
    """Unlike in `Options`, the estimator, the standard errors and the seed are decided."""

    se: str = "ml"
    boot: int = Options.boot
    seed: int = 0
    engine: str = Options.engine
    workers: Workers = field(default_factory=Workers)
    imputations: int = Options.imputations
    estimator: str = "ml"

    @property
    def features(self) -> list[str]:
        """The features in the table of support that these settings ask for."""
        asked = {
            "mlr": self.estimator == "mlr",
            f"se={self.se}": self.se != "ml",
            "engine=semopy": self.engine == "semopy",
        }
        return [feature for feature, is_asked in asked.items() if is_asked]
