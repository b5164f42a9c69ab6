"""Enclosures of functions, against the functions' own graphs."""

from math import comb

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_ppr.formulations.base import Axis, Term
from pyomo_ppr.formulations.edges import Edges
from pyomo_ppr.formulations.hull import Hull
from pyomo_ppr.formulations.ppr import PPR
from pyomo_ppr.functions import unary
from pyomo_ppr.maths.bernstein import reduction
from pyomo_ppr.maths.linear_system import LinearSystem

CASES = [("exp", -1, 2), ("sqrt", 0, 9), ("sin", -4, 5), ("abs", -1, 2), ("floor", -1.5, 2.5)]


def enclosed(kind, name, lower, upper, intervals, encoding="cc", **sides):
    """Return the system of x·y and f(x), and the axis of f(x)."""
    formulation = kind(LinearSystem(2))
    x = Axis(0, np.linspace(lower, upper, intervals + 1), encoding=encoding)
    if not sides:
        formulation.build([Term((0, 1))], {0: x, 1: Axis(1, np.array([0.0, 1.0]))})
    return formulation.system, formulation.enclose(x, unary(name), **sides)


def extreme(system, w, x, sign):
    """Return the least (1) or greatest (-1) value of w at x, or None if x is cut off."""
    lp, integer = system.assemble()
    lp.lower[0] = lp.upper[0] = x
    lp.cost[w.column] = sign * np.sign(w.scale)
    rows = LinearConstraint(lp.rows.matrix(system.width), lp.rows.lower, lp.rows.upper)
    found = milp(lp.cost, constraints=rows, integrality=integer, bounds=Bounds(lp.lower, lp.upper))
    return None if found.x is None else w.offset + w.scale * found.x[w.column]


def binaries(system):
    return sum(family.size for family in system.columns if family.binary)


@pytest.mark.parametrize(("name", "lower", "upper"), CASES)
@pytest.mark.parametrize(("kind", "encoding"), [(PPR, "log"), (PPR, "incremental"), (Hull, "cc")])
def test_the_graph_is_inside(kind, encoding, name, lower, upper):
    system, w = enclosed(kind, name, lower, upper, 3, encoding)
    points = np.linspace(lower, upper, 5)
    for x, y in zip(points, unary(name).value(points), strict=True):
        assert extreme(system, w, x, 1) - 1e-7 <= y <= extreme(system, w, x, -1) + 1e-7


@pytest.mark.parametrize("kind", [PPR, Hull])
def test_the_width_falls_fourfold_and_costs_no_binary_of_its_own(kind):
    widths = []
    for intervals in (4, 8, 16):
        system, w = enclosed(kind, "exp", 0, 1, intervals)
        x = 1 - 0.5 / intervals
        widths.append(extreme(system, w, x, -1) - extreme(system, w, x, 1))
        assert binaries(system) == intervals
    assert np.divide(widths[:-1], widths[1:]) == pytest.approx([4, 4], rel=0.1)


def test_a_convex_side_is_tangents_even_beside_a_pole():
    system, w = enclosed(PPR, "log", 0, 4, 4, below=False)
    assert binaries(system) == 0
    assert extreme(system, w, 2, -1) == pytest.approx(np.log(2))
    assert extreme(system, w, 2.5, -1) == pytest.approx(np.log(3) - 0.5 / 3)


def test_edges_hold_only_the_defined_breakpoints():
    system, w = enclosed(Edges, "log", 0, 4, 2)
    assert [extreme(system, w, x, 1) for x in (0, 1, 2)] == [None, None, pytest.approx(np.log(2))]


@pytest.mark.parametrize(("d", "e"), [(5, 0), (5, 2), (5, 5), (1000, 1), (1000, 500)])
def test_bernstein_reduction_at_any_degree(d, e):
    for j, k in (0, 0), (e // 2, d // 2), (e, d - 1), (e // 3, d // 3):
        exact = comb(k, j) * comb(d - k, e - j) / comb(d, e)
        assert reduction(d, e)[j, k] == pytest.approx(exact, rel=1e-14)
