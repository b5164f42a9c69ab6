"""Pickled results of release 0.1 look for these classes here."""

from typing import Any

from pyomo_ppr.frontend.config import Config
from pyomo_ppr.frontend.loader import Loader

_Config = Config


class _Loader(Loader):
    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__(state["_pyomo_model"], [state["_values"]], [], None)
