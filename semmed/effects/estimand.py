"""The Estimand: an effect that can be asked of a model, with all that says what it means."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from semmed.effects.effect import Effect
from semmed.effects.intervention import Intervention
from semmed.effects.slopes import Point
from semmed.model.paths import Arrow, Path

EffectKind = Literal["indirect", "direct", "total", "total_indirect"]
Scale = Literal["difference", "ratio", "odds_ratio", "link"]
Standardize = Literal["y", "xy"]

RATIOS = ("ratio", "odds_ratio")


@dataclass(frozen=True)
class Estimand:
    """An effect of `cause` on `outcome` along some `arrows`, as a function `at` values of its moderators."""

    name: str
    cause: str  # a column: a level's indicator, if the variable is categorical
    outcome: str
    arrows: tuple[Arrow, ...]
    moderators: tuple[str, ...]
    at: Callable[[Point], Effect]
    columns: dict[str, Any] = field(default_factory=dict)
    """Further cells of its rows: `x0` and `x1` of a move, a `category`, or the `moderator` of an index."""
    kind: EffectKind = "direct"  # an index or a contrast has the kind of its paths
    scale: Scale | None = None  # None for a slope of a linear fit, which is in the outcome's own units
    standardized: Standardize | None = None
    compared: tuple["Estimand", "Estimand"] | None = None  # the two paths of a contrast
    intervention: Intervention | None = None  # if mediators that moderate follow the cause

    @property
    def source(self) -> str:
        """The variable that `cause` stands for."""
        return self.arrows[0][0]

    @property
    def path(self) -> Path:
        """For a single path, its variables in order."""
        return (self.source, *(target for _, target in self.arrows))

    @property
    def null(self) -> float:
        """The value that stands for no effect."""
        return 1.0 if self.scale in RATIOS else 0.0

    @property
    def compares_means(self) -> bool:
        """Whether it is a difference or ratio of two counterfactual means, and not in a slope's units."""
        return self.scale not in (None, "link")

    @property
    def move(self) -> tuple[Any, Any] | None:
        """The values from and to which the cause moves. A slope has none: it holds per unit."""
        return (self.columns["x0"], self.columns["x1"]) if "x0" in self.columns else None

    @property
    def category(self) -> Any:
        """The category of an ordered outcome whose probability changes, or else None."""
        return self.columns.get("category")

    @property
    def title(self) -> str:
        """Its name, with the category of an ordered outcome."""
        return self.name if self.category is None else f"{self.name} for {self.outcome} = {self.category}"

    def moderators_besides(self, moderator: str) -> list[str]:
        return [name for name in self.moderators if name != moderator]
