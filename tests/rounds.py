"""Judge the solver and the transformations on `tests.round_models`, by enumeration on a grid.

python -m tests.rounds [--first 0] [--count 5000] [--only solver|transformations|refine|proofs]
"""

import argparse
import logging
import math
import random
import re
import traceback
from collections import Counter

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_ppr
from benchmarks.runners import prove
from pyomo_ppr import PPRError
from pyomo_ppr.analysis.ranges import constants_moved
from tests.edits import refined_at_random
from tests.round_models import RoundModel
from tests.support import RELAXATIONS, finish, optimise, snapshot, transformation

MILP_SOLVERS = {
    "highs": {"presolve": "off"},
    "scip_direct": {"display/verblevel": 0},  # a long log fills Pyomo's pipe, and hangs the solve
    "gurobi_direct": {"Threads": 1},
}


def _passes(bound, best, tolerance):
    return bound > best + tolerance * max(1.0, abs(best))


def judge_solver(seed, time_limit=2):
    """Return how the solve ended. A wrong answer raises."""
    drawn = RoundModel(seed)
    near, middle, best = drawn.enumerated()
    before = snapshot(drawn.m)
    try:
        results = optimise(drawn.m, time_limit=time_limit)
    except PPRError:
        assert snapshot(drawn.m) == before, "a refusal changed the model"
        return "refused"
    ending = results.termination_condition.name
    if ending == "provenInfeasible":
        assert best == math.inf, f"called infeasible, but has a point of value {best}"
        return "closed"
    if ending == "unbounded":
        assert drawn.open, "called unbounded, but every range is finite"
        return "closed" if best < middle < near else "unbounded, off the grid"
    bound = drawn.sense * results.objective_bound
    assert not _passes(bound, best, 1e-6), f"the bound {bound} passes a point's {best}"
    if results.incumbent_objective is None:
        return "open, no point" if best < math.inf else "open"
    for var in drawn.variables:
        var.set_value(drawn.grids[0][0] if var.value is None else var.value, skip_validation=True)
    level, said = drawn.value(1e-5), drawn.sense * results.incumbent_objective
    assert level is not None, "the point is not feasible"
    assert math.isclose(level, said, rel_tol=1e-9, abs_tol=1e-9), f"{said} is not Pyomo's {level}"
    if ending != "convergenceCriteriaSatisfied":
        return "open"
    assert not _passes(level, best, 2e-4), f"{level} is called optimal, but a point has {best}"
    return "closed"


def judge_proof(seed, time_limit=2):
    """Return what the proof lacks. One that is refused, or whose bound is wrong, raises."""
    drawn = RoundModel(seed)
    try:
        results, theorem, *_ = prove(drawn.m, time_limit=time_limit)
    except PPRError:
        return "refused"
    if theorem is not None:
        bound, best = drawn.sense * theorem.bound, drawn.enumerated()[-1]
        assert not _passes(bound, best, 1e-9), f"the proven {bound} passes a point's {best}"
    lack = re.split("[:;] ", results.extra_info.proof_note, maxsplit=1)[-1]
    return f"{'no proof' if theorem is None else 'proven'} {lack[:60]}".strip()


def judge_transformation(seed, backends=tuple(MILP_SOLVERS)):
    """Return whether a MILP was made, and whether it is exact. A wrong bound raises."""
    drawn, rng = RoundModel(seed), random.Random(seed)
    best, before = drawn.enumerated()[-1], snapshot(drawn.m)
    name, options = rng.choice(RELAXATIONS), {"partitions": rng.choice((1, 2, 3))}
    if rng.random() < 0.2:
        options["tighten_bounds"] = True
    if rng.random() < 0.2 and name in ("ppr", "recursive"):
        options["strengthen"] = True
    if rng.random() < 0.2 and best < math.inf:
        options["cutoff"] = drawn.sense * (best + rng.choice((0, 0.01, 1)) * max(1.0, abs(best)))
    try:
        transformation(name).apply_to(drawn.m, functions="relax", **options)
    except PPRError:
        assert snapshot(drawn.m) == before, "a refusal changed the model"
        return "refused"
    warned = bool(pyomo_ppr.report(drawn.m).cautions)
    finish(drawn.m)
    # SCIP's interface misreads the user's own two-sided rows. Ours must need no such help.
    with constants_moved(row for row in drawn.m.rows.values() if row.active):
        bounds = {backend: _milp_bound(drawn, backend) for backend in backends}
        wrong = {backend: b for backend, b in bounds.items() if _passes(b, best, 1e-5)}
        if wrong and all(_mistakes_a_ray(drawn.m, bounds, backend) for backend in wrong):
            return f"unbounded, but called infeasible by {' and '.join(wrong)}"
        if set(wrong) == {"gurobi_direct"}:
            plain = _milp_bound(drawn, "gurobi_direct", Presolve=0)
            if not _passes(plain, best, 1e-5):
                return "wrong on Gurobi, and right without its presolve"
    assert not wrong, f"the bounds {wrong} pass a point's {best} ({name}, {options}, {warned=})"
    exact = all(not _passes(best, bound, 1e-4) or bound == best for bound in bounds.values())
    return "closed" if exact else "open"


