"""Disable each part and each guard of the solver in turn, and run the test that must notice.

python -m benchmarks.disabling [words that the names must hold]

Each test runs in a process of its own, with this module as the pytest plugin that does the damage.
"""

from __future__ import annotations

import argparse
import inspect
import os
import pkgutil
import subprocess
import sys
import textwrap
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.summary import markdown
from pyomo_ppr.frontend import run
from pyomo_ppr.solver.strategy import PARTS

Damage = Callable[[], None]

_VARIABLE = "PPR_DISABLED"
_STRATEGY = "solver/test_strategy.py::test_"
_MULTISTART = "solver/heuristics/test_multistart.py::test_"
_GUARDS = "solver/test_guards.py::test_"
_SEARCH = "solver/search/test_search.py::test_"
_INEXACT = "solver/test_inexact_data.py"
_HANDLERS = "relaxation/handlers/test_contract.py::test_"


def leave_out(part: str) -> Damage:
    """Add a part to the ``without`` of every solve."""

    def damage() -> None:
        real = run.settings_of

        def settings_of(*arguments: Any, **options: Any) -> Any:
            settings = real(*arguments, **options)
            return replace(settings, without=settings.without | {part})

        run.settings_of = settings_of

    return damage


def assign(path: str, value: Any) -> Damage:
    """Give an attribute of the package another value."""

    def damage() -> None:
        owner, _, name = f"pyomo_ppr.{path}".rpartition(".")
        getattr(pkgutil.resolve_name(owner), name)  # a name that has gone is an error
        setattr(pkgutil.resolve_name(owner), name, value)

    return damage


def edit(path: str, old: str, new: str) -> Damage:
    """Replace a piece of a function's source."""

    def damage() -> None:
        function, scope = pkgutil.resolve_name(f"pyomo_ppr.{path}"), dict[str, Any]()
        source = textwrap.dedent(inspect.getsource(function))
        if old not in source:
            raise LookupError(f"{path} no longer holds {old!r}")
        exec(source.replace(old, new), function.__globals__, scope)
        function.__code__ = scope[function.__name__].__code__

    return damage


# A part that is not named here raises the bound at the root.
_TESTS_OF_PARTS = {
    "probing": _STRATEGY + "the_bound_at_the_root[probing+coefficients]",
    "hull": _STRATEGY + "the_bound_at_the_root[hull+big-m]",
    "parts": "solver/test_parts.py::test_parts_with_disjunctions_functions_and_an_lp",
    "big-m": _STRATEGY + "big_m_keeps_the_lp_of_a_schedule_small",
    "selections": _STRATEGY + "a_selected_disjunct_is_presolved_as_a_plain_model",
    "milp": _STRATEGY + "a_milp_solver_sees_the_parity_that_no_tree_does",
    "tree": _STRATEGY + "the_tree_closes_what_the_root_leaves",
    "restarts": _STRATEGY + "a_better_point_restarts_the_root",
    "trials": _STRATEGY + "trials_find_the_one_binary_that_matters",
    "enumeration": _STRATEGY + "enumeration_ends_a_search_that_prunes_little",
    "rays": _STRATEGY + "a_ray_proves_a_model_unbounded",
    "heuristics": _STRATEGY + "heuristics_find_a_point_on_an_equation",
    "nlp": _STRATEGY + "the_nlp_solver_follows_a_curved_valley",
    "interior-point": _MULTISTART + "the_users_start_is_solved_before_presolve",
    "multistart": _MULTISTART + "other_starts_leave_a_poor_local_optimum",
    "neighbours": _STRATEGY + "neighbours_improve_on_the_empty_knapsack",
    **{
        part: _STRATEGY + f"a_good_point_at_the_root_where_rounding_finds_none[{part}]"
        for part in ("diving", "flips", "sub-milp")
    },
}

_NO_ROUNDING = assign("maths.rounding.EPSILON", 0.0)

