"""Random small MINLPs and GDPs, checked against SCIP.

    python -m tests.differential FIRST_SEED COUNT

A model is drawn in well-scaled variables u. Pyomo gets it in x = scale·u, with each row
multiplied by a scale of its own. SCIP gets it in u, one choice of Disjuncts at a time. Points
are judged on the drawn data alone, with no code of the package.
"""

import itertools
import logging
import math
import random
import sys
from collections import Counter
from dataclasses import dataclass

import pyomo.environ as pyo
import pyscipopt
from pyomo.gdp import Disjunct, Disjunction

from pyomo_ppr import report
from tests.support import BACKENDS, RELAXATIONS, finish, optimise, solve, transformation

# The manual's remedy for a recovered point that a solver's own tolerances have spoilt.
TIGHT = {
    "highs": {"mip_feasibility_tolerance": 1e-9},
    "gurobi_direct": {"IntFeasTol": 1e-9, "FeasibilityTol": 1e-9},
}


@dataclass
class Drawn:
    """A row is (terms, lower, upper, scale), and a term is (coefficient, kind, variables)."""

    bounds: list
    integer: list
    scales: list
    objective: tuple
    sense: int
    rows: list
    choices: list  # disjunctions: lists of (rows, nested disjunctions)


def term_value(term, u):
    c, kind, variables = term
    values = [u[v] for v in variables]
    if kind == "square":
        return c * (values[0] - 0.5 * values[1] + 0.3) ** 2
    if kind == "quotient":
        return c * values[0] / values[1]
    if kind == "sums":
        return c * (values[0] + 1) * (values[1] - values[2])
    return math.prod(values, start=c)


def total(terms, u):
    return sum(term_value(term, u) for term in terms)


def draw(seed):
    rng = random.Random(seed)
    n = rng.randint(2, 5)
    bounds, integer, scales = [], [], []
    for _ in range(n):
        kind = rng.random()
        lower = rng.choice([0, rng.uniform(-3, 2), rng.uniform(-3, 2)])
        if kind < 0.15:
            bounds.append((0, 1))
        elif kind < 0.3:
            bounds.append((round(lower), round(lower) + rng.randint(1, 5)))
        else:
            bounds.append((lower, lower + rng.uniform(0.3, 4)))
        integer.append(kind < 0.3)
        scales.append(1 if kind < 0.3 else rng.choice([1, 1, 1e-3, 0.1, 30, 1e3, 1e4, -1, -100]))
    signed = [v for v, (lower, upper) in enumerate(bounds) if lower > 0.2 or upper < -0.2]

    def point():
        return [
            rng.randint(*b) if i else rng.uniform(*b) for b, i in zip(bounds, integer, strict=True)
        ]

    def term():
        c, kind = rng.uniform(-2, 2), rng.random()
        if kind < 0.1:
            return c, "square", rng.sample(range(n), 2)
        if kind < 0.2 and signed:
            return c, "quotient", [rng.randrange(n), rng.choice(signed)]
        if kind < 0.27:
            return c, "sums", rng.choices(range(n), k=3)
        return c, "product", rng.choices(range(n), k=rng.choice([1, 1, 2, 2, 2, 3, 3, 4]))

    def row(through):
        terms = [term() for _ in range(rng.randint(1, 3))]
        level, kind = total(terms, through), rng.random()
        slack = rng.uniform(-0.1, 1)
        sides = (
            (level, level)
            if kind < 0.12
            else (None, level + slack)
            if kind < 0.6
            else (level - slack, None)
        )
        return terms, *sides, rng.choice([1, 1, 0.01, 100, 1e4])

    def disjunction(depth):
        return [
            (
                [row(through) for _ in range(rng.randint(1, 2))],
                [disjunction(1)] if depth == 0 and rng.random() < 0.15 else [],
            )
            for through in (point(), point())
        ]

    inside = point()
    objective = [term() for _ in range(rng.randint(1, 4))], rng.choice([1, 1, 100, 1e6])
    rows = [row(inside) for _ in range(rng.randint(0, 3))]
    choices = [disjunction(0) for _ in range(rng.choice([0, 0, 0, 1, 2]))]
    return Drawn(bounds, integer, scales, objective, rng.choice([1, -1]), rows, choices)


