"""What the user asked of `summary` or `report`."""

from dataclasses import dataclass

from semmed.effects.estimand import Scale, Standardize
from semmed.effects.probes import At


@dataclass(frozen=True)
class Request:
    at: At = None
    method: str | None = None
    level: float = 0.95
    standardize: Standardize | None = None
    effect_sizes: bool = False
    sensitivity: bool = False
    tests: bool = False
    test_method: str | None = None
    x0: object = None
    x1: object = None
    scale: Scale | None = None

    @property
    def few_points(self) -> At:
        """`at` for arrows, panels and sentences, of which a range would give too many."""
        return None if self.at == "range" else self.at

    @property
    def features(self) -> list[str]:
        """The rows of the table of support that it asks for."""
        asked = {
            "standardize": self.standardize,
            "mediation_tests": self.tests,
            "effect_sizes": self.effect_sizes,
            "sensitivity": self.sensitivity,
        }
        return [feature for feature, is_asked in asked.items() if is_asked]
