"""Functions of one variable. Each file here owns all that is known about one function or family."""

from __future__ import annotations

import importlib
import pkgutil

from pyomo_ppr.functions.base import REGISTERED, Function

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def unary(name: str) -> Function | None:
    """Return the function that Pyomo knows by this name, if there is one."""
    return REGISTERED.get(name)