def build(drawn, looseness=0):
    """With ``looseness``, the bounds become rows, and those declared are that much wider."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(drawn.bounds)))
    for x, ends, integer, scale in zip(
        m.x.values(), drawn.bounds, drawn.integer, drawn.scales, strict=True
    ):
        x.bounds = tuple(sorted(scale * end for end in ends))
        x.domain = pyo.Integers if integer else pyo.Reals
    u = [x / scale for x, scale in zip(m.x.values(), drawn.scales, strict=True)]

    def fill(block, rows, choices):
        block.rows = pyo.ConstraintList()
        for terms, lower, upper, scale in rows:
            lower, upper = (None if side is None else scale * side for side in (lower, upper))
            body = scale * total(terms, u)
            block.rows.add(body == lower if lower == upper else (lower, body, upper))
        block.options = Disjunct(range(len(choices)), range(2))
        block.choose = Disjunction(range(len(choices)))
        for k, options in enumerate(choices):
            for j, option in enumerate(options):
                fill(block.options[k, j], *option)
            block.choose[k] = [block.options[k, 0], block.options[k, 1]]

    fill(m, drawn.rows, drawn.choices)
    m.true_bounds = pyo.ConstraintList()
    for x in m.x.values():
        if looseness and not x.is_integer():
            (lower, upper), reach = x.bounds, looseness * (x.ub - x.lb)
            m.true_bounds.add((lower, x, upper))
            x.bounds = lower - reach * (lower < 0), upper + reach * (upper > 0)
    m.never_empty = pyo.Constraint(expr=m.x[0] >= m.x[0].lb)  # the objective's terms may cancel
    terms, scale = drawn.objective
    m.obj = pyo.Objective(expr=scale * total(terms, u), sense=drawn.sense)
    return m


def selections(rows, choices):
    """Yield the rows that hold under each choice of Disjuncts."""
    alternatives = [
        [own for option in options for own in selections(*option)] for options in choices
    ]
    for picked in itertools.product(*alternatives):
        yield rows + [row for own in picked for row in own]


def violation(drawn, u):
    """Return the violation under the best choice of Disjuncts, relative to each row's size."""

    def excess(terms, lower, upper, scale):
        level, size = total(terms, u), max(abs(term_value(term, u)) for term in terms)
        outside = max(0 if lower is None else lower - level, 0 if upper is None else level - upper)
        return outside / max(1, 1 / scale, size)

    worst = min(
        max((excess(*row) for row in rows), default=0)
        for rows in selections(drawn.rows, drawn.choices)
    )
    for value, (lower, upper), integer, scale in zip(
        u, drawn.bounds, drawn.integer, drawn.scales, strict=True
    ):
        outside = max(lower - value, value - upper) * min(1, abs(scale))
        worst = max(worst, outside, integer * abs(value - round(value)))
    return worst


def reference(drawn):
    """Return SCIP's best value as a minimisation: inf if infeasible, None if SCIP gave up."""
    best = math.inf
    for rows in selections(drawn.rows, drawn.choices):
        m = pyscipopt.Model()
        m.hideOutput()
        m.setParams(
            {"limits/time": 10, "limits/gap": 1e-7, "limits/absgap": 1e-7, "numerics/feastol": 1e-8}
        )
        u = [
            m.addVar(lb=b[0], ub=b[1], vtype="I" if i else "C")
            for b, i in zip(drawn.bounds, drawn.integer, strict=True)
        ]
        for terms, lower, upper, _ in rows:
            # SCIP's absolute tolerance would move the root of an equation like u**3 = 5e-8.
            k = 1e4 if lower == upper and 0 < abs(lower) < 1e-4 else 1
            lower, upper = (None if side is None else k * side for side in (lower, upper))
            m.addCons(pyscipopt.ExprCons(k * total(terms, u), lhs=lower, rhs=upper))
        level = m.addVar(lb=None, obj=1)
        m.addCons(drawn.sense * total(drawn.objective[0], u) <= level)
        try:
            m.optimize()
        except Exception:
            return None
        if m.getStatus() in ("optimal", "gaplimit"):
            best = min(best, m.getObjVal())
        elif m.getStatus() != "infeasible":
            return None
    return best


