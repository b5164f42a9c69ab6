"""Whole searches with a debug solution, and with no heuristic to hide a wrong bound."""

import itertools
import math

import pyomo.environ as pyo
import pytest

from pyomo_ppr import parameters, report
from pyomo_ppr.relaxation.outer import Outer
from pyomo_ppr.solver.search.turns import Turns
from tests import enumerated, structures
from tests.support import is_optimal, is_valid, least, optimise, present_point

BARE = ["heuristics", "enumeration"]


def check(case, **options):
    results = optimise(case.m, debug=case.pairs(), **options)
    assert is_optimal(results)
    assert is_valid(results.objective_bound, case.values[0], case.m, 1e-9)
    assert results.incumbent_objective == pytest.approx(case.values[0], rel=1e-4)
    return results


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", enumerated.KINDS)
def test_the_tree_alone_against_enumeration(kind, seed):
    check(enumerated.draw(kind, seed), without=[*BARE, "milp"])


@pytest.mark.parametrize("kind", enumerated.KINDS)
def test_the_milp_search_alone_against_enumeration(kind):
    results = check(enumerated.draw(kind, 0), without=[*BARE, "tree"], method="piecewise")
    assert results.extra_info.nodes == 1


@pytest.mark.parametrize("method", ["hull", "piecewise"])
@pytest.mark.parametrize("kind", enumerated.KINDS)
def test_a_search_from_the_second_best_point(kind, method):
    for seed in range(6 if kind == "binary" else 2):
        case = enumerated.draw(kind, seed)
        case.start_at(1)
        check(case, without=[*BARE, "tightening"], method=method)


def test_a_node_whose_last_integers_reduced_costs_fix_is_solved_again():
    case = enumerated.draw("dense", 16)
    case.start_at(1)
    check(case, without=BARE, method="hull")


def test_the_tree_and_the_milp_search_take_turns(monkeypatch):
    for name in ("TREE_HEAD_START", "GRID_HEAD_START", "POINT_HEAD_START", "LONGEST_OVERRUN"):
        monkeypatch.setattr(parameters, name, 0.0)
    monkeypatch.setattr(parameters, "STEP_WORK", 100)
    monkeypatch.setattr(parameters, "TREE_SHARE_GRIDDED", 0.01)
    monkeypatch.setattr(parameters, "TREE_SHARE_EXACT", 0.01)
    results = check(enumerated.draw("functions", 1), without=[*BARE, "restarts", "tightening"])
    turns = [stage for stage, _ in itertools.groupby(e.stage for e in results.extra_info.history)]
    assert "piecewise branch piecewise" in " ".join(turns)


@pytest.mark.parametrize("nodes", [1, 3, 8])
def test_a_search_that_is_cut_short_has_a_valid_bound(nodes):
    case = enumerated.draw("functions", 1)
    case.start_at(20)
    results = optimise(case.m, without=BARE, node_limit=nodes)
    assert results.extra_info.nodes <= nodes
    assert results.objective_bound <= case.values[0]


@pytest.mark.parametrize("kind", ["binary", "general", "functions"])
def test_a_wide_gap_does_not_make_the_incumbent_a_bound(kind):
    for seed in range(3):
        case = enumerated.draw(kind, seed)
        case.start_at(1)
        gap = 1.2 * abs(case.values[0] / case.values[1] - 1)  # the cutoff is just below the optimum
        results = optimise(case.m, without=BARE, rel_gap=gap)
        assert is_optimal(results)
        assert results.objective_bound <= case.values[0]


@structures.each_structure
def test_no_step_removes_the_best_point_of_an_earlier_solve(structure, scale=None, seed=0):
    scale = scale or ("unit", "lopsided", "far")[structures.STRUCTURES.index(structure) % 3]
    m = structures.planted(structure, scale, seed)
    first = optimise(m, debug=present_point(m), node_limit=3)
    assert report(m).feasible
    best = present_point(m)
    for var, _ in best:
        var.value = None
    second = optimise(m, debug=best, without=["heuristics"], node_limit=10)
    assert is_valid(second.objective_bound, first.incumbent_objective, m)


@pytest.mark.parametrize(
    ("gaps", "closing"), [((64, 16, 4), True), ((1e4, 6e3, 4e3), False), ((5, 5, 5), False)]
)
def test_only_a_tree_that_will_soon_be_done_keeps_its_turn(gaps, closing):
    turns = Turns()
    for work, gap in zip((1e5, 2e5, 4e5), gaps, strict=True):
        turns.record(work, gap)
    assert turns.closing == closing


def test_a_long_milp_is_followed_by_one_with_more_tangents(monkeypatch):
    counts, first_cuts = [], Outer.first_cuts

    def noted(outer, box, count):
        counts.append(count)
        return first_cuts(outer, box, count)

    monkeypatch.setattr(Outer, "first_cuts", noted)
    monkeypatch.setattr(parameters, "DEAR_MILP_WORK", 0)
    m = least(
        lambda m: pyo.exp(m.x) - 2.5 * m.x,
        lambda m: 3 * m.x == m.n,
        x=(0, 3),
        n=pyo.Var(domain=pyo.Integers),
    )
    results = optimise(m, method="piecewise", without=["heuristics", "elimination"])
    assert results.incumbent_objective == pytest.approx(math.e - 2.5)
    assert max(counts) > parameters.MOST_TANGENTS
