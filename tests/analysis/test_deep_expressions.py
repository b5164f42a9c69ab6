"""Expressions that are nested far beyond Python's recursion limit."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

from benchmarks.depth import nested
from pyomo_ppr import compare, refine
from pyomo_ppr.reading import cloning
from pyomo_ppr.reading.walk import evaluate, nodes_of
from tests.support import transformation

# nested() is max xy on x + y <= 5, written the long way.
DEPTH, OPTIMUM, MCCORMICK = 2500, 6.25, 8.5


@pytest.mark.parametrize(
    "copied", [lambda m: cloning.clone(m, {}), lambda m: cloning.loads(cloning.dumps(m))]
)
def test_a_copy_is_whole_and_shares_no_node_with_its_original(copied):
    m = nested(DEPTH)
    m.notes = {"side": [m.x]}  # an expression in no component
    for _ in range(DEPTH):
        m.notes["side"][0] = m.y * (m.notes["side"][0] / m.y)
    m.e = pyo.Expression(range(DEPTH), rule=lambda m, k: m.e[k - 1] + 1 if k else m.x)
    twin = copied(m)
    twin.x.value, twin.y.value = 3, 2
    assert evaluate(twin.area.expr) == 6
    assert evaluate(twin.line.body) == 5
    assert evaluate(twin.notes["side"][0]) == 3
    assert evaluate(twin.e[DEPTH - 1]) == 3 + DEPTH - 1
    ours, theirs = (set(map(id, nodes_of(one.area.expr))) for one in (twin, m))
    assert len(ours) == len(theirs)
    assert ours.isdisjoint(theirs)


def test_create_using_and_refine():
    m = nested(DEPTH)
    m.d = Disjunction(expr=[[m.x <= 3], [m.y <= 1]])
    relaxed = transformation("ppr").create_using(m, partitions=[(m.x, 1), (m.y, 1)])
    result = refine(relaxed, rounds=2, progress=False)
    assert OPTIMUM - 1e-6 <= result.bound < result.rounds[0].bound <= MCCORMICK
    assert result.value == pytest.approx(OPTIMUM, rel=1e-4)


def test_refine_gives_up_a_deep_copy_at_its_time_limit():
    m = nested(100)
    transformation("ppr").apply_to(m)
    result = refine(m, time_limit=0, progress=False)
    assert (result.status, result.bound) == ("time limit", None)


def test_compare_in_another_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (run,) = compare(nested(DEPTH), "ppr", 1, executor=pool, progress=False)
    assert (run.status, run.bound) == ("optimal", pytest.approx(MCCORMICK))