def check(seed):
    """Return how many checks of each kind ran, and the faults."""
    drawn, rng = draw(seed), random.Random(-seed)
    optimum, counts, faults = reference(drawn), Counter(), []
    if optimum is None:
        return Counter({"skipped: SCIP gave up": 1}), faults
    counts["models"] += 1
    slack = 1e-5 * max(1, abs(optimum)) if optimum < math.inf else 0

    def as_minimum(value):
        return math.inf if value is None else drawn.sense * value / drawn.objective[1]

    def check_point(m, label):
        counts[f"points, {label[0]}"] += 1
        pairs = zip(m.x.values(), drawn.scales, drawn.bounds, strict=True)
        u = [ends[0] if x.value is None else x.value / scale for x, scale, ends in pairs]
        if violation(drawn, u) > 1e-6:
            faults.append((seed, "infeasible point", *label, violation(drawn, u)))

    name, native = rng.choice(RELAXATIONS), rng.choice(["bigm", "hull"])
    options = {"partitions": rng.randint(1, 3), "tighten_bounds": rng.random() < 0.3}
    if name in ("ppr", "recursive"):
        options["encoding"] = rng.choice(["cc", "incremental", "log", "disjunction"])
    if name == "ppr":
        options["linking"] = rng.random() < 0.5
    if name == "disjunction":
        options["partitions"] = min(options["partitions"], 2)
    edges, bigm_first = rng.choice(["active", "grid"]), rng.random() < 0.2
    # Loose bounds would give Pyomo's big-M values that no solver can handle.
    looseness = 0 if drawn.choices else random.Random(f"{seed}").choice([0, 0, 0, 30, 1e3, 1e5])
    for backend in BACKENDS:
        m = build(drawn, looseness)
        label = backend, name, native, options, edges, bigm_first, looseness
        transformation(name).apply_to(finish(m) if bigm_first else m, **options)
        try:
            bound = solve(finish(m, native), backend)
            counts[f"bounds, {backend}"] += 1
            if as_minimum(bound) > optimum + slack:
                faults.append((seed, "invalid bound", *label, as_minimum(bound), optimum))
            if bound is not None:
                transformation("edge_recovery").apply_to(m, edges=edges)
                found = solve(m, backend) is not None
                if found and not report(m).feasible:
                    counts[f"points that report refused, solved again with TIGHT, {backend}"] += 1
                    found = solve(m, backend, solver_options=TIGHT[backend]) is not None
                if found:
                    check_point(m, label)
        except Exception as error:
            if "size-limited" not in str(error):
                raise
            counts["skipped: past Gurobi's licence"] += 1

    m, method = build(drawn, looseness), rng.choice(["auto", "auto", "hull", "piecewise"])
    results = optimise(m, method=method, time_limit=5)
    counts[f"solver, {results.termination_condition.name}"] += 1
    if as_minimum(results.objective_bound) > optimum + slack:
        faults.append(
            (seed, "invalid bound", "ppr", method, as_minimum(results.objective_bound), optimum)
        )
    if results.incumbent_objective is not None:
        check_point(m, ("ppr", method))
    closed = ("convergenceCriteriaSatisfied", "provenInfeasible")
    # Forced on a model that suits the tree, the piecewise method may just be slow.
    if results.termination_condition.name not in closed and method != "piecewise":
        faults.append((seed, "unsolved", method, results.termination_condition.name))
    return counts, faults


def main(first, count):
    logging.disable(logging.WARNING)
    totals = Counter()
    for seed in range(first, first + count):
        try:
            counts, faults = check(seed)
        except Exception as error:
            counts, faults = Counter(), [(seed, "error", repr(error)[:300])]
        totals += counts + Counter(f"FAULT: {fault[1]}" for fault in faults)
        for fault in faults:
            print(*fault, flush=True)
    for name, number in sorted(totals.items()):
        print(f"{number:6d}  {name}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
