"""Imports that wait for their first use, and then take less time."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


@contextmanager
def importing(name: str) -> Iterator[None]:
    """Pause the garbage collector during a first import, which makes many objects and no garbage."""
    pauses = name not in sys.modules and gc.isenabled()
    if pauses:
        gc.disable()
    try:
        yield
    finally:
        if pauses:
            gc.enable()


def load(name: str) -> ModuleType:
    with importing(name):
        return import_module(name)
