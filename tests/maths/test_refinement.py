"""Where breakpoints are added."""

import numpy as np

from pyomo_ppr.maths.refinement import refined

GRIDS = dict.fromkeys("wxyz", np.array([0.0, 10.0]))


def added(point, errors, grids=GRIDS, integer=()):
    found = refined(grids, point, errors, integer)
    assert all(set(grids[v]) <= set(found[v]) for v in found)
    return {v: sorted(set(found[v]) - set(grids[v])) for v in found}


def test_the_shared_factor_is_cut_and_slight_errors_wait():
    point = {"w": 5.0, "x": 3.0, "y": 4.0, "z": 6.0}
    assert added(point, [("xy", 1.0), ("zx", 1.0), ("ww", 1e-4)]) == {"x": [3.0]}


def test_a_factor_on_a_breakpoint_needs_no_cut():
    assert len(added({"x": 10.0, "y": 4.0, "z": 6.0}, [("xyz", 1.0)])) == 1
    assert added({"x": 10.0, "y": 0.0}, [("xy", 1.0)]) == {}


def test_a_cut_is_whole_for_an_integer_and_never_a_sliver():
    assert added({"x": 2.9999999}, [("xx", 1.0)], integer="x") == {"x": [3.0]}
    assert added({"x": 0.001}, [("xx", 1.0)]) == {"x": [0.5]}
    assert added({"x": 5e-7}, [("xx", 1.0)], {"x": np.array([0, 1e-6, 2e-6, 10])}) == {}


def test_a_function_that_is_wrong_at_a_breakpoint_is_cut_beside_it():
    assert added({"x": 0.0}, [("xx", 1.0)]) == {"x": [0.5]}