def judge_refine(seed, time_limit=2):
    """Refine under cutoff="auto" or after `update`, and give the MILP that is left to SCIP."""
    drawn = RoundModel(seed)
    best = drawn.enumerated()[-1]
    try:
        result, detail = refined_at_random(
            drawn.m, drawn.variables, random.Random(seed), time_limit
        )
    except PPRError:
        return "refused"
    assert result.status != "infeasible" or best == math.inf, f"a point has {best} ({detail})"
    if result.bound is None:
        return "infeasible" if result.status == "infeasible" else "no bound"
    bound, strongest = drawn.sense * result.bound, drawn.sense * result.best_bound
    assert bound <= strongest, f"best_bound {strongest} is weaker than {bound} ({detail})"
    assert not _passes(strongest, best, 1e-5), f"{strongest} passes a point's {best} ({detail})"
    if not result.status.startswith("withheld"):
        with constants_moved(row for row in drawn.m.rows.values() if row.active):
            own = _milp_bound(drawn, "scip_direct")
            if misled := _passes(own, best, 1e-5):
                own = _milp_bound(drawn, "scip_direct", **{"presolving/maxrounds": 0})
        assert not _passes(bound, own, 1e-4), f"the MILP proves {own}, not {bound} ({detail})"
        assert not _passes(own, best, 1e-5), f"the MILP's {own} passes a point's {best} ({detail})"
        if misled:
            return "wrong on SCIP, and right without its presolve"
    return "closed" if result.status == "gap reached" else "open"


def _milp_bound(drawn, backend, **options):
    results = _solve(drawn.m, backend, **options)
    ending = results.termination_condition.name
    if ending == "infeasibleOrUnbounded":
        ending = "provenInfeasible" if _has_no_point(drawn.m, backend) else "unbounded"
    if ending == "provenInfeasible":
        return math.inf
    # For an unbounded MILP, gurobi_direct gives the infinity of the wrong sign as the bound.
    if ending == "unbounded" or results.objective_bound is None:
        return -math.inf
    return drawn.sense * results.objective_bound


def _mistakes_a_ray(m, bounds, backend):
    """Return whether a solver calls an unbounded MILP infeasible, yet finds a point of its rows."""
    unbounded = bounds[backend] == math.inf and -math.inf in bounds.values()
    return unbounded and not _has_no_point(m, backend)


def _has_no_point(m, backend):
    """Solve a copy with no objective, whose guard is off since it would see the change."""
    copy = m.clone()
    for row in copy.component_data_objects(pyo.Constraint):
        if row.local_name == "guard_row":
            row.deactivate()
    next(copy.component_data_objects(pyo.Objective, active=True)).set_value(0)
    ending = _solve(copy, backend).termination_condition.name
    return ending in ("provenInfeasible", "infeasibleOrUnbounded")


def _solve(m, backend, **options):
    return SolverFactory(backend).solve(
        m,
        rel_gap=1e-7,
        abs_gap=1e-7,
        time_limit=3,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options={**MILP_SOLVERS[backend], **options},
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--only", choices=("solver", "transformations", "refine", "proofs"))
    parser.add_argument("--time-limit", type=float, default=2)
    parser.add_argument("--list", nargs="*", default=(), help="endings whose seeds are printed")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    judges = {
        "solver": lambda seed: judge_solver(seed, args.time_limit),
        "transformations": judge_transformation,
        "refine": lambda seed: judge_refine(seed, args.time_limit),
        "proofs": lambda seed: judge_proof(seed, args.time_limit),
    }
    for name in [args.only] if args.only else judges:
        counts = Counter()
        for seed in range(args.first, args.first + args.count):
            try:
                ending = judges[name](seed)
            except Exception as error:
                ending, place = "FAULT", traceback.extract_tb(error.__traceback__)[-1]
                print(f"{name} {seed}: {error!r:.300} in {place.name}:{place.lineno}", flush=True)
            counts[ending] += 1
            if (seed + 1) % 500 == 0:
                print(f"{name} up to {seed}: {dict(counts)}", flush=True)
            if ending in args.list:
                print(f"{name} {seed}: {ending}", flush=True)
        print(name, dict(counts), flush=True)


if __name__ == "__main__":
    main()
