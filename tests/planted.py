"""Random models with a planted point, on which no bound may pass that point.

    python -m tests.planted FIRST_SEED COUNT [--families ...] [--checks ...]

tests/planted_models.py draws them. Every point that a run returns is judged in exact fractions,
and one that is feasible with no tolerance is held against all the bounds too.
"""

import argparse
import copy
import faulthandler
import logging
import math
import random
import re
import sys
import time
import traceback
from collections import Counter
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

import pyomo_ppr
from benchmarks.processes import RunError, isolated
from benchmarks.runners import prove, solve_ppr
from benchmarks.summary import markdown
from examples.instances import evaluate, point_of
from tests import exact
from tests.edits import refined_at_random
from tests.planted_models import build, draw

# Seeds take the families in turn. A large model costs as much as many small ones.
MIXTURE = ["wide"] * 10 + ["functions"] * 6 + ["gdp"] * 3 + ["large"]
FAULTS = ("wrong bound", "false infeasible", "infeasible point", "wrong value", "error")
_NODES = 300
_BATCH = 40  # models that share a process
_SELECTIONS = 12  # the most that are solved one by one


class Answer(NamedTuple):
    """What one check claims. A bound is in the model's own sense."""

    outcome: str = "open"  # or "closed", "infeasible", "withheld"
    bound: float | None = None
    value: float | None = None
    point: list | None = None
    detail: str = ""


def by_solver(planted, rng, limit, debug=False, **options):
    m = build(planted.instance)
    if debug:
        options["debug_point"] = [float(value) for value in planted.point]
    results = solve_ppr(m, time_limit=limit, node_limit=_NODES, **options)
    status, value, point = results.termination_condition.name, results.incumbent_objective, None
    if value is not None:
        results.solution_loader.load_vars()
        point = point_of(m)
    outcomes = {"convergenceCriteriaSatisfied": "closed", "provenInfeasible": "infeasible"}
    if "nbounded" in status:
        raise AssertionError(f"{status}, but every variable is bounded and no term has a pole")
    return Answer(outcomes.get(status, "open"), results.objective_bound, value, point, status)


def by_proof(planted, rng, limit):
    """Take the bound of the checked proof, where a refusal by the checker is a fault."""
    results, theorem, *_ = prove(build(planted.instance), time_limit=limit, node_limit=_NODES)
    note = results.extra_info.proof_note
    if theorem is None:
        return Answer("withheld", detail=note)
    return Answer("open" if note else "closed", theorem.bound, detail=note)


def by_selections(planted, rng, limit):
    """Solve a GDP one selection at a time, for the best point. This claims no bound."""
    instance = planted.instance
    if not instance.get("disjunctions"):
        return None
    allowed = exact.selections(instance)
    flat = (exact.flatten(instance, s) for s in rng.sample(allowed, min(len(allowed), _SELECTIONS)))
    answers = [by_solver(planted._replace(instance=one), rng, limit) for one in flat]
    found = [answer for answer in answers if answer.point is not None]
    best = min(found, key=lambda answer: _sign(instance) * answer.value, default=Answer())
    return best._replace(bound=None)


class _Copies:
    """Kept on a model, this collects the model's clones, and so the points found in them."""

    def __init__(self, m):
        self.model, self.clones = m, []

    def __deepcopy__(self, memo):
        self.clones.append(copy.deepcopy(self.model, memo))
        return self

    def point_with(self, instance, value):
        for point in map(point_of, reversed(self.clones)):
            try:
                if _agrees(instance, point, value):
                    return point
            except (ArithmeticError, ValueError):
                continue
        return None


def by_compare(planted, rng, limit, **options):
    m = build(planted.instance)
    m.copies = _Copies(m)
    names = ["ppr", "ppr", "recursive"] + ([] if options else ["hull", "disjunction+hull"])
    large = len(planted.point) > 15
    name = rng.choice(names[:3] if large else names)
    if not all(
        disjunction.xor
        for disjunction in m.component_data_objects(Disjunction, descend_into=(pyo.Block, Disjunct))
    ):
        name = name.replace("+hull", "+bigm")  # gdp.hull takes only exclusive Disjunctions
    partitions = rng.randint(1, 2 if large or name.startswith("disjunction") else 3)
    (run,) = pyomo_ppr.compare(m, [name], partitions, time_limit=limit, progress=False, **options)
    detail = f"{name}, {partitions} partitions: {run.status}"
    if run.status.startswith("failed"):
        raise pyomo_ppr.PPRError(run.status)
    if run.status.startswith("infeasible"):
        return Answer("infeasible", detail=detail)
    found = run.recovered is not None
    point = m.copies.point_with(planted.instance, run.recovered) if found else None
    outcome = "withheld" if run.bound is None else "open"
    if run.gap is not None and run.gap <= 1e-4:
        outcome = "closed"
    return Answer(outcome, run.bound, run.recovered, point, detail)


