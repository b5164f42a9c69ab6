"""The paths by which earlier releases knew our modules, for their imports and their pickles."""

from __future__ import annotations

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and the modules whose names it offers now.
ALIASES: dict[str, tuple[str, ...]] = {
    "model.lifts": ("model.auxiliaries",),
    "solver.frontend": (),
    "solver.frontend.config": ("frontend.config",),
    "solver.frontend.conflict": ("frontend.conflict",),
    "solver.frontend.explain": ("frontend.explain",),
    "solver.frontend.history": ("frontend.history",),
    "solver.frontend.interface": ("frontend.interface",),
    "solver.frontend.legacy": ("frontend.legacy",),
    "solver.frontend.loader": ("frontend.loader",),
    "solver.history": ("frontend.history",),
    "solver.interface": ("frontend.interface", "frontend.config", "frontend.loader"),
    "solver.legacy": ("frontend.legacy",),
    "solver.parameters": ("parameters",),
    "solver.relaxations": (),
    "solver.relaxations.strengthening": ("relaxation.strengthening",),
}
# Old names of classes, and today's.
RENAMED = {"Lift": "Auxiliary", "_Config": "Config", "_Loader": "FirstFormatLoader"}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != __package__ or inner not in ALIASES:
            return None
        return ModuleSpec(name, self, is_package=not ALIASES[inner])

    def exec_module(self, module: ModuleType) -> None:
        names = vars(module)
        for new in ALIASES[module.__name__.partition(".")[2]]:
            offered = vars(importlib.import_module(f"{__package__}.{new}"))
            names.update((k, v) for k, v in offered.items() if not k.startswith("__"))
        names.update((old, names[new]) for old, new in RENAMED.items() if new in names)


sys.meta_path.append(_Aliases())