CASES: dict[str, tuple[Damage, str]] = {
    **{
        part: (
            leave_out(part),
            _TESTS_OF_PARTS.get(part, _STRATEGY + f"the_bound_at_the_root[{part}]"),
        )
        for part in PARTS
    },
    "the MILP search's rounds": (
        assign("solver.search.scheme.MilpSearch.run", lambda _: None),
        _SEARCH + "the_milp_search_alone_against_enumeration",
    ),
    "the tree's turns": (
        edit(
            "solver.search.coordinator.Coordinator._between_milp_steps",
            "self._tree_credit > 0",
            "False",
        ),
        _SEARCH + "the_tree_and_the_milp_search_take_turns",
    ),
    "searching on after the first incumbent": (
        assign("solver.tracker.Tracker.closed", property(lambda tracker: bool(tracker.solutions))),
        _SEARCH + "the_tree_alone_against_enumeration",
    ),
    "the record of what was discarded": (
        assign("solver.search.worker.Worker.discard", lambda *_: None),
        _SEARCH + "a_wide_gap_does_not_make_the_incumbent_a_bound",
    ),
    "whole bounds after reduced costs": (
        assign("model.box.Box.rounded", lambda box, _: box),
        _SEARCH + "a_search_from_the_second_best_point[binary-piecewise]",
    ),
    "the retry from the centre": (
        edit("solver.heuristics.local.LocalSearch.search", "self._stranded", "False"),
        "solver/heuristics/test_local.py",
    ),
    "inexact data in presolve": (assign("solver.presolve.aggregation._NOISE", 0), _INEXACT),
    "inexact data in a row": (assign("maths.polynomial._NOISE", 0), _INEXACT),
    "rounding in a sum": (_NO_ROUNDING, "maths/test_rounding.py"),
    "rounding in a proof from duals": (_NO_ROUNDING, "maths/test_duality.py"),
    "rounding in an LP's bound": (_NO_ROUNDING, "backends/test_lp.py"),
    "rounding in a sum of squares": (_NO_ROUNDING, "maths/test_quadratics.py"),
    "rounding in a term's range": (_NO_ROUNDING, "bounds/test_products.py"),
    "rounding in propagation": (
        _NO_ROUNDING,
        "bounds/test_propagation.py::test_a_bound_from_a_row_is_outside_the_exact_one",
    ),
    "rounding in the joint hull": (
        _NO_ROUNDING,
        "relaxation/test_relaxations.py"
        "::test_the_joint_hull_of_a_multilinear_function_is_its_best_corner",
    ),
    "the tolerance on crossed bounds": (
        assign("bounds.propagation._CROSSING", 0.0),
        "bounds/test_propagation.py::test_a_row_that_misses_by_its_data_alone_keeps_its_point",
    ),
    "the proof that an LP is infeasible": (
        assign("backends.lp.LpSession._proves_infeasible", lambda _: True),
        "backends/test_lp.py::test_a_false_status_proves_nothing",
    ),
    "no bound from a failed LP": (
        edit("backends.lp.LpSession.solve", "Solved(-math.inf)", "Solved(math.inf)"),
        "solver/test_methods.py::test_a_failed_lp_never_prunes[False]",
    ),
    "the doubt in a MILP's bound": (
        edit("backends.conditioning.Conditioned.bound", "- self._doubt", ""),
        "backends/test_milp.py::test_a_conditioned_program_has_the_same_optimum",
    ),
    "the range of an entry that a MILP drops": (
        edit("backends.conditioning.Conditioned._rows", "dropped & (rows.values != 0)", "False"),
        "backends/test_milp.py::test_a_small_entry_on_a_wide_column_is_not_just_dropped",
    ),
    "the refusal of misleading options": (
        assign("backends.milp._MISLEADING", {"highs": (), "gurobi": ()}),
        "backends/test_milp.py::test_an_option_that_could_mislead_is_refused",
    ),
    "distrust of a refuted MILP": (
        edit("solver.tracker.Tracker.withdraw_claims", "False, -math.inf", "True, self._claims"),
        _GUARDS + "a_point_that_refutes_a_milp_ends_all_trust_in_it",
    ),
    "the second opinion on infeasible": (
        edit("solver.search.scheme.MilpSearch._solve", "answer.bound == math.inf", "False"),
        _GUARDS + "infeasible_needs_a_second_opinion",
    ),
    "the second opinion on optimal": (
        assign("solver.parameters.SECOND_OPINION_WORK", 0),
        _GUARDS + "a_quick_optimal_after_presolve_needs_a_second_opinion",
    ),
    "no presolve for a MILP with a grid": (
        edit("solver.search.scheme.MilpSearch._round", "not built.gridded", "True"),
        _GUARDS + "a_milp_with_a_grid_is_solved_without_presolve",
    ),
    "the tracker's confirmation": (
        edit("solver.tracker.Tracker.accept", "self._confirm(x)", "True"),
        _GUARDS + "the_tracker_keeps_only_confirmed_points_that_are_better",
    ),
    "Pyomo's check of a point": (
        assign("reading.problem.Problem.is_feasible", lambda *_: True),
        _GUARDS + "the_users_model_has_the_last_word_on_a_point",
    ),
    "the solver's own check of a point": (
        assign("solver.points.Incumbent._violation", lambda *_: 0.0),
        _GUARDS + "the_incumbent_refuses_what_is_infeasible_or_undefined",
    ),
    "the doubt in a ray's start": (
        assign("solver.rays.doubts", lambda model, x, *_: 0 * x),
        "solver/test_rays.py::test_a_ray_cannot_magnify_the_error_of_its_start",
    ),
    "the noise of large data": (
        assign("solver.presolve.aggregation.visible_noise", lambda *_: 0),
        "presolve/test_noise.py",
    ),
    "the refusal of NaNs": (
        assign("backends.highs.has_nan", lambda *_: False),
        "backends/test_nan.py",
    ),
    "the proof of a ray": (
        assign("solver.rays._Prover._holds", lambda *_, **__: True),
        _GUARDS + "an_open_box_is_not_taken_for_a_ray",
    ),
    "the lattice under a start's value": (
        edit("solver.lattice.Lattice.cutoff", "self.raised(value)", "value"),
        _GUARDS + "a_start_between_the_values_of_the_lattice_hides_none",
    ),
    "the convexity of a signomial": (
        edit("solver.handlers.signomial._side", "sum(exponents) <= 1", "True"),
        _HANDLERS + "no_row_cuts_off_a_feasible_point[signomials-unit]",
    ),
    "the guard on a Disjunct's rows": (
        assign("solver.handlers.disjunction.Disjunctions.homogenised", lambda _, rows: rows),
        _HANDLERS + "no_row_cuts_off_a_feasible_point[disjunctions-unit]",
    ),
    "the debug solution": (
        assign("solver.debug.DebugSolution.is_in", lambda *_: False),
        _GUARDS + "the_debug_solution_names_the_step_that_loses_it",
    ),
}


def pytest_configure() -> None:
    CASES[os.environ[_VARIABLE]][0]()


def verdict(name: str) -> str:
    """Run a case's test with its damage done. The test suite shows that it passes without."""
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "benchmarks.disabling"]
    finished = subprocess.run(
        [*command, f"tests/{CASES[name][1]}"],
        cwd=Path(__file__).parents[1],
        env={**os.environ, _VARIABLE: name},
        capture_output=True,
        text=True,
    )
    if finished.returncode == 1 and "1 failed" in finished.stdout:
        return "caught"
    return "MISSED" if finished.returncode == 0 else "OUT OF DATE"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("words", nargs="*", default=[""])
    words = parser.parse_args().words
    names = [name for name in CASES if any(word in name for word in words)]
    rows = [[name, CASES[name][1], verdict(name)] for name in names]
    caught = sum(row[-1] == "caught" for row in rows)
    print(markdown(("Disabled", "Test", "Result"), rows))
    print(f"\n{caught} of {len(rows)} caught")
    sys.exit(caught < len(rows))


if __name__ == "__main__":
    main()