def by_refine(planted, rng, limit):
    m = build(planted.instance)
    name = rng.choice(["ppr", "ppr", "recursive", "hull"])
    options = {"strengthen": True} if name != "hull" and rng.random() < 0.5 else {}
    relaxation = pyo.TransformationFactory(f"gdp.multilinear_{name}")
    relaxation.apply_to(m, partitions=1, functions="relax", **options)
    result = pyomo_ppr.refine(m, rounds=3, time_limit=limit, progress=False)
    outcome = "closed" if result.gap is not None and result.gap <= 1e-3 else "open"
    if result.bound is None:
        outcome = "infeasible" if "infeasible" in str(result.status) else "withheld"
    return Answer(outcome, result.bound, detail=f"{name}, {options}")


def by_cutoff(planted, rng, limit):
    """Refine under a cutoff at the planted value, with some bounds gone unless it is a GDP."""
    m = build(planted.instance)
    for x in m.x.values() if not planted.instance.get("disjunctions") else ():
        if x.is_continuous() and rng.random() < 0.3:
            x.setub(None)
    cutoff = planted.value + _sign(planted.instance) * rng.choice([0, 0.1]) * abs(planted.value)
    name = rng.choice(["ppr", "recursive", "hull"])
    relaxation = pyo.TransformationFactory(f"gdp.multilinear_{name}")
    relaxation.apply_to(m, partitions=1, functions="relax", cutoff=cutoff)
    result = pyomo_ppr.refine(m, rounds=2, time_limit=limit, progress=False)
    outcome = "closed" if result.gap is not None and result.gap <= 1e-3 else "open"
    if result.bound is None:
        outcome = "infeasible" if result.status == "infeasible" else "withheld"
    return Answer(outcome, result.bound, detail=f"{name}, cutoff {cutoff}: {result.status}")


def by_update(planted, rng, limit):
    """Refine under cutoff="auto", or after random edits and `update`."""
    m = build(planted.instance)
    result, detail = refined_at_random(m, list(m.x.values()), rng, limit)
    outcome = "closed" if result.gap is not None and result.gap <= 1e-3 else "open"
    if result.bound is None:
        outcome = "infeasible" if result.status == "infeasible" else "withheld"
    sign = _sign(planted.instance)
    bounds = [bound for bound in (result.bound, result.best_bound) if bound is not None]
    strongest = max(bounds, key=lambda bound: sign * bound, default=None)
    point = None if result.value is None else point_of(m)
    return Answer(outcome, strongest, result.value, point, detail)


CHECKS = {
    "auto": by_solver,
    "hull": partial(by_solver, method="hull"),
    "piecewise": partial(by_solver, method="piecewise"),
    "compare": by_compare,
    "debug": partial(by_solver, debug=True),
    "bare": partial(by_solver, debug=True, without=["heuristics"]),
    "selections": by_selections,
    "strengthen": partial(by_compare, strengthen=True),
    "refine": by_refine,
    "cutoff": by_cutoff,
    "update": by_update,
    "proof": by_proof,
}


def _sign(instance):
    return 1 if instance["sense"] == "min" else -1


def _noise(instance, point, value):
    """Return how far a bound may pass a point's value: the tolerance, and the rounding."""
    floats = list(map(float, point))
    magnitude = sum(abs(evaluate([term], floats)) for term in instance["objective"])
    return exact.TOLERANCE * max(1, abs(value)) + exact.ROUNDING * magnitude


def _agrees(instance, point, value):
    return abs(evaluate(instance["objective"], point) - value) <= _noise(instance, point, value)


def _exactly_feasible(planted, point):
    """Return the point, or one on its way to the planted one, if that needs no tolerance."""
    instance = planted.instance
    moves = [variable["type"] == "continuous" for variable in instance["variables"]]
    for share in (0, *(Fraction(1, 10**k) for k in (12, 9, 6, 4, 2))):
        moved = [
            Fraction(value) + share * (goal - Fraction(value)) if free else Fraction(round(value))
            for value, goal, free in zip(point, planted.point, moves, strict=True)
        ]
        if exact.is_witness(instance, moved):
            return moved
    return None


