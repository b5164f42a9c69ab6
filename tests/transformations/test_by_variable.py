"""partitions and breakpoints by name and by function, and grids that are saved as JSON."""

import json
import pickle

import pyomo.environ as pyo
import pytest

from pyomo_ppr import Multilinear, PPRError, compare, refine, update
from tests.support import model, on_a_line, recover, relax, snapshot, solve, transformation

# The bounds of `on_a_line` at 1, 2 and 3 partitions.
BOUNDS = {1: 8.5, 2: 6.25, 3: 6.5}


def binaries(m):
    return sum(var.is_binary() for var in m.component_data_objects(pyo.Var))


@pytest.mark.parametrize(
    "options",
    [
        {"partitions": lambda var: 3},
        {"partitions": {"x": 3, "y": 3}},
        {"partitions": [("x", 3), ("y", 3.0)]},
        {"breakpoints": lambda var: [var.lb, 2, 3, var.ub]},
        {"breakpoints": {"x": [1, 2, 3, 4], "y": (1, 2, 3, 4)}},
        {"breakpoints": lambda var: [1, 2, 3, 4] if var.name == "x" else None, "partitions": 3},
    ],
)
def test_each_spelling_gives_the_same_grid(options):
    m = transformation("ppr").create_using(on_a_line(), **options)
    assert solve(m) == pytest.approx(BOUNDS[3]) and binaries(m) == 6
    m = pickle.loads(pickle.dumps(m.clone()))
    update(m)
    assert solve(m) == pytest.approx(BOUNDS[3]) and binaries(m) == 6
    assert recover(m) == pytest.approx(6)


def test_a_name_may_be_indexed_nested_or_spelt_otherwise():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([1])
    m.b[1].v = v = pyo.Var(["a b", "c"], [1], bounds=(0, 1))
    m.b[1].w = w = pyo.Var([1, 2], [1], bounds=(0, 1))
    m.obj = pyo.Objective(expr=v["a b", 1] * v["c", 1] + w[1, 1] * w[2, 1])
    counts = {"b[1].v": 3, v["a b", 1].name: 5, "b[1].w[1, 1]": 7}
    transformation("ppr").apply_to(m, partitions=counts)
    assert binaries(m) == 5 + 3 + 7 + 2


def test_a_registered_term_and_compare_take_them_too():
    m = on_a_line()
    m.term = Multilinear(expr=m.x * m.y, partitions=lambda var: 3)
    m.obj.set_value(m.term)
    assert relax(m, partitions=1) == pytest.approx(BOUNDS[3])
    grid = {"x": [1, 2, 3, 4], "y": [1, 2, 3, 4]}
    (run,) = compare(on_a_line(), "ppr", (1,), breakpoints=grid, progress=False)
    assert run.bound == pytest.approx(BOUNDS[3])


def bump(top=3):
    """A sum is a function's argument here, so the grid has a key that is no variable."""
    return model(
        lambda m: m.x * m.y + pyo.sin(m.x + m.y), lambda m: m.x + 2 * m.y <= 4, x=(0, top), y=(0, 2)
    )


def test_the_grid_of_refine_travels_as_json():
    m = transformation("ppr").create_using(bump(), partitions=1, functions="relax")
    result = refine(m, rounds=3, progress=False)
    grid = json.loads(json.dumps(result.grid))
    assert set(grid) == {"x", "y", "x + y"} and len(grid["x + y"]) > 2
    options = {"breakpoints": grid, "functions": "relax", "tighten_bounds": False}
    other = transformation("ppr").create_using(bump(), **options)
    assert binaries(other) >= binaries(m)
    assert solve(other) == pytest.approx(solve(m), rel=1e-6)
    # x·y + sin(x + y) is 2 + sin(3) at (2, 1), on wider ranges too.
    assert 2.14 < relax(bump(top=5), **options) < relax(bump(5), functions="relax", partitions=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breakpoints": {"z": [1, 4]}}, "'z' in breakpoints is the name of no variable"),
        ({"partitions": {"obj": 2}}, "'obj' in partitions is the name of no variable"),
        ({"partitions": {"x": 0}}, "for 'x'.*1 or more"),
        ({"partitions": lambda var: 2.5}, "function in partitions fails for 'x'.*whole number"),
        ({"partitions": lambda var: {}[var.name]}, "function in partitions fails for 'x'"),
        ({"breakpoints": lambda var: [4, 1]}, "fails for 'x'.*not sorted"),
        ({"breakpoints": lambda var: [1, 2]}, "'x'.*short of its range"),
    ],
)
def test_a_bad_one_is_named_and_changes_nothing(options, message):
    m = on_a_line()
    before = snapshot(m)
    with pytest.raises(PPRError, match=message):
        transformation("ppr").apply_to(m, **options)
    assert snapshot(m) == before
