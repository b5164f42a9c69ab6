"""Random models that are short of bounds, relaxed under a cutoff.

    python -m tests.open_models FIRST_SEED COUNT

A few decisions fix all other variables through equations, as in a flowsheet. So the feasible
points can be enumerated, on a grid of the decisions, with no solver. The MILP must keep each one
that is as good as the cutoff.
"""

import itertools
import logging
import math
import operator
import random
import sys
from collections import Counter

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

from examples import instances
from tests.support import BACKENDS, RELAXATIONS, finish, transformation

_GRID = (-2.0, -1.0, 0.0, 0.5, 1.0, 2.0, 3.0, 10.0)
_RANGES = [(0, None), (None, None), (0, 3), (-2, 2), (1, None), (None, 1), (0.5, 10)]
_NUMBERS = (-3, -2, -1, -0.5, 0.1, 0.5, 1, 2, 5)
_LARGEST = 1e5  # a point with a larger value is past what a MILP solver's tolerances can judge
_KEPT_POINTS = 3  # that are tried in the MILP


def _linear(rng, count):
    terms = [[rng.choice(_NUMBERS), [v]] for v in rng.sample(range(count), rng.randint(1, 2))]
    return terms + [[rng.choice(_NUMBERS), []]] * rng.randint(0, 1)


def _term(rng, count):
    x, y, z = (rng.randrange(count) for _ in range(3))
    factors = [
        [x],
        [x, y],
        [x, y],
        [x, x],
        [x, y, z],
        [x, x, y],
        [["div", [[1, [x]]], _linear(rng, count)]],
        [["div", [[1, [x]]], [[1, [x]], [1, [y]], [rng.choice([0, 1]), []]]]],
        [[rng.choice(["exp", "log", "sqrt", "abs", "sin"]), _linear(rng, count)]],
        [y, [rng.choice(["exp", "log", "sqrt", "cos"]), [[1, [x]]]]],
        [["pow", _linear(rng, count), [[rng.choice([2, 3, 0.6, -1]), []]]]],
    ]
    return [rng.choice(_NUMBERS), rng.choice(factors)]


def _variable(number, lower, upper, kind="continuous"):
    return {"name": f"x{number}", "lb": lower, "ub": upper, "type": kind}


def draw(seed):
    """Return an instance, and its feasible points on the grid with their values, the best first."""
    rng = random.Random(f"open/{seed}")
    while True:
        kinds = [rng.choice(["continuous"] * 4 + ["integer"]) for _ in range(rng.randint(2, 3))]
        variables = [_variable(k, *rng.choice(_RANGES), kind) for k, kind in enumerate(kinds)]
        formulas, rows = [], []
        for count in range(len(kinds), len(kinds) + rng.randint(1, 3)):
            formulas.append([_term(rng, count) for _ in range(rng.randint(1, 2))])
            rows.append({"terms": [*formulas[-1], [-1, [count]]], "lb": 0, "ub": 0})
            variables.append(_variable(count, *rng.choice([(None, None), (0, None)])))
        count = len(variables)
        for _ in range(rng.randint(0, 2)):
            terms = [_term(rng, count), *_linear(rng, count)]
            rows.append({"terms": terms, "lb": rng.choice([None, -5]), "ub": rng.choice([1, 4])})
        sign = rng.choice([1, -1])
        growth = [[sign, [v] * rng.choice([1, 2, 2])] for v in range(count) if rng.random() < 0.6]
        instance = {
            "name": f"open_{seed}",
            "sense": "min" if sign > 0 else "max",
            "variables": variables,
            "objective": [_term(rng, count), *growth],
            "constraints": rows,
        }
        points = list(_points(instance, len(kinds), formulas))
        if len(points) >= _KEPT_POINTS:
            return instance, sorted(points, key=lambda pair: sign * pair[0])


def _points(instance, decisions, formulas):
    for start in itertools.product(_GRID, repeat=decisions):
        x = list(start)
        try:
            for formula in formulas:
                x.append(instances.evaluate(formula, x))
            value = instances.evaluate(instance["objective"], x)
        except (ArithmeticError, ValueError):
            continue
        # The equations hold up to rounding, but -3·exp(-60) must not pass for nonnegative.
        lower = (-math.inf if v["lb"] is None else v["lb"] for v in instance["variables"])
        inside = all(map(operator.le, lower, x)) and instances.violation(instance, x) < 1e-14
        if inside and max(map(abs, [value, *x])) < _LARGEST:
            yield value, x


def bound_of(m, backend, sign):
    """Return the MILP's bound: infinite on the good side if it is unbounded, or on the bad one."""
    options = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    results = SolverFactory(backend).solve(m, time_limit=20, **options)
    status = results.termination_condition.name
    if status == "provenInfeasible":
        return sign * math.inf
    solved = status == "convergenceCriteriaSatisfied"
    return results.objective_bound if solved else -sign * math.inf


def check(seed):
    """Raise unless the MILP keeps the good points; return whether its bound is finite."""
    instance, points = draw(seed)
    rng, sign = random.Random(seed), 1 if instance["sense"] == "min" else -1
    good = points[: rng.choice([1, 2, len(points) // 2 + 1])]
    m, backend = instances.build_model(instance), BACKENDS[seed % len(BACKENDS)]
    transformation(rng.choice(RELAXATIONS)).apply_to(
        m, functions="relax", partitions=rng.choice([1, 1, 2]), cutoff=good[-1][0]
    )
    bound = bound_of(finish(m), backend, sign)
    _require(bound, good[0][0], sign, f"seed {seed}")
    for value, x in [good[-1], *rng.sample(good, min(len(good), _KEPT_POINTS) - 1)]:
        m.at_point = pyo.ConstraintList()
        for var, level in zip(m.by_position, x, strict=True):
            m.at_point.add(var == level)
        _require(bound_of(m, backend, sign), value, sign, f"seed {seed} at {x}")
        m.del_component(m.at_point)
    return math.isfinite(bound)


def _require(bound, value, sign, label):
    assert sign * (bound - value) <= 1e-5 * max(1, abs(value)), f"{label}: {bound} past {value}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    first, count = map(int, sys.argv[1:])
    outcomes = Counter()
    for seed in range(first, first + count):
        try:
            outcomes["finite" if check(seed) else "no bound"] += 1
        except Exception as error:
            outcomes["FAULT"] += 1
            print(seed, repr(error)[:300], flush=True)
    print(dict(outcomes))
    sys.exit(outcomes["FAULT"] > 0)
