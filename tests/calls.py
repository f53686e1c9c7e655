"""The entries of examples/every_design.py as calls that a test can read and change."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from support import every_design

import semmed


@dataclass(frozen=True, eq=False)
class Call:
    function: object
    leading: tuple  # the syntax, if there is one
    data: pd.DataFrame
    options: dict

    def fit(self, data=None, **options):
        data = self.data if data is None else data
        return self.function(*self.leading, data, **{"boot": 0, "n_jobs": 1, **self.options, **options})

    def on(self, data):
        return replace(self, data=data)

    def given(self, **options):
        return replace(self, options=self.options | options)

    @property
    def is_paired(self):
        return self.function is semmed.repeated

    @property
    def has_levels(self):
        return self.function is semmed.multilevel or "level:" in "".join(self.leading)

    @property
    def cause(self):
        """Its column. Two conditions have none."""
        return None if self.is_paired else self.options.get("x", "x")

    def columns(self, role):
        """Those that stand for a role: its own, its items, or its two conditions."""
        name = self.options.get(role, role if role in "xmy" and not self.is_paired else None)
        if name is None:
            return []
        return list(name) if isinstance(name, tuple) else self.options.get("latent", {}).get(name, [name])

    def is_discrete(self, column):
        return column in self.options.get("family", {}) or column in self.options.get("ordered", ())

    def values_of_cause(self, data):
        return np.ones(len(data)) if self.is_paired else data[self.cause].to_numpy()


def calls(data):
    """Every design, on this study."""
    return {
        name: Call(entry.func, entry.args[:-1], entry.args[-1], entry.keywords)
        for name, entry in every_design()["designs_of"](data).items()
    }


def study(n):
    return every_design()["study"](n)


NAMES = list(calls(study(20)))
