"""Pyomo's own tests of a solver interface, run on ours."""

import inspect

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_ppr  # noqa: F401

pytest.importorskip("parameterized")
generic = pytest.importorskip("pyomo.contrib.solver.tests.solvers.test_solvers")

# These are written for solvers that read NL files, or for an option of HiGHS.
OTHERS = ("test_presolve_with_zero_coef", "test_external_function", "test_node_limit")


def cases():
    """Recover each test's function from the copies that `parameterized` made for each solver."""
    found = {}
    for suite in vars(generic).values():
        if inspect.isclass(suite) and suite.__module__ == generic.__name__:
            for name, method in vars(suite).items():
                if name.startswith("test_") and hasattr(method, "place_as"):
                    test = method.place_as
                    found[f"{suite.__name__}.{test.__name__}"] = suite, test
    return [pytest.param(*v, id=k) for k, v in found.items() if v[1].__name__ not in OTHERS]


@pytest.mark.parametrize(("suite", "test"), cases())
def test_pyomo_s_generic_test(suite, test, monkeypatch):
    # The tests of the legacy interface look a solver up under this suffix.
    monkeypatch.setitem(pyo.SolverFactory._cls, "ppr_v2", pyo.SolverFactory.get_class("ppr"))
    arguments = {"name": "ppr", "opt_class": SolverFactory.get_class("ppr"), "use_presolve": None}
    wanted = list(inspect.signature(test).parameters)[1:]
    test(suite(), *(arguments[name] for name in wanted))


def test_the_generic_tests_were_found():
    assert len(cases()) >= 45
