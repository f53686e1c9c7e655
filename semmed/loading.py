"""Imports that wait for their first use, and then take less time."""

import gc
import sys
from importlib import import_module
from types import ModuleType


def load(name: str) -> ModuleType:
    """Importing makes many objects and no garbage, so the collector rests meanwhile."""
    pauses = name not in sys.modules and gc.isenabled()
    if pauses:
        gc.disable()
    try:
        return import_module(name)
    finally:
        if pauses:
            gc.enable()
