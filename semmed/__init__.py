"""Mediation and moderated mediation on a structural-equation backend."""

from typing import TYPE_CHECKING

from semmed.errors import DataError, EstimationError, ModelError, OptionError, SemmedError, SemmedWarning
from semmed.loading import load as _load
from semmed.version import __version__ as __version__

# Editors take the signatures from __init__.pyi, and find the docstrings and the code through these imports.
if TYPE_CHECKING:
    from semmed import datasets
    from semmed.api.comparing import compare
    from semmed.api.drawing import diagram, plot_power
    from semmed.api.fitting import fit, mediate, modmed, process
    from semmed.api.multilevel import multilevel
    from semmed.api.planning import power, sample_size
    from semmed.api.repeated import repeated
    from semmed.data.files.matrices import read_cov
    from semmed.data.files.reader import read_data
    from semmed.effects.kappa import kappa_squared
    from semmed.inference.product.distribution import product_normal
    from semmed.inference.product.standalone import product_interval
    from semmed.present.text.document import table
    from semmed.results.fit import Fit

# Imported on first use, so that `import semmed` and `semmed --help` stay instant.
_HOMES = {
    "Fit": "results.fit",
    "compare": "api.comparing",
    "diagram": "api.drawing",
    "fit": "api.fitting",
    "kappa_squared": "effects.kappa",
    "mediate": "api.fitting",
    "modmed": "api.fitting",
    "multilevel": "api.multilevel",
    "plot_power": "api.drawing",
    "power": "api.planning",
    "process": "api.fitting",
    "product_interval": "inference.product.standalone",
    "product_normal": "inference.product.distribution",
    "read_cov": "data.files.matrices",
    "read_data": "data.files.reader",
    "repeated": "api.repeated",
    "sample_size": "api.planning",
    "table": "present.text.document",
}

__all__ = [
    "DataError",
    "EstimationError",
    "Fit",
    "ModelError",
    "OptionError",
    "SemmedError",
    "SemmedWarning",
    "compare",
    "datasets",
    "diagram",
    "fit",
    "kappa_squared",
    "mediate",
    "modmed",
    "multilevel",
    "plot_power",
    "power",
    "process",
    "product_interval",
    "product_normal",
    "read_cov",
    "read_data",
    "repeated",
    "sample_size",
    "table",
]


def __getattr__(name: str) -> object:
    if name == "datasets":
        return _load("semmed.datasets")
    if name in _HOMES:
        return getattr(_load(f"semmed.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'semmed' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