def judge(planted, answers):
    """Yield the check, the kind and the particulars of each fault in a model's answers."""
    instance, sign = planted.instance, _sign(planted.instance)
    best, witness = planted.value, planted.point
    for name, answer in answers.items():
        if answer.point is None:
            continue
        if reason := exact.objection(instance, answer.point):
            yield name, "infeasible point", f"{reason} at {answer.point} ({answer.detail})"
        elif not _agrees(instance, answer.point, answer.value):
            yield name, "wrong value", f"{answer.value} at {answer.point} ({answer.detail})"
        elif sign * answer.value < sign * best and (x := _exactly_feasible(planted, answer.point)):
            value = float(exact.total(instance["objective"], x))
            best, witness = (value, x) if sign * value < sign * best else (best, witness)
    noise = _noise(instance, witness, best)
    evidence = f"{best} is attained at {[float(value) for value in witness]}"
    for name, answer in answers.items():
        bound = -sign * math.inf if answer.bound is None else answer.bound
        if answer.outcome == "infeasible":
            yield name, "false infeasible", f"{evidence} ({answer.detail})"
        elif not sign * (bound - best) <= noise:
            yield name, "wrong bound", f"{bound}, but {evidence} ({answer.detail})"


def check(family, seed, checks, limit=1.0):
    """Return the counts by check and outcome, the faults, and the refusals' messages."""
    planted, counts = draw(family, seed), Counter()
    answers, faults, refusals = {}, [], []
    for name in checks:
        start = time.process_time()
        try:
            if answer := CHECKS[name](planted, random.Random(f"{name}/{seed}"), limit):
                answers[name] = answer
                counts.update([(name, "run"), (name, answer.outcome)])
                counts[name, "points"] += answer.point is not None
        except pyomo_ppr.PPRError as error:
            counts.update([(name, "run"), (name, "refused")])
            refusals.append((name, str(error)))
        except Exception as error:
            counts[name, "run"] += 1
            place = traceback.extract_tb(error.__traceback__)[-1]
            faults.append((name, "error", f"{error!r:.300} at {place.filename}:{place.lineno}"))
        counts[name, "CPU s"] += time.process_time() - start
    faults += judge(planted, answers)
    counts.update((name, kind) for name, kind, _ in faults)
    return counts, faults, refusals


def _check_all(models, checks, limit):
    if len(models) == 1:
        faulthandler.enable()
    logging.disable(logging.WARNING)
    return [check(family, seed, checks, limit) for family, seed in models]


def guarded(models, checks, limit):
    """Check models in one new process; if that crashes or hangs, find the culprit by halves."""
    patience = 30 + len(models) * len(checks) * limit
    try:
        return isolated(_check_all, models, checks, limit, seconds=patience)
    except RunError as error:
        if len(models) > 1:
            halves = models[: len(models) // 2], models[len(models) // 2 :]
            return [result for half in halves for result in guarded(half, checks, limit)]
        return [(Counter({(checks[0], "error"): 1}), [("some check", "error", str(error))], [])]


def results(models, checks, limit):
    for start in range(0, len(models), _BATCH):
        yield from guarded(models[start : start + _BATCH], checks, limit)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first", type=int)
    parser.add_argument("count", type=int)
    parser.add_argument("--families", nargs="+", choices=sorted(set(MIXTURE)), default=MIXTURE)
    parser.add_argument("--checks", nargs="+", choices=CHECKS, default=list(CHECKS)[:4])
    parser.add_argument("--limit", type=float, default=1.0, help="seconds for each solve")
    parser.add_argument("--show", action="store_true", help="print each model and its point")
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.count)
    models = [(args.families[seed % len(args.families)], seed) for seed in seeds]
    for model in models if args.show else ():
        planted = draw(*model)
        build(planted.instance).pprint()
        print("Planted:", planted.value, "at", [float(value) for value in planted.point])
    totals, families, reasons = Counter(), Counter(), {}
    try:
        outcomes = zip(models, results(models, args.checks, args.limit), strict=True)
        for (family, seed), (counts, faults, refusals) in outcomes:
            totals.update(counts)
            families[family] += 1
            for fault in faults:
                print("FAULT", family, seed, *fault, flush=True)
            for name, message in refusals:
                reason = re.sub(r"'.*?'|-?\d[\d.,e+-]*", "_", message)[:100]
                reasons.setdefault((name, reason), []).append(f"{family} {seed}")
    except KeyboardInterrupt:
        print("Interrupted")
    for (name, reason), models in sorted(reasons.items()):
        print(f"{name} refused {len(models)} ({', '.join(models[:3])}): {reason}")
    print("Models:", ", ".join(f"{count} {family}" for family, count in families.items()))
    columns = ("run", "closed", "points", *FAULTS, "refused", "withheld", "CPU s")
    rows = [[name, *(round(totals[name, column]) for column in columns)] for name in args.checks]
    print(markdown(("check", *columns), rows))
    sys.exit(any(totals[name, kind] for name in args.checks for kind in FAULTS))


if __name__ == "__main__":
    main()
