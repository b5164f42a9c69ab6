"""Imports point one way, the core needs no Pyomo, and only backends/ speaks to solvers."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

import pyomo_ppr

ROOT = Path(pyomo_ppr.__file__).parent
CORE = [
    *("errors", "maths", "functions", "model", "parameters", "settings", "events", "backends"),
    *("bounds", "formulations", "presolve", "relaxation", "solver"),
]
LAYERS = [
    *CORE,
    "options",
    "interrupts",
    "proof",
    "reading",
    "transformations",
    "analysis",
    "frontend",
]
SOLVERS = {"highspy", "clarabel", "gurobipy", "unopy", "pounce", "pyscipopt"}
PATHS = {
    path.relative_to(ROOT).with_suffix("").parts: path
    for path in ROOT.rglob("*.py")
    if not path.relative_to(ROOT).parts[0].startswith("_")
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ((*node.module.split("."), alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)


def module_of(name):
    """Return the file that a name comes from."""
    return next(m for m in (name, name[:-1], (*name[:-1], "__init__"), name[:1]) if m in PATHS)


NAMES = {module: set(imported_names(path)) for module, path in PATHS.items()}
OURS = {
    module: {module_of(name[1:]) for name in names if name[0] == "pyomo_ppr"}
    for module, names in NAMES.items()
}


def test_every_folder_has_its_place():
    assert {module[0] for module in PATHS} <= set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_none_above_it(layer):
    above = LAYERS[LAYERS.index(layer) + 1 :]
    for module in (module for module in PATHS if module[0] == layer):
        assert not [other for other in OURS[module] if other[0] in above], module
        packages = {name[0] for name in NAMES[module]}
        assert layer not in CORE or "pyomo" not in packages, module
        assert layer == "backends" or not packages & SOLVERS, module


@pytest.mark.parametrize("folder", sorted({module[:-1] for module in PATHS}), ids="/".join)
def test_the_files_and_subfolders_of_a_folder_form_no_cycle(folder):
    depth, graph = len(folder), defaultdict(set)
    for module, others in OURS.items():
        inside = {other[depth] for other in others if other[:depth] == folder}
        if module[:depth] == folder:
            graph[module[depth]] |= inside - {module[depth]}
    assert list(graphlib.TopologicalSorter(graph).static_order())


def test_the_folders_of_the_tests_mirror_those_of_the_source():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests).parts for path in tests.rglob("test_*.py")}
    assert folders <= {module[:-1] for module in PATHS}
