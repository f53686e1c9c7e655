"""Families: the equations that are not linear. Each is one object, which `family.Family` describes.

A family is imported on first use, so that its name can be listed without loading numpy.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from semmed.loading import load

if TYPE_CHECKING:
    from semmed.families.family import Family

# Each family's module, which holds it under its name in capitals.
_MODULES = {
    "logit": "binary",
    "probit": "binary",
    "poisson": "poisson",
    "negbin": "negative_binomial",
    "ordered_logit": "ordered",
    "ordered_probit": "ordered",
    "gamma": "gamma",
}


class _Registry(Mapping[str, "Family"]):
    def __getitem__(self, name: str) -> "Family":
        return getattr(load(f"semmed.families.{_MODULES[name]}"), name.upper())

    def __contains__(self, name: object) -> bool:
        return name in _MODULES

    def __iter__(self) -> Iterator[str]:
        return iter(_MODULES)

    def __len__(self) -> int:
        return len(_MODULES)


FAMILIES: Mapping[str, "Family"] = _Registry()
