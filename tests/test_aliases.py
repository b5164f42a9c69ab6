"""The paths that earlier releases offered still import, and give today's objects."""

import importlib

import pytest

from pyomo_ppr._aliases import ALIASES
from pyomo_ppr.frontend import interface
from tests.support import on_a_line


@pytest.mark.parametrize("old", ALIASES)
def test_an_old_module_has_the_names_of_the_new(old):
    module = importlib.import_module(f"pyomo_ppr.{old}")
    for new in ALIASES[old][-1:]:
        for name, value in vars(importlib.import_module(f"pyomo_ppr.{new}")).items():
            assert name.startswith("_") or getattr(module, name) is value


def test_the_probed_solver_keeps_its_path_and_the_names_of_its_parts():
    from pyomo_ppr.solver.frontend.interface import probed_solver

    assert probed_solver is interface.probed_solver
    parts = """elimination coefficients probing univariate squares quotients parts joint-hull rlt
        cones cycles perspective big-m milp tightening restarts trials growth enumeration lattice
        rays hull selections symmetry heuristics nlp diving sub-milp neighbours flips"""
    results = probed_solver(without=parts.split()).solve(on_a_line())
    assert abs(results.incumbent_objective) == pytest.approx(6.25, rel=1e-3)
